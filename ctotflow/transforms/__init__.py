"""Maps between a user's numbers and a model's, and what is remembered of a table."""
