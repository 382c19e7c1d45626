"""Bayesian quantile and limited-dependent-variable regression on PyMC."""

__version__ = "0.1.0"
