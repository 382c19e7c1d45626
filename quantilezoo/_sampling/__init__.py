"""The density, the sweep, the PyMC models and the chains. They loop over parts, and name none."""
