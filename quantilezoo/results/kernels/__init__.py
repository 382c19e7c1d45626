"""The compiled loops of the results. See `_numerics/kernels`."""
