"""Made-up data of each kind on which the asymmetric Laplace likelihood misleads."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import quantilezoo as qz


class Sample(NamedTuple):
    #: The model's class, with everything but its quantile.
    model: Callable[..., Any]
    #: The true value at a quantile.
    truth: Callable[[float], float]
    #: A row of the summary, or else new rows whose predicted quantile is judged.
    target: str | dict[str, list[float]] = "beta[x]"


Rng = np.random.Generator
_Z = stats.norm.ppf


def _spreading(rng: Rng, rows: int, errors: Any = stats.norm) -> tuple[np.ndarray, np.ndarray]:
    """An x from 0 to 2, and a response whose spread doubles along it."""
    x = rng.uniform(0, 2, rows)
    return x, x + (1 + 0.5 * x) * errors.rvs(size=rows, random_state=rng)


def _slope(p: float, errors: Any = stats.norm) -> float:
    return float(1 + 0.5 * errors.ppf(p))


def _linear(formula: str, **columns: Any) -> Callable[..., Any]:
    return partial(qz.LinearQuantile, formula, pd.DataFrame(columns))


def clean(rng: Rng, errors: Any = stats.norm) -> Sample:
    x, y = _spreading(rng, 500, errors)
    return Sample(_linear("y ~ x", x=x, y=y), partial(_slope, errors=errors))


def wild_values(rng: Rng, kind: Any = qz.LinearQuantile) -> Sample:
    """The two largest errors and the smallest are a million times too large."""
    x, y = _spreading(rng, 400)
    y[np.argsort((y - x) / (1 + 0.5 * x))[[0, -2, -1]]] *= 1e6
    model = partial(kind, "y ~ x", pd.DataFrame({"x": x, "y": y}))
    return Sample(model, lambda p: 1 + 1.5 * _Z(p), {"x": [1.0]})


def long_tails(rng: Rng) -> Sample:
    """The sd of 60 groups of 100 rows, whose errors are Student's t with 1.2 degrees of freedom."""
    g = np.arange(60).repeat(100)
    x, effects = rng.normal(size=len(g)), rng.normal(size=60)
    y = x + effects[g] + 0.3 * rng.standard_t(1.2, len(g))
    return Sample(_linear("y ~ x + (1 | g)", x=x, g=g, y=y), lambda p: 1.0, "group_sd[1|g]")


def light_weights(rng: Rng) -> Sample:
    """A group of 300 rows that was sampled 200 times as densely as the other 900."""
    x = np.repeat([0, 1], [900, 300])
    model = _linear("y ~ x", x=x, y=x + rng.gumbel(size=1200))
    weighted = partial(model, weights=np.where(x, 0.005, 1))
    return Sample(weighted, lambda p: 1 + stats.gumbel_r.ppf(p), {"x": [1]})


def smooth(rng: Rng, kind: str) -> Sample:
    """A curve at its steepest point, with one x of a million, with top-coding, or endogenous."""
    x, (z, v, e) = rng.uniform(0, 3, 800), rng.normal(size=(3, 800))
    data = pd.DataFrame({"x": x, "y": np.sin(2 * x) + 0.5 * e, "z": z, "d": z + v})
    model, at = partial(qz.LinearQuantile, "y ~ s(x)"), {"x": [np.pi / 2]}
    if kind == "far":
        data.loc[0, "x"] = 1e6
    elif kind == "censored":
        data["y"] = data["y"].clip(upper=1.3)
        model = partial(qz.TobitQuantile, "y ~ s(x)", left=None, right=1.3)
    else:
        data["y"] += data["d"] + 0.5 * v
        model = partial(qz.EndogenousQuantile, "y ~ s(x) + [d ~ z]")
        at |= {"d": [0.0], "z": [0.0]}
    return Sample(partial(model, data), lambda p: 0.5 * _Z(p), at)


