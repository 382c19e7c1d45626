"""The compiled loops of the joint law. See `_numerics/kernels`."""
