"""The sampling covariance of posterior means, which does not rely on the likelihood being right.

A unit is a cluster if there are clusters, and otherwise a row. The covariance is taken among a few
`coordinates`, on which any other quantity is regressed. `influence` says what each row does to
them, `jackknife` adds that up by unit, `leverage` corrects the sum, and `freedom` says how well it
is known. `covariance` puts those together.
"""
