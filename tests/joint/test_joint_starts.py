"""A walk's step size must not fall to zero at a chain's start, nor stay there if it does."""

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz
from quantilezoo._parts.laws.joint.law import Joint


def location_and_scale(rows):
    """The tilts are the same at every knot, so their step size is far below its prior mean."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, 9))
    y = 0.3 * x.sum(axis=1) + (1 + 0.15 * x[:, 0]) * rng.normal(size=rows)
    return qz.JointQuantile("y ~ .", pd.DataFrame(x).add_prefix("x").assign(y=y))


@pytest.mark.slow
def test_the_first_paths_on_many_rows_keep_the_step_sizes(run):
    """The posterior of `tilt_sd` lies around 0.005."""
    sizes = run(location_and_scale(60_000), 4, 2, 6).idata.posterior["tilt_sd"]
    assert 1e-4 < sizes.min() <= sizes.max() < 0.05


def test_a_collapsed_step_size_recovers_in_tuning(run, monkeypatch):
    model, scatter = location_and_scale(3000), Joint.dispersed_start
    usual = run(model, 200, 130, 1).idata.posterior["tilt_sd"].mean()

    def collapsed(self, *arguments):
        point = scatter(self, *arguments)
        tilts = point["tilt"].reshape(-1, self.directions)
        tilts = tilts.mean(axis=0) + (tilts - tilts.mean(axis=0)) / 1e6
        return point | {"tilt": tilts.ravel(), "tilt_sd": point["tilt_sd"] / 1e6}

    monkeypatch.setattr(Joint, "dispersed_start", collapsed)
    found = run(model, 200, 130, 1).idata.posterior["tilt_sd"].mean("draw")
    assert (abs(np.log(found / usual)) < np.log(1.5)).all()


def test_no_chain_sticks_at_its_start_under_the_tuning_of_another(run, engel):
    fit = run(qz.JointQuantile("foodexp ~ income", engel), 40, 400, 25)
    assert fit.idata.sample_stats["hamiltonian_accept"].mean("draw").min() > 0.1
