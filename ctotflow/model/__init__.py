"""A fitted model: its parts, how they move points, and its file."""
