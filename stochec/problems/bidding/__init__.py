"""Bidding in the day-ahead, reserve and intraday markets, over a scenario tree."""
