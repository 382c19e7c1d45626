"""Every transform against columns built by hand, in predictions, effects and a saved fit."""

import hashlib
import re

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline, CubicSpline

import quantilezoo as qz
from quantilezoo._formula import evaluation
from quantilezoo._formula.transforms import FUNCTIONS
from quantilezoo._numerics.design import as_sparse

pytestmark = pytest.mark.filterwarnings("ignore:The spline of")


def sample(size, seed, low, high):
    rng = np.random.default_rng(seed)
    columns = {
        "x": rng.uniform(low, high, size),
        "z": rng.normal(size=size),
        "k": 1 + rng.permutation(size) % 4,
        "a": rng.random(size) < 0.5,
        "b": rng.random(size) < 0.5,
        "g": np.array(["east", "north", "south"])[rng.permutation(size) % 3],
        "day": pd.Timestamp("2019-01-01") + pd.to_timedelta(rng.integers(30000, size=size), "h"),
        "y": rng.normal(size=size),
    }
    return pd.DataFrame(columns).eval("big = k * 1000000")


# The new rows reach beyond the fitted ones, and have another mean, spread and minimum.
FIT, NEW = sample(80, 0, 1, 5), sample(12, 1, 0.5, 7)
X = FIT["x"].to_numpy()
EDGES = np.quantile(X, np.linspace(0, 1, 4))


def coded(codes, rows):
    return np.array(rows, float)[np.asarray(codes) - 1]


def b_splines(x, inner, degree=3):
    knots = [X.min()] * (degree + 1) + list(inner) + [X.max()] * (degree + 1)
    return BSpline.design_matrix(x, knots, degree, extrapolate=True).toarray()[:, 1:]


def natural(x):
    """The cubic through each knot's indicator, which goes on straight beyond the ends."""
    spline, inside = CubicSpline(EDGES, np.eye(4), bc_type="natural"), np.clip(x, *EDGES[[0, -1]])
    return spline(inside) + spline(inside, 1) * (x - inside).to_numpy()[:, None]


def cyclic(x):
    knots = [0, *np.quantile(X, [1 / 3, 2 / 3]), 6]
    return CubicSpline(knots, np.eye(3)[[0, 1, 2, 0]], bc_type="periodic")(x)[:, 1:]


def orthogonal(x, fitted, degree):
    triangle = np.linalg.qr(np.vander(fitted, degree + 1, increasing=True))[1]
    triangle *= np.sign(triangle.diagonal())[:, None]
    return (np.vander(x, degree + 1, increasing=True) @ np.linalg.inv(triangle))[:, 1:]


def buckets(d):
    digests = [int(hashlib.md5(level.encode()).hexdigest(), 16) % 2 for level in d.g]
    return np.eye(2)[digests]


def days(d, since):
    return (d.day.to_numpy() - np.datetime64(since)) // np.timedelta64(1, "D")


def field(d, code):
    return np.array([int(day.strftime(code)) for day in d.day])


SUM = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [-1, -1, -1]]
HELMERT = [[-1, -1, -1], [1, -1, -1], [0, 2, -1], [0, 0, 3]]
DIFF = np.array([[-3, -2, -1], [1, -2, -1], [1, 2, -1], [1, 2, 3]]) / 4
POLY = orthogonal(np.arange(4.0), np.arange(4.0), 3)

