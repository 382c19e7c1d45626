"""The joint model's law: one quantile function, linear in the regressors at every quantile.

After Reich and Smith (2013) and Yang and Tokdar (2017). docs/joint.md has the model and its priors.
"""
