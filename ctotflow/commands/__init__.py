"""The commands for a user's own data. Each is a function that takes its options."""
