"""A reader for each format. Nothing is ever unpickled."""
