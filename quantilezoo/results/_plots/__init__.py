"""The plots of a fit."""


class Plotting:
    """The plotting methods of `Fit`."""
