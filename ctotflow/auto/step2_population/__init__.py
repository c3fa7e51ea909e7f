"""Step 2 of ``ctot_auto``: the population at each time."""
