"""What only a joint fit has: one posterior for all the quantiles, and each row's whole law."""
