"""Questions asked of a fitted model. Each analysis is a module here."""
