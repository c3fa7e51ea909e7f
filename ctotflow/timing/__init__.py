"""Steps 1 and 2 of ``ctot_auto``: uncertain times, and the population that they imply."""
