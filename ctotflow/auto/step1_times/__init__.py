"""Step 1 of ``ctot_auto``: a distribution over time for each point."""
