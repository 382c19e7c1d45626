"""The laws of a first stage's error, whose alpha quantile is zero (Kobayashi, 2017)."""
