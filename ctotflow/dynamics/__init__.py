"""Step 3: learning a vector field from snapshots, and simulating it."""
