"""How the latent value is observed. `eta`, the location, is an array of (draw, row)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln

from quantilezoo._numerics.kernels.intervals import standard_bounds
from quantilezoo._numerics.rows import Draws
from quantilezoo.models._parts.laws import Law


def scale_of(draws: Draws) -> np.ndarray:
    return draws["sigma"] if "sigma" in draws else np.ones(len(draws["beta"]))


class Outcome:
    """Where a latent value is not seen exactly, it is seen between two of some edges."""

    discrete = True
    free_scale = False
    free_gaps = 0

    def edges(self, draws: Draws) -> np.ndarray:
        raise NotImplementedError

    def hidden(self, y: np.ndarray) -> tuple[Any, np.ndarray]:
        """The rows that are not seen exactly, and the number of each one's lower edge."""
        raise NotImplementedError

    def log_prob(self, law: Law, eta: np.ndarray, y: np.ndarray, draws: Draws) -> np.ndarray:
        raise NotImplementedError

    def prediction(self, law: Law, eta: np.ndarray, draws: Draws) -> np.ndarray:
        """As (draw, row, what is predicted)."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, law: Law, eta: np.ndarray, draws: Draws) -> np.ndarray:
        raise NotImplementedError

    def _log_between(self, law: Law, eta: np.ndarray, codes: np.ndarray, draws: Draws) -> Any:
        lower, upper = standard_bounds(eta, codes, self.edges(draws), scale_of(draws))
        return law.log_interval(lower, upper, draws.get("gamma"))

    def _latent(self, rng: np.random.Generator, law: Law, eta: np.ndarray, draws: Draws) -> Any:
        return eta + scale_of(draws)[:, None] * law.draw(rng, eta.shape, draws.get("gamma"))


@dataclass(frozen=True)
class Continuous(Outcome):
    """As it is, or censored."""

    left: float = -np.inf
    right: float = np.inf
    discrete = False
    free_scale = True

    @property
    def censored(self) -> bool:
        return self.left > -np.inf or self.right < np.inf

    def edges(self, draws: Draws) -> np.ndarray:
        return np.array([[-np.inf, self.left, self.right, np.inf]]).repeat(len(draws["beta"]), 0)

    def hidden(self, y: np.ndarray) -> tuple[Any, np.ndarray]:
        rows = np.flatnonzero((y <= self.left) | (y >= self.right))
        return rows, 2 * (y[rows] >= self.right)

    def log_prob(self, law: Law, eta: np.ndarray, y: np.ndarray, draws: Draws) -> np.ndarray:
        found = law.log_density(y - eta, draws["sigma"], draws.get("gamma"))
        if self.censored:
            rows, codes = self.hidden(y)
            found[:, rows] = self._log_between(law, eta.take(rows, axis=1), codes, draws)
        return found

    def prediction(self, law: Law, eta: np.ndarray, draws: Draws) -> np.ndarray:
        return np.clip(eta, self.left, self.right)[..., None]

    def draw(self, rng: np.random.Generator, law: Law, eta: np.ndarray, draws: Draws) -> np.ndarray:
        return np.clip(self._latent(rng, law, eta, draws), self.left, self.right)


@dataclass(frozen=True)
class Ordinal(Outcome):
    """In an interval. One fixed cut-point fixes the scale at 1; two leave it free."""

    categories: tuple[Any, ...]
    fixed: tuple[float, ...] = (0.0,)
    #: Whether only the probability of the higher of two categories is reported.
    binary: bool = False

    @property
    def free_scale(self) -> bool:  # type: ignore[override]
        return len(self.fixed) == 2

    @property
    def free_gaps(self) -> int:  # type: ignore[override]
        return len(self.categories) - 1 - len(self.fixed)

    def edges(self, draws: Draws) -> np.ndarray:
        edges = np.empty((len(draws["beta"]), len(self.categories) + 1))
        edges[:, : 1 + len(self.fixed)], edges[:, -1] = (-np.inf, *self.fixed), np.inf
        if self.free_gaps:
            edges[:, 1 + len(self.fixed) : -1] = self.fixed[-1] + np.exp(draws["delta"]).cumsum(1)
        return edges

    def hidden(self, y: np.ndarray) -> tuple[Any, np.ndarray]:
        return slice(None), y

    def log_prob(self, law: Law, eta: np.ndarray, y: np.ndarray, draws: Draws) -> np.ndarray:
        return self._log_between(law, eta, y, draws)

    def prediction(self, law: Law, eta: np.ndarray, draws: Draws) -> np.ndarray:
        codes = range(int(self.binary), len(self.categories))
        logs = [self._log_between(law, eta, np.full(eta.shape[1], code), draws) for code in codes]
        return np.exp(np.stack(logs, axis=-1))

    def draw(self, rng: np.random.Generator, law: Law, eta: np.ndarray, draws: Draws) -> np.ndarray:
        latent = self._latent(rng, law, eta, draws)
        return np.sum([latent > cut[:, None] for cut in self.edges(draws).T[1:-1]], axis=0)


class Counts(Outcome):
    """Poisson with the mean exp(eta). It has no error law."""

    def log_prob(self, law: Law, eta: np.ndarray, y: np.ndarray, draws: Draws) -> np.ndarray:
        return y * eta - np.exp(eta) - gammaln(y + 1)

    def prediction(self, law: Law, eta: np.ndarray, draws: Draws) -> np.ndarray:
        return np.exp(eta)[..., None]

    def draw(self, rng: np.random.Generator, law: Law, eta: np.ndarray, draws: Draws) -> np.ndarray:
        return rng.poisson(np.exp(eta))
