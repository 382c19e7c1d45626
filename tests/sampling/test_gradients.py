"""The likelihoods' derivatives, against PyTensor's gradient of each model's own PyMC likelihood."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy.special import expit, gammaln, log_expit

import quantilezoo as qz
from quantilezoo._formula.censoring import Limits
from quantilezoo._parts.first_stages.base import FirstStage
from quantilezoo._parts.graph import Graph
from quantilezoo._parts.laws.normal import NormalErrors
from quantilezoo.custom_dists import gal_bounds
from validation.cases import CASES, simulate

SIZE = 60
#: The width over which a kink is smoothed.
SHARP = 1e-12
#: The derivatives only steer, and a law may find them by differences, with about this error.
BY_DIFFERENCES = 1e-4
PAIRS = [name for name, case in CASES.items() if not (case.shrinks or case.first_stage)]
PAIRS += ["linear-normal", "tobit-normal"]
STAGES = ["al", "sn", "aep", "aldp", "sndp"]


class Tobit(qz.Model):
    _limits = Limits(0.0, 3.0)


def regression(name, law=NormalErrors):
    case = CASES[name.replace("normal", "al")]
    data = simulate(case, np.random.default_rng(0), SIZE)[1]
    if name in CASES:
        return case.build(data)._regressions[0]
    model = Tobit if name == "tobit-normal" else qz.Model
    return model(case.formula, data, law())._regressions[0]


def point_of(r, **values):
    found = {name: np.array(each.guess, float) for name, each in r.parameters.items()}
    return found | {name: np.array(value) for name, value in values.items() if name in found}


def symbols(point):
    return {name: pt.tensor(name, shape=value.shape) for name, value in point.items()}


def reference(logs, location, values, names):
    """A function to each row's log-probability, and the weighted total's derivatives."""
    count = pt.vector("count")
    slopes = pt.grad(logs @ count, [location, *(values[name] for name in names)])
    inputs = [location, count, *values.values()]
    return pytensor.function(inputs, [logs, *slopes], "FAST_COMPILE", on_unused_input="ignore")


def outcome_reference(r):
    """It takes the quantile from the point, so that one graph serves every level."""
    eta, values = pt.vector("eta", shape=(SIZE,)), symbols(point_of(r) | {"level": np.array(0.5)})

    class AnyLevel(Graph):
        def number(self, value):
            return values["level"]

    with pm.Model() as model:
        r.outcome.observe(r, AnyLevel(r.rows, values, [eta], nuts=True))
    names = [name for name in ("sigma", "delta") if name in values]
    # PyMC 5 would otherwise take the root of 2 in the normal cdf in single precision.
    with pytensor.config.change_flags(cast_policy="numpy+floatX"):
        return names, reference(pm.logp(model["y"], r.rows.y), eta, values, names)


def assert_agree(found, rows, expected, names, count, tolerance=1e-8):
    logs, location, *others = expected
    assert all(np.isfinite(each).all() for each in expected)
    np.testing.assert_allclose(rows, logs, rtol=tolerance, atol=tolerance)
    assert found.total == pytest.approx(logs @ count, rel=tolerance)
    tolerance = max(tolerance, BY_DIFFERENCES)
    np.testing.assert_allclose(found.location, location, rtol=tolerance, atol=tolerance)
    # The derivative in any other parameter is found from the total, by differences.
    for name, slope in zip(names, others, strict=True):
        if name in found.parameters:
            np.testing.assert_allclose(found.parameters[name], slope, tolerance, tolerance)


@pytest.mark.parametrize("name", PAIRS)
def test_outcomes_agree_with_pytensor(name):
    r, rng = regression(name), np.random.default_rng(1)
    (names, expected), y = outcome_reference(r), r.rows.seen

    def check(point, spread, tolerance=1e-8):
        eta, count = spread * rng.standard_normal(SIZE), rng.integers(1, 5, SIZE) / 1.0
        eta.flags.writeable = False
        found, rows = (
            r.outcome.gradient(y, eta, point, count, 0.0),
            r.outcome.log_rows(y, eta, point),
        )
        with np.errstate(all="ignore"):
            theirs = expected(eta, count, *point.values(), r.law.quantile or 0.5)
        # A count's factorial depends on no parameter, and is left out.
        theirs[0] += gammaln(y + 1) if name == "poisson" else 0.0
        assert_agree(found, rows, theirs, names, count, tolerance)
        for some in (np.arange(0), np.arange(3, SIZE, 7)):
            np.testing.assert_allclose(r.outcome.log_rows(y[some], eta[some], point), rows[some])

    for level in [0.01, 0.3, 0.99] if r.law.quantile else [None]:
        r.law.quantile = level
        lower, upper = gal_bounds(level or 0.5)
        shapes = [0.9 * lower, 0.2 * lower, 0.0, 0.3 * upper, 0.9 * upper]
        for gamma in shapes if "gamma" in r.parameters else [0.0]:
            point = point_of(r, sigma=0.7, gamma=gamma)
            check(point, 1.0)
            check(point, 5.0 if name in ("poisson", "logit") else 100.0)
            if "delta" in point:
                # Both sides lose digits to the difference of two nearly equal tails.
                check(point | {"delta": np.full_like(point["delta"], -9.0)}, 3.0, 1e-5)


def test_the_far_tails_of_a_logit():
    """PyTensor's own graph overflows there unless it is rewritten."""
    r, eta, ones = regression("logit"), np.linspace(-900, 900, SIZE), np.ones(SIZE)
    y, point = r.rows.y, point_of(r)
    expected = log_expit((2 * y - 1) * eta), y - expit(eta)
    found = r.outcome.gradient(y, eta, point, ones, SHARP)
    assert_agree(found, r.outcome.log_rows(y, eta, point), expected, [], ones, 1e-13)


