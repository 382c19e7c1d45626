"""From a regression to PyMC models, step methods and chains."""
