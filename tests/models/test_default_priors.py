"""Fits of format 1 work their default priors out again, so no part may change its rule for them.

The figures are the first release's log densities at the simulated parameters, and are never
regenerated.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from validation.cases import CASES, simulate

RELEASED = json.loads(Path(__file__).with_name("released-default-priors.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_the_default_priors_are_the_released_ones(name):
    case = CASES[name]
    truth, data = simulate(case, np.random.default_rng(0), 60)
    priors = {"beta": type(case.beta)()} if case.shrinks else None
    regression = case.build(data, priors=priors)._regressions[0]
    draws = {key: np.array([truth[key]], float) for key in regression.parameters}
    assert regression.log_prior(draws)[0] == pytest.approx(RELEASED[name], rel=1e-10)