@pytest.mark.parametrize("name", STAGES)
def test_first_stages_agree_with_pytensor(name):
    r, rng = regression(f"endogenous-{name}"), np.random.default_rng(1)
    stage, mixed = FirstStage.of(r), name.endswith("dp")
    scale = {"scales": rng.lognormal(size=SIZE)} if mixed else {"phi": np.array(0.6)}
    point = scale | {"alpha": np.array(0.5), "zeta": np.array([0.8, 2.5])}
    mu, values, names = pt.vector("mu"), symbols(point), [] if mixed else ["phi"]
    law = stage.distribution(mu, values[next(iter(scale))], values).dist()
    expected = reference(pm.logp(law, r.rows.d), mu, values, names)
    for alpha, spread in [(0.01, 1.0), (0.4, 1.0), (0.4, 100.0), (0.99, 10.0)]:
        point["alpha"] = np.array(alpha)
        error, count = spread * rng.standard_normal(SIZE), rng.integers(1, 5, SIZE) / 1.0
        theirs = expected(r.rows.d - error, count, *point.values())
        y, eta = stage.seen(r.rows), -error
        found = stage.gradient(y, eta, point, count, SHARP)
        assert_agree(found, stage.log_rows(y, eta, point), theirs, names, count)
    with np.errstate(all="ignore"):
        assert np.isfinite(stage.gradient(y, 0 * eta, point, count, SHARP).location).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PAIRS)
def test_wild_values_give_no_finite_total(name):
    r = regression(name)
    y, point, ones = r.rows.seen, point_of(r), np.ones(SIZE)
    # A scale is the exponential of its coordinate, so it can be anything but negative.
    wild = {"sigma": [0, np.inf, np.nan], "gamma": [50, np.nan], "delta": [-800, 800, np.nan]}
    tries = [(point, value * ones) for value in (np.inf, -np.inf)]
    tries += [(point, np.where(r.rows.y == end(r.rows.y), np.nan, 0.0)) for end in (min, max)]
    for key in wild.keys() & point.keys():
        tries += [(point | {key: np.full_like(point[key], value)}, ones) for value in wild[key]]
    with np.errstate(all="ignore"):
        for at, eta in tries:
            assert not r.outcome.gradient(y, eta, at, ones, SHARP).total > -1e90
            assert not r.outcome.log_rows(y, eta, at).sum() > -1e90
