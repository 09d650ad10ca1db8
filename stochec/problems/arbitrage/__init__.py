"""A risk-averse arbitrageur who buys futures, trades at spot, and sets the prosumers' tariff."""
