"""Calendars, scenario tables and trees, and how to make them. Knows no solver."""