def brackets(rng: Rng) -> Sample:
    """Incomes in bands, of which the last three are far off and empty."""
    x, edges = rng.uniform(0, 2, 400), [15, 22, 30, 38, 46, 55, 65, 200, 1000, 5000]
    data = pd.DataFrame({"x": x, "y": np.digitize(30 + 10 * x + 9 * rng.normal(size=400), edges)})

    def model(quantile: float, **_: Any) -> Any:
        return qz.OrdinalProbit("y ~ x", data, cutpoints=edges, categories=range(11))

    return Sample(model, lambda p: 9.0, "sigma")


def censored(rng: Rng, kind: str) -> Sample:
    """About 40% of 2,000 rows are censored."""
    x = rng.uniform(-2, 2, 2000)
    y = 0.4 + 1.5 * x + (1 + 0.2 * x) * rng.normal(size=2000)
    own = rng.normal(size=2000) + 0.3 * x
    limits: dict[str, Any] = {"left": 0}
    if kind == "both":
        limits = {"left": -1.2, "right": 2.2}
    elif kind == "by row":
        limits = {"left": None, "right": own + 0.8}
    seen = y.clip(limits["left"], limits.get("right"))
    if kind == "flagged":
        seen, limits = (
            np.minimum(y, own + 0.8),
            {"censored": np.where(y > own + 0.8, "right", "none")},
        )
    model = partial(qz.TobitQuantile, "y ~ x", pd.DataFrame({"x": x, "y": seen}), **limits)
    return Sample(model, lambda p: 1.5 + 0.2 * _Z(p))


def panel(
    rng: Rng, term: str, groups: int, rows: int, errors: Any = stats.norm, left: Any = None
) -> Sample:
    """Fixed effects are related to x, and group effects are not."""
    g, (x, y) = np.arange(groups).repeat(rows), _spreading(rng, groups * rows, errors)
    effects = rng.normal(size=groups)
    if term == "C(g)":
        effects += 2 * (x.reshape(groups, rows).mean(axis=1) - 1)
    data = pd.DataFrame({"x": x, "g": g, "y": (y + effects[g]).clip(left)})
    kind = qz.LinearQuantile if left is None else partial(qz.TobitQuantile, left=left)
    return Sample(partial(kind, f"y ~ x + {term}", data), partial(_slope, errors=errors))


def heaps(rng: Rng, kind: Any = qz.LinearQuantile) -> Sample:
    """Whole numbers with an sd of 4, of which a treatment moves the unrounded ones by 0.4."""
    x = rng.integers(2, size=3000)
    y = np.round(20.3 + 0.4 * x + 4 * rng.normal(size=3000))
    return Sample(partial(kind, "y ~ x", pd.DataFrame({"x": x, "y": y})), lambda p: 0.4)


def endogenous(rng: Rng, kind: str) -> Sample:
    """The regressor x is years of school, of which half are 12, or else is skewed."""
    z, w, v, e = rng.normal(size=(4, 1500))
    x, limits = z + 0.3 * w + (v := np.exp(0.5 * v) - np.exp(0.125)), dict[str, Any]()
    if kind == "heaped":
        x = np.where(rng.random(1500) < 0.5, 12, np.round(12.5 + 1.5 * z + 3 * v))
        v = (x - 12.25 - 0.75 * z) / 2
    y = x + 0.5 * w + v + e
    if kind == "censored":
        y, limits = y.clip(-0.5), {"left": -0.5}
    if kind == "flagged":
        ends = 1 + 1.5 * rng.normal(size=1500)
        y, limits = np.minimum(y, ends), {"censored": np.where(y > ends, "right", "none")}
    data = pd.DataFrame({"x": x, "z": z, "w": w, "y": y})
    return Sample(partial(qz.EndogenousQuantile, "y ~ w + [x ~ z]", data, **limits), lambda p: 1.0)


def endogenous_panel(rng: Rng) -> Sample:
    g = np.arange(200).repeat(5)
    z, v, e, w = *rng.normal(size=(3, 1000)), rng.uniform(0, 2, 1000)
    x = z + v + 0.5 * rng.normal(size=200)[g]
    y = x + w + 0.5 * v + rng.normal(size=200)[g] + (1 + 0.5 * w) * e
    data = pd.DataFrame({"x": x, "z": z, "w": w, "g": g, "y": y})
    return Sample(
        partial(qz.EndogenousQuantile, "y ~ w + (1 | g) + [x ~ z]", data), _slope, "beta[w]"
    )


