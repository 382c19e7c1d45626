"""The default priors that the migration gives a fit of format 1 are those of its release.

The figures are that release's log densities at the simulated parameters, and are never regenerated.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from quantilezoo._saving.migration import default_priors
from quantilezoo._saving.recipes import priors_of
from quantilezoo.models._base import Prepared
from validation.cases import CASES, QUANTILE, simulate

RELEASED = json.loads(Path(__file__).with_name("released-default-priors.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_the_default_priors_are_the_released_ones(name):
    case = CASES[name]
    truth, data = simulate(case, np.random.default_rng(0), 60)
    priors = {"beta": type(case.beta)()} if case.shrinks else None
    new = case.build(data, priors=priors)
    defaults = priors_of(default_priors(new._recipe(), new._design, QUANTILE))
    regression = case.build(Prepared(new._design, [defaults]), priors=priors)._regressions[0]
    draws = {key: np.array([truth[key]], float) for key in regression.parameters}
    assert regression.log_prior(draws)[0] == pytest.approx(RELEASED[name], rel=1e-10)
