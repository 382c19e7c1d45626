"""Studies on the public API. Run one with ``python -m case_studies.NAME``."""
