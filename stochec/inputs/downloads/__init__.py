"""Files as they come from market operators and weather services, a module for each format."""
