"""The game in which biogas producers and households size their plants and share an incentive."""
