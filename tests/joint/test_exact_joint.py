"""The joint model's density against PyMC's, and its sampler against that density."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import special, stats

import quantilezoo as qz
from quantilezoo._parts.laws.joint.kernels import path as joint_path
from quantilezoo._parts.laws.joint.sorting import UNSORTED
from quantilezoo._sampling.runners import StepRunner
from quantilezoo.priors import Gamma
from tests.agreement import assert_same_posterior, standard_error
from tests.inside import start_chain
from tests.selection import slow_except
from validation.joint import JOINT

pytestmark = pytest.mark.filterwarnings("ignore::quantilezoo.DataWarning")
RNG = np.random.default_rng(0)
X = RNG.uniform(0, 1, (60, 2))
#: The spread all but vanishes at one edge, so that the posterior leans on a wall.
WEDGE = pd.DataFrame({"x": X[:, 0], "z": X[:, 1], "y": X[:, 0] * RNG.normal(1, 1, 60)})
WEDGE = WEDGE.assign(g=np.arange(60) % 6, many=np.arange(60) % 20, w=RNG.lognormal(0, 0.5, 60))
MODELS = {
    "plain": lambda: qz.JointQuantile("y ~ x + z", WEDGE),
    "no regressor": lambda: qz.JointQuantile("y ~ 1", WEDGE, knots=4),
    "censored and heaped": lambda: qz.JointQuantile(
        "y ~ x", WEDGE.assign(y=np.r_[[0.5] * 6, WEDGE["y"][6:]].clip(0, 1.5)), left=0, right=1.5
    ),
    "weighted": lambda: qz.JointQuantile("y ~ x", WEDGE, weights="w"),
    "groups": lambda: qz.JointQuantile("y ~ x + (1 + z | g)", WEDGE),
    "a factor": lambda: qz.JointQuantile(
        "y ~ x + C(many)", pd.concat([WEDGE, -WEDGE]).assign(many=np.arange(120) % 20)
    ),
}


def tuned(model, iterations=260):
    """The Hamiltonian step after some tuning, and the chain's last points.

    Earlier, a walk's step size may be so small that rounding spoils any finite difference.
    """
    rng, points = np.random.default_rng(1), []
    step, point = StepRunner(model._regressions[0], "auto").begin(rng, 0)
    start_chain(step, rng, iterations, 0)
    for _ in range(iterations):
        points.append(point := step.step(point)[0])
    return next(each for each in step.methods if each.name == "whitened_hamiltonian"), points[-20:]


def log_posterior(r, point):
    draws = {name: np.asarray(value)[None] for name, value in point.items()}
    return (r.log_prior(draws) + r.log_likelihood(draws, r.rows))[0]


@pytest.mark.parametrize("name", slow_except(MODELS, ["censored and heaped", "weighted", "groups"]))
def test_the_density_is_pymcs_and_the_steps(name):
    r = (model := MODELS[name]())._regressions[0]
    step, (*_, other, point) = tuned(model)
    logp = remove_value_transforms(model.to_pymc()).compile_logp(mode="FAST_COMPILE")
    for each in (other, point):
        named = {"median" if key == "beta" else key: value for key, value in each.items()}
        assert log_posterior(r, each) == pytest.approx(logp(named), rel=1e-9)

    path, size = step.surface.around(point, step.metric, 0.0), len(step.metric.force)

    def by_definition(move):
        """The density of the parameters, with the Jacobian of the move by differences."""

        def flat(at):
            values = path.values(at)
            rest = [np.ravel(values[each.name]) for each in r.law.parameters]
            coefficients = step.surface.density.state(point | values).coefficients
            return np.concatenate([step.metric.from_coefficients @ coefficients, *rest])

        jacobian = [flat(move + each) - flat(move - each) for each in 1e-6 * np.eye(size)]
        return log_posterior(r, point | path.values(move)) + np.linalg.slogdet(jacobian)[1]

    moves = [
        np.zeros(size),
        step.surface.around(point, step.metric, 0.0).path(
            np.random.default_rng(2).normal(size=size), 3, 0.1
        )[0],
    ]
    (before, _), (after, slope) = (path.log_density(move, True) for move in moves)
    assert after - before == pytest.approx(
        by_definition(moves[1]) - by_definition(moves[0]), abs=1e-4
    )
    ends = [
        [path.log_density(moves[1] + s * d, True)[0] for d in 1e-7 * np.eye(size)] for s in (1, -1)
    ]
    assert_allclose(slope, np.subtract(*ends) / 2e-7, atol=1e-4)


def test_a_leap_stays_inside_is_reversible_and_keeps_volumes():
    step, points = tuned(model := MODELS["plain"]())
    law, rng, size, bounces = model._joint, np.random.default_rng(3), len(step.metric.force), 0
    assert np.linalg.norm(step.metric.force) > 1
    for point in points:
        path = step.surface.around(point, step.metric, 0.0)
        near = step.surface.data, step.metric, step.surface.start(point, step.metric)

        def leap(state, near=near):
            return np.hstack(joint_path.drift(*near, *np.split(state, 2), 0.8))

        start, back = np.r_[np.zeros(size), rng.normal(size=size)], np.repeat([1, -1], size)
        end = leap(start)
        tilts = path.values(end[:size])["tilt"].reshape(-1, 2)
        assert (
            1 + law.features(model._regressions[0].rows.x)[:, 1:] @ tilts.T
        ).min() > 0.5 / 60**0.5 - 1e-9
        assert_allclose(leap(end * back) * back, start, atol=1e-7)
        jacobian = [(leap(start + d) - leap(start - d)) / 2e-8 for d in 1e-8 * np.eye(2 * size)]
        assert np.linalg.slogdet(jacobian)[1] == pytest.approx(0, abs=1e-3)
        bounces += not np.allclose(end[size:], start[size:] + 0.8 * step.metric.force)
    assert bounces > 5


@pytest.mark.parametrize("name", ["plain", "no regressor"])
def test_the_step_sizes_have_their_conditional(name):
    r, rng = MODELS[name]()._regressions[0], np.random.default_rng(4)
    sweep, point = StepRunner(r, "auto").begin(rng, 0)
    start_chain(sweep, rng, 0, 0)
    sweep.stop_tuning()
    (step,), points = (each for each in sweep.methods if each.name == "walk_sds"), [point]
    for _ in range(10_000):
        points.append(step.step(points[-1])[0])
    grid = np.linspace(-8, 3, 2001)
    still = {key: np.repeat(np.asarray(value)[None], len(grid), 0) for key, value in point.items()}
    for size in (name for name in step.names if name.endswith("_sd")):
        weights = special.softmax(r.log_prior(still | {size: np.exp(grid)}) + grid)
        logs, mean = np.log([each[size] for each in points[100:]]), weights @ grid
        for power in (1, 2):
            found, exact = (logs - mean) ** power, weights @ (grid - mean) ** power
            assert abs(found.mean() - exact) < 4 * standard_error(found) < 0.05


@pytest.mark.parametrize("weights", [None, pytest.param("w", marks=pytest.mark.slow)])
def test_auto_agrees_with_importance_sampling(weights, run):
    priors = {"spread_sd": Gamma(8, 20), "tilt_sd": Gamma(8, 50)}
    model = qz.JointQuantile("y ~ x", WEDGE, knots=3, priors=priors, weights=weights)
    r = model._regressions[0]
    draws = run(model, 4000, chains=1).at(0.5)._store.posteriors[0].draws
    logged = [np.log(draws[name]) for name in ("spread_sd", "tilt_sd", "spread")]
    u = np.column_stack([*logged, draws["tilt"], draws["beta"]])
    proposal = stats.multivariate_t(centre := u.mean(axis=0), 1.2 * np.cov(u.T), df=5, seed=0)
    points = proposal.rvs(150_000)
    first, second, spread, tilt, beta = (
        each.copy() for each in np.split(points, [1, 2, 5, 8], axis=1)
    )
    tried = {
        "spread_sd": np.exp(first[:, 0]),
        "tilt_sd": np.exp(second[:, 0]),
        "spread": np.exp(spread),
    }
    tried |= {"tilt": tilt, "beta": beta}
    logs = r.log_prior(tried) + r.log_likelihood(tried, r.rows) + points[:, :5].sum(axis=1)
    weights = special.softmax(np.nan_to_num(logs, nan=-np.inf) - proposal.logpdf(points))
    assert 1 / (weights @ weights) > 500
    found, theirs = (np.hstack([each, abs(each - centre)]) for each in (u, points))
    exact = weights @ theirs
    errors = np.square([*map(standard_error, found.T)]) + weights**2 @ (theirs - exact) ** 2
    assert abs((found.mean(axis=0) - exact) / np.sqrt(errors)).max() < 4.5


def test_pymcs_transforms_invert_and_have_their_jacobians():
    graph = qz.JointQuantile("y ~ x + z", WEDGE, knots=3).to_pymc()
    for name, size in (("spread", 3), ("tilt", 6)):
        transform, white = graph.rvs_to_transforms[graph[name]], pm.pytensorf.pt.dvector()
        given = pm.math.constant(np.float64(0.2))
        value = transform.backward(white, given)
        outputs = [value, transform.forward(value, given), transform.log_jac_det(white, given)]
        f, here = pm.compile([white], outputs, mode="FAST_COMPILE"), RNG.normal(size=size)
        assert_allclose(f(here)[1], here, atol=1e-6)
        jacobian = [(f(here + d)[0] - f(here - d)[0]) / 2e-6 for d in 1e-6 * np.eye(size)]
        assert f(here)[2] == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", JOINT)
def test_auto_agrees_with_nuts(name, run):
    model = JOINT[name].simulate(np.random.default_rng(0))[1]
    fits = [run(model, 1000, 700, sampler=sampler) for sampler in ("auto", "nuts")]
    for level in (0.1, 0.8):
        assert_same_posterior(*(fit.at(level) for fit in fits))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["censored and heaped", "weighted", "a factor"])
def test_auto_agrees_with_nuts_on_awkward_rows(name, run):
    """NUTS all but stops on a weighted wedge, so importance sampling judges that one."""
    rng = np.random.default_rng(0)
    x, w = rng.uniform(0, 1, 120), rng.lognormal(0, 0.5, 120)
    fan = pd.DataFrame({"x": x, "y": (1 + x) * rng.normal(1, 1, 120), "w": w})
    model = qz.JointQuantile("y ~ x", fan, weights="w") if name == "weighted" else MODELS[name]()
    fits = [run(model, 1500, 700, sampler=sampler) for sampler in ("auto", "nuts")]
    assert_same_posterior(*fits)


@pytest.mark.parametrize("groups", ["", " + (1 | g)"])
def test_the_quick_gradient_of_many_rows_steers_and_never_judges(groups):
    """The rows are censored and heaped, and with groups they have effects on their scale."""
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"x": rng.uniform(-1, 1, 4000), "g": np.arange(4000) % 5})
    y = data.x + (1 + data.x / 3) * (1 + data.g * bool(groups)) * rng.normal(size=4000)
    data["y"] = np.where(abs(y - 0.5) < 0.03, 0.5, y).clip(-2)
    step, points = tuned(model := qz.JointQuantile("y ~ x" + groups, data, left=-2))
    assert bool(model._joint.scales) == bool(groups)
    assert len(step.metric.steering.order) > 2000
    metrics = step.metric, step.metric._replace(steering=UNSORTED)
    for point in points[-5:]:
        move = np.zeros(len(step.metric.force))
        quick, exact = (step.surface.around(point, k, 0.0).log_density(move, True) for k in metrics)
        assert quick[0] == pytest.approx(exact[0], abs=1e-8)
        assert np.linalg.norm(quick[1] - exact[1]) < 0.05 * np.linalg.norm(exact[1])


def test_the_sorted_walls_stop_a_path_where_all_the_walls_do():
    step, points = tuned(model := MODELS["plain"]())
    rng, size = np.random.default_rng(6), len(step.metric.force)
    every = step.metric.walls._replace(distances=0 * step.metric.walls.distances)
    hull, start = model._joint.hull, step.surface.start(points[-1], step.metric)
    for momentum in rng.normal(size=(60, size)) * np.repeat([0.3, 1, 3], 20)[:, None]:
        momentum[-1] = 0.0
        ours, theirs = (
            joint_path.drift(step.surface.data, metric, start, np.zeros(size), momentum, 0.5)[0]
            for metric in (step.metric, step.metric._replace(walls=every))
        )
        assert_allclose(ours, theirs)
        tilts = step.surface.around(points[-1], step.metric, 0.0).values(ours)["tilt"]
        assert (tilts.reshape(-1, 2) @ hull.points.T).min() > -1 - 1e-9


def test_chains_that_share_their_tuning_have_the_same_posterior_wherever_they_run(run):
    model = MODELS["plain"]()
    shared = run(model, 1000, 400, 2)
    assert_same_posterior(shared, run(model, 2000, 400, 1))
    with ThreadPoolExecutor(2) as pool:
        elsewhere = run(model, 50, 400, 2, executor=pool).idata.posterior
    workers = run(model, 50, 400, 2, cores=2).idata.posterior
    for each in (elsewhere, workers):
        np.testing.assert_array_equal(each["tilt"], shared.idata.posterior["tilt"][:, :50])
