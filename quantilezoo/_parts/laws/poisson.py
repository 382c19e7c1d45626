"""Poisson counts with a log link, sampled by way of their waiting times."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from quantilezoo._limits import MAX_ARRIVALS
from quantilezoo._messages import Argument, Column, InputError, Message
from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.kernels import arrivals
from quantilezoo._numerics.kernels.slopes import poisson_logs
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.graph import Distribution, Graph
from quantilezoo._parts.guess import Guess, least_squares
from quantilezoo._parts.laws.base import Law
from quantilezoo._parts.part import Latent, NormalForm, Sweep, Update
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.slopes import Slopes
from quantilezoo._warnings import warn
from quantilezoo.custom_steps.internal import Point, PoissonArrivals, Recentring

#: Under "auto", larger counts get no waiting times.
_SMALL_COUNT = 10
#: A prior with heavy tails can draw a mean whose counts no 64-bit integer holds. They stop here.
_LARGEST_LOG_MEAN = 43.0


def _is_small(y: np.ndarray, auto: bool) -> np.ndarray:
    return y <= (_SMALL_COUNT if auto else np.inf)


class _StandIn:
    """A normal approximation to the Poisson likelihood, and the correction for its error.

    Small counts get waiting times. The others, whose likelihood is nearly normal already, get its
    quadratic around the point's `expansion`, so their cost does not grow with them.
    """

    def __init__(self, r: Regression, auto: bool) -> None:
        self.regression, small = r, _is_small(r.rows.y, auto)
        self.owner = np.repeat(np.flatnonzero(small), r.rows.y[small].astype(np.int64) + 1)
        self.large = np.flatnonzero(~small)
        self.counts = r.rows.y[self.large]

    def _by_row(self, point: Point, of_times: bool) -> np.ndarray:
        """Each row's precision, or that times its response, from its waiting times."""
        size = len(self.regression.rows)
        if not len(self.owner):
            return np.zeros(size)
        components = point["components"]
        values = point["arrivals"] - arrivals.MEANS[components] if of_times else 1.0
        return np.bincount(self.owner, values / arrivals.VARIANCES[components], size)

    def _quadratic(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        centre = point["expansion"] if len(self.large) else np.zeros(0)
        mean = np.exp(centre)
        return mean, centre + self.counts / mean - 1

    def precision(self, point: Point) -> np.ndarray:
        found = self._by_row(point, of_times=False)
        found[self.large] = self._quadratic(point)[0]
        return found

    def response(self, point: Point) -> np.ndarray:
        found = self._by_row(point, of_times=True) / self.precision(point)
        found[self.large] = self._quadratic(point)[1]
        return found

    def correction(self, point: Point) -> float:
        if len(self.large) and not point["corrected"]:
            return 0.0
        eta, (mean, working) = self.regression.location(point), self._quadratic(point)
        large = eta[self.large]
        with np.errstate(over="ignore"):
            total = self.counts @ large - np.exp(large).sum() + mean @ (large - working) ** 2 / 2
        if len(self.owner):
            total += arrivals.mixture_log_error(point["arrivals"] - eta[self.owner])
        return float(total)


class Poisson(Law):
    title, predicts = "Poisson counts", "mean"
    discrete, exact_form, differentiable = True, False, True

    def guess(self, rows: Rows, basis: Basis) -> Guess:
        """Iteratively reweighted least squares, with counts padded so that it cannot run away."""
        offset = rows.offset if "offset" in rows else np.zeros(len(rows))
        padded = rows.y + 0.01 * min(rows.y.mean(), 1.0) + 1e-6
        eta = np.log(padded + 0.5)
        for _ in range(30):
            mean = np.exp(eta)
            beta = least_squares(rows.x, basis, eta - offset + padded / mean - 1, mean)
            move = rows.x @ beta + offset - eta
            eta = eta + np.clip(move, -2, 2)
            if abs(move).max() < 1e-6:
                break
        centre = np.log(padded.sum()) - np.logaddexp.reduce(offset)
        return Guess(beta, float(centre), 1.0, np.exp(eta))

    def log_density(self, y: np.ndarray, eta: np.ndarray, draws: Draws) -> np.ndarray:
        return y * eta - np.exp(eta) - gammaln(y + 1)

    def log_rows(self, y: np.ndarray, eta: np.ndarray, point: Point) -> np.ndarray:
        return poisson_logs(y, eta, np.exp(eta))

    def slopes(self, y: np.ndarray, eta: np.ndarray, point: Point, count: np.ndarray) -> Slopes:
        mean = np.exp(eta)
        return Slopes(float(poisson_logs(y, eta, mean) @ count), (y - mean) * count, {})

    def draw(self, rng: np.random.Generator, eta: np.ndarray, draws: Draws) -> np.ndarray:
        return rng.poisson(np.exp(eta))

    def rough_location(self, y: np.ndarray) -> np.ndarray:
        return np.log(y + 0.5)

    def prediction(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(eta)

    def sides(self, y: np.ndarray) -> np.ndarray:
        return -1 * (y == 0)

    def dispersion(self, r: Regression, means: Draws) -> float:
        mean, spare = np.exp(r.location(means)), len(r.rows) - r.size
        pearson = np.square(r.rows.y - mean) / np.maximum(mean, np.finfo(float).tiny)
        return max(1.0, float(pearson @ r.rows.mass) / spare) if spare > 0 else 1.0

    def describe(self, r: Regression) -> dict[str, str]:
        return {"likelihood": "Poisson, log link"}

    def check(self, r: Regression) -> None:
        if not r.hierarchies:  # The guess at their effects is too rough to judge by.
            self._warn_of_dispersion(r, np.asarray(r.guess.information))

    def check_fit(self, r: Regression, means: Draws) -> None:
        if r.hierarchies:
            self._warn_of_dispersion(r, np.exp(r.location(means)))

    def _warn_of_dispersion(self, r: Regression, mean: np.ndarray) -> None:
        # Shrunken effects use up few degrees of freedom, and none are counted for them.
        spare = len(r.rows) - r.rows.x.shape[1]
        ratio = float((r.rows.y - mean) ** 2 / mean @ r.rows.mass / max(spare, 1))
        if spare >= 5 and ratio > max(1.25, 1 + 4 * np.sqrt((2 + 1 / mean.mean()) / spare)):
            problem = (
                f" is overdispersed: its variance is about {ratio:.1f} times its mean, where "
                "Poisson has 1. The robust intervals allow for that. The criteria, any inclusion "
                "probabilities and simulated counts take the Poisson law at its word."
            )
            warn(Message(Column(r.response), problem))

    def latents(self, r: Regression, auto: bool) -> dict[str, Latent]:
        small = _is_small(r.rows.y, auto)
        if (total := int((r.rows.y[small] + 1).sum())) > MAX_ARRIVALS and not auto:
            raise InputError(
                f"The Gibbs sweep needs a waiting time for every event, {total:,} here, and the "
                f"limit is {MAX_ARRIVALS:,}. Use ",
                Argument("sampler", "auto"),
                ", whose cost ignores the counts.",
            )
        times = {"arrivals": Latent(np.zeros(total)), "components": Latent(np.zeros(total, int))}
        found = times if total else {}
        if not small.all():
            # The expansion starts at the rough estimate, which ignores the prior.
            starts = {"expansion": np.log(r.guess.information)[~small], "corrected": np.array(1.0)}
            found |= {name: Latent(start, True, "never") for name, start in starts.items()}
        return found

    def updates(self, sweep: Sweep) -> list[Update]:
        r, model, found = sweep.regression, sweep.model, []
        if (small := _is_small(r.rows.y, sweep.auto)).any():
            variables, counts = [model["arrivals"], model["components"]], r.rows.y[small]
            step = PoissonArrivals(variables, counts=counts, eta=lambda p: r.location(p)[small])
            found.append(Update(step))
        if not small.all():
            variables = [model["expansion"], model["corrected"]]
            recentring = Recentring(variables, eta=lambda p: r.location(p)[~small])
            found.append(Update(recentring, always=True))
        return found

    def normal_form(self, r: Regression, auto: bool) -> NormalForm:
        form = _StandIn(r, auto)
        reads = ["arrivals", "components"] * bool(len(form.owner))
        reads += ["expansion", "corrected"] * bool(len(form.large))
        return NormalForm(form.response, form.precision, reads, form.correction)

    def distribution(self, graph: Graph) -> Distribution:
        eta = graph.location if graph.nuts else pt.minimum(graph.location, _LARGEST_LOG_MEAN)
        return Distribution(pm.Poisson, {"mu": pt.exp(eta)})

    def augment(self, r: Regression, graph: Graph) -> None:
        """Exact waiting times. A component's law given its error only serves the proposal."""
        sizes = r.rows.y.astype(int) + 1
        owner = np.repeat(np.arange(len(sizes)), sizes)
        times = pm.Gumbel("arrivals", graph.location[owner], 1.0, shape=len(owner))
        errors = (times - graph.location[owner])[:, None]
        odds = arrivals.LEVELS - (errors - arrivals.MEANS) ** 2 / (2 * arrivals.VARIANCES)
        pm.Categorical("components", logit_p=odds, shape=len(owner))
        waits = pt.exp(-times)
        total = pt.inc_subtensor(pt.zeros(len(sizes))[owner], waits)
        last = waits[np.cumsum(sizes) - 1]
        pm.Potential("y", pt.switch((total - last <= 1) & (total >= 1), 0.0, -np.inf))
