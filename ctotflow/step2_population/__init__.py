"""Step 2 of the paper: the population at any time, and training pairs drawn from it."""
