"""One offline HTML page for a folder of results."""

from stochec.results.report.page import write_report

__all__ = ["write_report"]
