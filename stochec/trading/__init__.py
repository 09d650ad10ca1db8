"""Bids at work on real days: orders, replanning, settlement and backtests."""

POLICIES = ("baseline", "forecast", "stochastic", "known_prices", "hindsight")
BIDS = ("solve", "quick")
# That of quick bids. Policies may differ by less than a solve's usual gap.
BACKTEST_GAP = 1e-4
# A year of `solve`'s bids must not hang on the one day whose last tenth of a percent is hard to prove.
BACKTEST_TIME_LIMIT_S = 60.0
