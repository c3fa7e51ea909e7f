"""Scoring a flow against a benchmark's ground truth."""
