"""Reading what users bring: tables, study files and market downloads."""
