"""Step 3 of ``ctot_auto``: the paths that a field is trained on."""
