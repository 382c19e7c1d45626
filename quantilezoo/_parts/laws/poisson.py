"""Poisson counts with a log link, sampled by way of their waiting times."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from quantilezoo._limits import MAX_ARRIVALS
from quantilezoo._messages import Argument, Column, InputError, Message
from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.density import Gradient
from quantilezoo._parts.graph import Distribution, Graph
from quantilezoo._parts.guess import Guess, least_squares
from quantilezoo._parts.regression import Law, Regression
from quantilezoo._parts.updates import Latent, NormalForm, Sweep, Update
from quantilezoo._warnings import warn
from quantilezoo.custom_steps._kernels import arrivals
from quantilezoo.custom_steps.internal import Point, PoissonArrivals

#: A prior with heavy tails can draw a mean whose counts no 64-bit integer holds. They stop here.
_LARGEST_LOG_MEAN = 43.0


def _owners(counts: np.ndarray) -> np.ndarray:
    """The row of each waiting time. A row has one more than it has events."""
    return np.repeat(np.arange(len(counts)), counts.astype(np.int64) + 1)


class PoissonCounts(Law):
    title, predicts = "Poisson counts", "mean"
    discrete, exact_form, quick_sweep = True, False, False

    def guess(self, rows: Rows, basis: Basis) -> Guess:
        """Iteratively reweighted least squares, with counts padded so that it cannot run away."""
        offset = rows.offset if "offset" in rows else np.zeros(len(rows))
        padded = rows.y + 0.01 * min(rows.y.mean(), 1.0) + 1e-6
        mu = np.log(padded + 0.5)
        for _ in range(30):
            mean = np.exp(mu)
            beta = least_squares(rows.x, basis, mu - offset + padded / mean - 1, mean)
            move = rows.x @ beta + offset - mu
            mu = mu + np.clip(move, -2, 2)
            if abs(move).max() < 1e-6:
                break
        centre = np.log(padded.sum()) - np.logaddexp.reduce(offset)
        return Guess(beta, float(centre), 1.0, np.exp(mu))

    def log_density(self, y: np.ndarray, mu: np.ndarray, draws: Draws) -> np.ndarray:
        return y * mu - np.exp(mu) - gammaln(y + 1)

    def log_rows(self, y: np.ndarray, mu: np.ndarray, point: Point) -> np.ndarray:
        return y * mu - np.exp(mu)

    def gradient(
        self, y: np.ndarray, mu: np.ndarray, point: Point, count: np.ndarray, bandwidth: float
    ) -> Gradient:
        mean = np.exp(mu)
        return Gradient((y * mu - mean) @ count, (y - mean) * count, {})

    def draw(self, rng: np.random.Generator, mu: np.ndarray, draws: Draws) -> np.ndarray:
        return rng.poisson(np.exp(mu))

    def guessed_location(self, y: np.ndarray) -> np.ndarray:
        return np.log(y + 0.5)

    def prediction(self, mu: np.ndarray) -> np.ndarray:
        return np.exp(mu)

    def sides(self, y: np.ndarray) -> np.ndarray:
        return -1 * (y == 0)

    def dispersion(self, r: Regression, means: Draws) -> float:
        mean, spare = np.exp(r.location(means)), len(r.rows) - r.size
        pearson = np.square(r.rows.y - mean) / np.maximum(mean, np.finfo(float).tiny)
        return max(1.0, float(pearson @ r.rows.mass) / spare) if spare > 0 else 1.0

    def describe(self, r: Regression) -> dict[str, str]:
        return {"likelihood": "Poisson, log link"}

    def check(self, r: Regression) -> None:
        if len(r.terms) == 1:  # The guess at any effects is too poor to judge by.
            self._warn_of_dispersion(r, np.asarray(r.guess.information))

    def check_fit(self, r: Regression, means: Draws) -> None:
        if len(r.terms) > 1:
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

    # The sweep. Minus the log of a waiting time is the location plus a Gumbel error, which a normal
    # mixture approximates (Frühwirth-Schnatter and Wagner, 2006).

    def latents(self, r: Regression, auto: bool) -> dict[str, Latent]:
        if (total := int((r.rows.y + 1).sum())) > MAX_ARRIVALS:
            raise InputError(
                f"The Gibbs sweep needs a waiting time for every event, {total:,} here, and the "
                f"limit is {MAX_ARRIVALS:,}. Use ",
                Argument("sampler", "auto"),
                " without ",
                Argument("keep_latent"),
                ". Its cost then ignores the counts.",
            )
        return {"arrivals": Latent(np.zeros(total)), "components": Latent(np.zeros(total, int))}

    def updates(self, r: Regression, sweep: Sweep) -> list[Update]:
        variables = [sweep.model["arrivals"], sweep.model["components"]]
        return [Update(PoissonArrivals(variables, counts=r.rows.y, eta=r.location))]

    def normal_form(self, r: Regression) -> NormalForm:
        owner = _owners(r.rows.y)

        def precision(point: Point) -> np.ndarray:
            return np.bincount(owner, 1 / arrivals.VARIANCES[point["components"]])

        def response(point: Point) -> np.ndarray:
            components = point["components"]
            errors = point["arrivals"] - arrivals.MEANS[components]
            return np.bincount(owner, errors / arrivals.VARIANCES[components]) / precision(point)

        def correction(point: Point) -> float:
            return arrivals.mixture_log_error(point["arrivals"] - r.location(point)[owner])

        return NormalForm(response, precision, ["arrivals", "components"], correction)

    def distribution(self, graph: Graph) -> Distribution:
        mu = graph.location if graph.nuts else pt.minimum(graph.location, _LARGEST_LOG_MEAN)
        return Distribution(pm.Poisson, {"mu": pt.exp(mu)})

    def augment(self, r: Regression, graph: Graph) -> None:
        """Exact waiting times. A component's law given its error only serves the proposal."""
        sizes, owner = r.rows.y.astype(int) + 1, _owners(r.rows.y)
        times = pm.Gumbel("arrivals", graph.location[owner], 1.0, shape=len(owner))
        errors = (times - graph.location[owner])[:, None]
        odds = arrivals.LOG_FACTORS - (errors - arrivals.MEANS) ** 2 / (2 * arrivals.VARIANCES)
        pm.Categorical("components", logit_p=odds, shape=len(owner))
        waits = pt.exp(-times)
        total = pt.inc_subtensor(pt.zeros(len(sizes))[owner], waits)
        last = waits[np.cumsum(sizes) - 1]
        pm.Potential("y", pt.switch((total - last <= 1) & (total >= 1), 0.0, -np.inf))
