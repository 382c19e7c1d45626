"""The compiled draws of the steps. See `_numerics/kernels`."""
