"""The leaderboard, which ranks every method on the same tasks. See ``docs/leaderboard.md``."""
