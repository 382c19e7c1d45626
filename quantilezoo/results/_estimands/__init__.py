"""The questions that a fit answers. Each makes draws, and `Intervals.estimate` does the rest."""
