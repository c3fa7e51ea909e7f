# Seconds, for tests. Its scores mean nothing.
name: smoke
steps: 20
test_points: 40
