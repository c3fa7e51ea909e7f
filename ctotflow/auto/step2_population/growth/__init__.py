"""Which part of the change between snapshots is growth, and not motion. See ``docs/growth.md``."""
