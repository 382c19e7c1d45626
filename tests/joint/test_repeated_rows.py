"""Very many rows of which few are distinct, which the samplers merge."""

import numpy as np
import pytest

import quantilezoo as qz
from quantilezoo._sampling.graphs import nuts_model


def test_nuts_has_the_same_joint_posterior_from_the_merged_rows():
    rng = np.random.default_rng(0)
    x = rng.integers(3, size=20_000)
    data = {"x": x, "y": (x + rng.normal(size=len(x))).round(2)}
    (whole,) = qz.JointQuantile("y ~ x", data, knots=5)._regressions
    merged = whole.condensed()
    assert len(merged.rows) < 2000
    models = nuts_model(whole), nuts_model(merged)
    point = {name: value + 0.1 for name, value in models[0].initial_point().items()}
    expected, found = (each.compile_logp(mode="FAST_COMPILE")(point) for each in models)
    assert found == pytest.approx(expected, rel=1e-9)
