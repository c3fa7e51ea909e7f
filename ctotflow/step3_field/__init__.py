"""Step 3 of the paper: a vector field, trained by flow matching."""
