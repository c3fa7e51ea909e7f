"""Step 1 of the paper: a fine time for each point."""
