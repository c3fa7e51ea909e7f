"""From a user's own file or table to snapshots."""
