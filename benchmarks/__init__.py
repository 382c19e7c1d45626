"""Measurements of speed, scale and coverage: `python -m benchmarks`."""
