import pandas as pd
import pytest

from stochec.workflows.history import build_history


@pytest.fixture
def history(save):
    """The history made from one synthetic download."""

    def build(content, column=None, name="download.txt", pick="", **options):
        source = f"{save(content, name)}{pick}"
        return build_history({column: source} if column else source, **options)

    return build


@pytest.fixture
def check():
    """Assert that a column has just these values, at even steps from `start` in UTC."""

    def compare(series, start, values, step="h"):
        series = series.dropna()
        assert series.tolist() == list(values)
        assert list(series.index) == list(pd.date_range(start, periods=len(series), freq=step, tz="UTC"))

    return compare
