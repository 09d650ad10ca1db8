"""A backtest whose connection is too small. All data is synthetic."""

import stochec
from tests.trading.conftest import write_community


def test_a_limit_that_only_early_replans_break_is_listed(tmp_path):
    """The night's demand is more than the connection, the wind and the battery can give."""
    write_community(tmp_path)
    rows = (f"{period},{mwh},{mwh},{mwh}" for period, mwh in enumerate([110, 110] + [10] * 10, 1))
    (tmp_path / "demand.csv").write_text("\n".join(["period,central_mwh,min_mwh,max_mwh", *rows]))
    backtest = stochec.backtest(tmp_path, "2025-03-28", "2025-03-28", policies="forecast", replan="hourly")
    (unmet,) = backtest.tables["promises"]["unmet"]
    assert "can't keep to grid.import_mw = 30 in periods 1, 2" in unmet
    assert "limit is passed in 2 periods" in unmet
