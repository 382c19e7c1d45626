import numpy as np
import pymc as pm
import pytest
from scipy import stats

from quantilezoo.custom_steps import DirichletProcessScales
from quantilezoo.custom_steps._dirichlet_process import ExposedDirichletProcess
from tests.agreement import standard_error
from tests.selection import slow_except
from validation.cases import chinese_restaurant

ROWS, BASE = 10, (3.0, 2.0)


def make(kind=DirichletProcessScales, **options):
    point = {"labels": np.zeros(ROWS, int), "scales": np.ones(ROWS), "a": np.array(1.0)}
    if kind is ExposedDirichletProcess:
        point |= {"weights": np.full(8, 0.1), "leading": np.ones(8)}
    with pm.Model():
        variables = [pm.Flat(name, shape=value.shape) for name, value in point.items()]
        return kind(variables, base=BASE, rng=1, **options), point


def z_score(chain, mean, error=0.0):
    chain = np.asarray(chain, float)
    return (chain.mean() - mean) / np.hypot(standard_error(chain), error)


def test_without_a_likelihood_it_returns_the_prior():
    step, point = make(loss=0, power=0)
    concentration, clusters = [], []
    for _ in range(12_000):
        point, (reported,) = step.step(point)
        concentration.append(point["a"])
        clusters.append(reported["n_clusters"])
    prior = stats.gamma(2, scale=1 / 2)
    for level in (0.1, 0.5, 0.9):
        assert abs(z_score(np.array(concentration) < prior.ppf(level), level)) < 4
    # Row i opens a cluster with the chance a / (a + i), independently of the others.
    exact = np.zeros(ROWS + 1)
    for a in prior.ppf(np.arange(0.0005, 1, 0.001)):
        law = np.ones(1)
        for i in range(ROWS):
            law = np.convolve(law, [i / (a + i), a / (a + i)])
        exact += law / 1000
    for count in range(1, 8):
        assert abs(z_score(np.array(clusters) == count, exact[count])) < 4


def features(labels, scales, a, loss):
    sizes = np.bincount(labels)
    first = np.log(scales[0])
    together = labels[0] == labels[1]
    spread = np.log(scales).var()
    return [
        np.log(a),
        np.count_nonzero(sizes),
        sizes.max(),
        together,
        first,
        first**2,
        spread,
        first * np.log(loss[0]),
    ]


@pytest.mark.parametrize(
    ("kind", "power", "prior"),
    [(DirichletProcessScales, 1.0, (2, 2)), (ExposedDirichletProcess, 0.5, (4, 1))],
)
@pytest.mark.parametrize("iterations", slow_except([6000, 15_000], [6000]))
def test_joint_distribution(kind, power, prior, iterations):
    """Geweke (2004): alternating the step with new data must keep the joint law of both."""
    rng, data = np.random.default_rng(0), {}
    step, point = make(kind, loss=lambda _: data["loss"], power=power, concentration_prior=prior)
    direct, chained = [], []
    for _ in range(iterations):
        a = rng.gamma(prior[0], 1 / prior[1])
        labels = chinese_restaurant(rng, a, ROWS)
        scales = (BASE[1] / rng.gamma(BASE[0], size=ROWS))[labels]
        direct.append(features(labels, scales, a, rng.gamma(power, scales)))
        data["loss"] = rng.gamma(power, point["scales"])
        point = step.step(point)[0]
        chained.append(features(point["labels"], point["scales"], point["a"], data["loss"]))
    for ours, theirs in zip(np.array(chained, float).T, np.array(direct, float).T, strict=True):
        assert abs(z_score(ours, theirs.mean(), stats.sem(theirs))) < 4


def test_there_is_no_cap_on_the_clusters():
    with pm.Model():
        variables = [pm.Flat("labels", shape=300), pm.Flat("scales", shape=300), pm.Flat("a")]
        step = DirichletProcessScales(
            variables, loss=0, power=0, base=BASE, concentration_prior=(500, 1), scans=300, rng=1
        )
    point = {"labels": np.zeros(300, int), "scales": np.ones(300), "a": np.array(500.0)}
    assert step.step(point)[1][0]["n_clusters"] > 150


def test_bad_priors_are_named():
    with pytest.raises(ValueError, match="concentration_prior"):
        make(loss=0, power=0, concentration_prior=(0, 1))