BY_HAND = {
    **{f"{m}log(x)": lambda d: np.log(d.x) for m in ("", "np.")},
    **{f"{m}log2(x)": lambda d: np.log(d.x) / np.log(2) for m in ("", "np.")},
    **{f"{m}log10(x)": lambda d: np.log(d.x) / np.log(10) for m in ("", "np.")},
    **{f"{m}exp(x)": lambda d: np.e**d.x for m in ("", "np.")},
    "exp2(x)": lambda d: 2**d.x,
    "exp10(x / 4)": lambda d: 10 ** (d.x / 4),
    "sqrt(x) + np.sqrt(k)": lambda d: [d.x**0.5, d.k**0.5],
    "abs(x - 3) + np.abs(z)": lambda d: [(d.x - 3).abs(), d.z.abs()],
    "log1p(x) + np.log1p(a)": lambda d: [np.log(1 + d.x), d.a * np.log(2)],
    "expm1(x) + np.expm1(z)": lambda d: [np.exp(d.x) - 1, np.exp(d.z) - 1],
    "square(x) + np.square(z)": lambda d: [d.x * d.x, d.z * d.z],
    "sin(x) + cos(x) + np.sin(np.pi * z) + np.cos(np.e * z)": lambda d: [
        *(np.sin(d.x), np.cos(d.x), np.sin(np.pi * d.z), np.cos(np.e * d.z))
    ],
    "minimum(x, 3) + maximum(x, z + 3)": lambda d: [d.x.clip(upper=3), d.x.clip(d.z + 3)],
    "np.minimum(x, 2) + np.maximum(x, 4)": lambda d: [d.x.clip(upper=2), d.x.clip(4)],
    "np.power(x, -1.5) + np.cbrt(x) + np.tanh(z)": lambda d: [
        *(d.x**-1.5, d.x ** (1 / 3), 2 / (1 + np.exp(-2 * d.z)) - 1)
    ],
    "np.arcsinh(x) + np.sign(z)": lambda d: [np.log(d.x + np.hypot(d.x, 1)), 2 * (d.z > 0) - 1],
    "np.floor(x) + np.ceil(z) + np.round(x)": lambda d: [d.x // 1, -(-d.z // 1), (d.x + 0.5) // 1],
    "np.clip(x, 2, 4) + np.where(x > 3, z, 0)": lambda d: [d.x.clip(2, 4), d.z * (d.x > 3)],
    "x + I(x**2) + {1 / x} + I(x // 2) + I(x % 1.5)": lambda d: [
        *(d.x, d.x * d.x, 1 / d.x, np.floor(d.x / 2), np.fmod(d.x, 1.5))
    ],
    "I(a + b + (x > 3))": lambda d: np.sum([d.a, d.b, d.x > 3], axis=0),
    "I(a - b) + I(-a * x)": lambda d: [1.0 * d.a - d.b, np.where(d.a, -d.x, 0)],
    "I(a & b) + I(a | (x > 3)) + I(~b) + I(a ^ (z > 0))": lambda d: [
        *(1 * d.a * d.b, np.maximum(d.a, d.x > 3), 1 - d.b, d.a != (d.z > 0))
    ],
    "C(big) + I(big**4):x": lambda d: [*np.eye(4)[d.k - 1].T[1:], d.k**4 * 1e24 * d.x],
    "C(k) + I(k**-1):x": lambda d: [*np.eye(4)[d.k - 1].T[1:], d.x / d.k],
    "I(x * (g == 'north'))": lambda d: d.x.where(d.g == "north", 0),
    "Q('x') + log(Q('x'))": lambda d: [d.x, np.log(d.x)],
    "center(x)": lambda d: d.x - X.mean(),
    "scale(x) + I(scale(x)**2)": lambda d: np.vander((d.x - X.mean()) / X.std(ddof=1), 3)[:, 1::-1],
    "standardize(log(x))": lambda d: (np.log(d.x) - np.log(X).mean()) / np.log(X).std(),
    "I(x - x.min()) + I(z / z.max())": lambda d: [d.x - X.min(), d.z / FIT.z.max()],
    "I((x - x.mean()) / x.std()) + I(z / z.var())": lambda d: [
        *((d.x - X.mean()) / X.std(ddof=1), d.z / FIT.z.var())
    ],
    "I(x > x.median()) + I(x > x.quantile(0.8)) + I(x / x.sum())": lambda d: [
        *(d.x > np.median(X), d.x > np.quantile(X, 0.8), d.x / X.sum())
    ],
    "I(x - np.mean(x) + np.min(x) * np.max(x) - np.median(x) + np.quantile(x, 0.1))": lambda d: (
        d.x - X.mean() + X.min() * X.max() - np.median(X) + np.quantile(X, 0.1)
    ),
    "I(x * np.sum(x) / np.std(x) / np.var(x))": lambda d: d.x * X.sum() / X.std() ** 3,
    "poly(x, 3)": lambda d: orthogonal(d.x, X, 3),
    "poly(x, 2, raw=True)": lambda d: [d.x, d.x**2],
    "bs(x, df=5)": lambda d: b_splines(d.x, EDGES[1:-1]),
    "bs(x, knots=[2, 3], degree=1)": lambda d: b_splines(d.x, [2, 3], 1),
    "cr(x, df=4)": lambda d: natural(d.x)[:, 1:],
    "0 + cs(x, df=4)": lambda d: natural(d.x),
    "cc(x, df=3, lower_bound=0, upper_bound=6)": lambda d: cyclic(d.x),
    "x * g": lambda d: [d.x, *(n := [d.g == "north", d.g == "south"]), d.x * n[0], d.x * n[1]],
    "x + C(Q('k'))": lambda d: [d.x, *np.eye(4)[d.k - 1].T[1:]],
    "x + C(k, levels=[4, 1, 2, 3])": lambda d: [d.x, *np.eye(4)[d.k - 1].T[:3]],
    "x + C(k, contr.SAS)": lambda d: [d.x, *np.eye(4)[d.k - 1].T[:3]],
    "C(x > 3)": lambda d: d.x > 3,
    **{
        f"x + C(g, {name}('north'))": lambda d: [d.x, d.g == "east", d.g == "south"]
        for name in ("Treatment", "contr.treatment")
    },
    **{
        f"x + C(k, {name})": lambda d, rows=rows: [d.x, *coded(d.k, rows).T]
        for kind, rows in {"Sum": SUM, "Helmert": HELMERT, "Diff": DIFF, "Poly": POLY}.items()
        for name in (kind, f"contr.{kind.lower()}")
    },
    "0 + x + hashed(g, 2)": lambda d: [d.x, *buckets(d).T],
    "x + I((day - day.min()).dt.days)": lambda d: [d.x, days(d, FIT.day.min())],
    "x + I(day > '2020-03-01')": lambda d: [d.x, d.day.to_numpy() > np.datetime64("2020-03-01")],
    "x + I(day.dt.year) + I(day.dt.month) + I(day.dt.day) + I(day.dt.hour)": lambda d: [
        d.x,
        *(field(d, code) for code in ("%Y", "%m", "%d", "%H")),
    ],
    "x + I(day.dt.quarter) + I(day.dt.dayofweek) + I(day.dt.dayofyear)": lambda d: [
        *(d.x, (field(d, "%m") + 2) // 3, field(d, "%u") - 1, field(d, "%j"))
    ],
    "x + I(day.dt.day_of_week) + I(day.dt.day_of_year)": lambda d: [
        *(d.x, field(d, "%u") - 1, field(d, "%j"))
    ],
}


def by_hand(terms, data):
    found = BY_HAND[terms](data)
    found = np.column_stack(found if isinstance(found, list) else [found]).astype(float)
    return found if terms.startswith("0 +") else np.column_stack([np.ones(len(data)), found])


def test_the_table_has_every_transform_that_is_accepted():
    words = set(re.findall(r"(?:np\.|contr\.|\.)?\w+", " ".join(BY_HAND)))
    accepted = {*FUNCTIONS} - {"np", "contr", "lag"}
    accepted |= {f"{module}.{n}" for module, names in evaluation._OF_MODULES.items() for n in names}
    accepted |= {f".{name}" for name in (*evaluation.STATISTICS, *evaluation._DATE_FIELDS)}
    assert accepted - words == set()


@pytest.mark.parametrize("terms", BY_HAND)
def test_a_transform_is_its_columns(terms):
    frame = qz.LinearQuantile(f"y ~ {terms}", FIT, error="al")._design
    np.testing.assert_allclose(as_sparse(frame.rows().x).toarray(), by_hand(terms, FIT), atol=1e-8)
    for new in (NEW, NEW.tail(1)):
        found = as_sparse(frame.rows(frame.conform(new)[0]).x).toarray()
        np.testing.assert_allclose(found, by_hand(terms, NEW)[-len(new) :], atol=1e-8)


@pytest.mark.parametrize("terms", ["bs(x, df=5)", "I(x - x.min()) + I(z / z.max())", "x * g"])
def test_predictions_and_effects_reuse_what_it_learned(terms, run):
    fit = run(qz.LinearQuantile(f"y ~ {terms}", FIT, error="al"), 4, 0, 1, sampler="gibbs")
    beta = fit.idata.posterior["beta"].to_numpy()[0].mean(axis=0)
    np.testing.assert_allclose(fit.predict(NEW, robust=False)["mean"], by_hand(terms, NEW) @ beta)
    change = (by_hand(terms, FIT.assign(x=X + 0.5)) - by_hand(terms, FIT)).mean(axis=0) @ beta
    np.testing.assert_allclose(fit.effects("x", 0.5, robust=False)["mean"], change)


def test_a_saved_fit_may_call_them_all_and_keeps_what_they_learned(run, tmp_path):
    """With more terms than rows, a shrinkage prior lets them all stand in one formula."""
    formula = "y ~ " + " + ".join(terms.removeprefix("0 + ") for terms in BY_HAND)
    model = qz.LinearQuantile(formula, FIT, error="al", priors={"beta": qz.priors.Lasso()})
    (fit := run(model, 4, 0, 1, sampler="gibbs")).save(tmp_path / "fit.nc")
    found = qz.load(tmp_path / "fit.nc").predict(NEW, robust=False)
    pd.testing.assert_frame_equal(found, fit.predict(NEW, robust=False))
