# No metrics beyond ours. See docs/own-method.md.
