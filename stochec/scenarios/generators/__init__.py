"""Seeded fans of scenarios for the last date of a history. One module per method."""
