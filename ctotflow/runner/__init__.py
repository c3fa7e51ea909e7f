"""Wiring: the only layer that reads Hydra configs."""
