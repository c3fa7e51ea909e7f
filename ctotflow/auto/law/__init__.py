"""One law v(x) for all times, in place of Step 3."""
