"""The samplers of a regression, and the running of chains. They loop over parts, and name none."""
