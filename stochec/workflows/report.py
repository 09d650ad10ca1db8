"""Choosing the page for a folder's kind of results, and writing it for a browser or for print."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from stochec.errors import InputError
from stochec.files import replacing_all
from stochec.results.report.latex import as_latex
from stochec.results.report.page import render, write_page
from stochec.results.report.parts import Document, Page, Tables
from stochec.results.store import DOCUMENT, as_json, read_document, read_tables

# Each has a module in pages/.
_KINDS = (
    "run",
    "comparison",
    "sweep",
    "batch",
    "backtest",
    "evaluation",
    "validation",
    "diagnostics",
    "bill",
)


def report(folder: str | Path, *, svg: bool = False, latex: bool = False) -> list[Path]:
    """Write the report.html of a folder of results, as `stochec report` does, and return the files written.

    - `folder`: The results of any command.
    - `svg`: Also write each chart as an SVG file, into the subfolder `figures`.
    - `latex`: Also write each table for LaTeX's booktabs, into the subfolder `tables`.
    """
    folder = Path(folder)
    document = read_document(folder)
    tables = read_tables(folder, document)
    for_print = _write_for_print(folder, document, tables, svg, latex) if svg or latex else []
    return [write_report(folder, document, tables), *for_print]


def write_report(folder: Path, document: Document, tables: Tables) -> Path:
    """Write folder/report.html. Comparisons and sweeps also read the runs in the subfolders."""
    with _blaming_edits(folder, document):
        html = render(_page(folder, document, tables))
    return write_page(folder, html)


def _write_for_print(folder: Path, document: Document, tables: Tables, svg: bool, latex: bool) -> list[Path]:
    """Write each view of the page's charts into folder/figures, and its tables into folder/tables."""
    texts: dict[Path, str] = {}

    def add(subfolder: str, name: str, suffix: str, text: str) -> None:
        stem = "-".join(re.findall(r"[^\W_]+", name.lower()))[:60]
        stems = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        paths = (folder / subfolder / f"{stem}.{suffix}" for stem in stems)
        texts[next(path for path in paths if path not in texts)] = text

    with _blaming_edits(folder, document):
        sections = _page(folder, document, tables).sections
    if svg:
        from stochec.results.report.svg import as_svg

        for chart in (chart for section in sections for chart in section.charts):
            for view in chart.views:
                add("figures", f"{chart.title} {view * (len(chart.views) > 1)}", "svg", as_svg(chart, view))
    if latex:
        for listing in (listing for section in sections for listing in section.listings):
            add("tables", listing.title, "tex", as_latex(listing))
    with replacing_all(list(texts)) as partials:
        for partial, text in zip(partials, texts.values(), strict=True):
            partial.write_text(text, encoding="utf-8", errors="replace")
    return list(texts)


def _page(folder: Path, document: Document, tables: Tables) -> Page:
    kind = document["kind"]
    if kind not in _KINDS:
        raise InputError(f"{folder / DOCUMENT}: this stochec has no report for a {kind!r}")
    # Through JSON, so that a report is the same whether written by a solve or later.
    return import_module(f"stochec.workflows.pages.{kind}").page(
        folder, json.loads(as_json(document)), tables
    )


@contextmanager
def _blaming_edits(folder: Path, document: Document) -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, ValueError) as error:
        # Only a document that was read back lists its tables. With any other, the fault is ours.
        if "tables" not in document or isinstance(error, InputError):
            raise
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            f"Can't report on {folder}: {cause}. Its files must be as stochec wrote them, not edited or "
            "saved again from a spreadsheet."
        ) from error
