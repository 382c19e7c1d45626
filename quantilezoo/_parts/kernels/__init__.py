"""The compiled loops of the density. See `_numerics/kernels`."""