def joint_spread(rng: Rng, term: str) -> Sample:
    """The spread doubles around an age of 6, or has a log-sd of 0.5 between 60 groups."""
    age, g = rng.uniform(0, 10, 1800), np.arange(60).repeat(30)
    if term == "s(age)":
        middle, sd = np.sqrt(age), 1 + np.exp(-((age - 6) ** 2) / 4)
        at, truth = {"age": [6.0]}, lambda p: 6**0.5 + 2 * _Z(p)
    else:
        effects, sds = rng.normal(size=60), rng.lognormal(0, 0.5, 60)
        middle, sd, at, truth = (
            effects[g],
            sds[g],
            {"g": [7]},
            lambda p: effects[7] + sds[7] * _Z(p),
        )
    data = pd.DataFrame({"age": age, "g": g, "y": middle + sd * rng.normal(size=1800)})
    return Sample(partial(qz.JointQuantile, f"y ~ {term}", data), truth, at)


_SKEWED = stats.gamma(3, loc=-1.7, scale=0.6)
#: By name: how to draw a sample, and how many to draw.
DESIGNS: dict[str, tuple[Callable[[Rng], Sample], int]] = {
    "scale: three wild values": (wild_values, 200),
    "scale: three wild values, joint": (partial(wild_values, kind=qz.JointQuantile), 200),
    "scale: a group sd under long tails": (long_tails, 100),
    "scale: light weights": (light_weights, 200),
    "scale: a smooth with a far x": (partial(smooth, kind="far"), 100),
    "scale: a censored smooth": (partial(smooth, kind="censored"), 100),
    "scale: an endogenous smooth": (partial(smooth, kind="endogenous"), 60),
    "scale: far empty brackets": (brackets, 200),
    "censoring: a floor": (partial(censored, kind="floor"), 200),
    "censoring: both sides": (partial(censored, kind="both"), 200),
    "censoring: limits by row": (partial(censored, kind="by row"), 200),
    "censoring: a flag": (partial(censored, kind="flagged"), 100),
    "groups: 200 of 4": (partial(panel, term="(1 | g)", groups=200, rows=4), 100),
    "groups: 200 of 4, fixed": (partial(panel, term="C(g)", groups=200, rows=4), 100),
    "groups: 100 of 8, skewed": (
        partial(panel, term="(1 | g)", groups=100, rows=8, errors=_SKEWED),
        100,
    ),
    "groups: 100 of 8, censored": (partial(panel, term="(1 | g)", groups=100, rows=8, left=0), 100),
    "groups: 50 of 40": (partial(panel, term="(1 | g)", groups=50, rows=40), 100),
    "groups: 50 of 40, fixed": (partial(panel, term="C(g)", groups=50, rows=40), 100),
    "heaps: whole numbers": (heaps, 200),
    "heaps: whole numbers, joint": (partial(heaps, kind=qz.JointQuantile), 100),
    "endogenous: heaped": (partial(endogenous, kind="heaped"), 200),
    "endogenous: censored": (partial(endogenous, kind="censored"), 200),
    "endogenous: a flag": (partial(endogenous, kind="flagged"), 60),
    "endogenous: 200 groups of 5": (endogenous_panel, 60),
    "joint: the spread along a smooth": (partial(joint_spread, term="s(age)"), 100),
    "joint: the spread of groups": (partial(joint_spread, term="(1 | g)"), 100),
    "joint: the spread of a large factor": (partial(joint_spread, term="C(g)"), 100),
}
CLEAN: dict[str, Callable[[Rng], Sample]] = {
    "normal errors": clean,
    "skewed errors": partial(clean, errors=_SKEWED),
    "t(3) errors": partial(clean, errors=stats.t(3)),
    "20 groups of 100": partial(panel, term="(1 | g)", groups=20, rows=100),
    "endogenous": partial(endogenous, kind="plain"),
}
