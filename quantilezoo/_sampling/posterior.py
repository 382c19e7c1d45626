"""A regression's posterior with its latent variables integrated out."""

import copy
import time
from functools import cached_property

import numpy as np

from quantilezoo._messages import InputError
from quantilezoo._numerics.approximation import approximate
from quantilezoo._numerics.indexed import indexed
from quantilezoo._numerics.rows import Draws
from quantilezoo._numerics.t_mixture import TMixture
from quantilezoo._parts.parameters import Coefficients
from quantilezoo._parts.regression import Regression
from quantilezoo._sampling.coordinates import Coordinates
from quantilezoo.custom_steps.internal import Point, Target

#: Past this many parameters the mode is not searched for.
MOST_PARAMETERS = 300


class Posterior(Target):
    """The parameters' log posterior, conditional on any latent variables that a part has `held`.

    Where a part's density is not exact, the covariance is taken as diagonal, so that no step that
    uses the density moves that part's coefficients.
    """

    def __init__(self, r: Regression, most: int = MOST_PARAMETERS, sharp: bool = False) -> None:
        self.regression, self.map, self.search_seconds = r, Coordinates(r, sharp), 0.0
        self.most, self._modes = most, dict[tuple[str, ...], tuple[np.ndarray, TMixture]]()
        self.slices = self.map.slices
        holders = {part.title: held for part in r.parts if (held := part.held(r))}
        if len(holders) > 1:
            raise InputError(f"A model cannot have both {' and '.join(holders)}.")
        self.held, self.conditional = next(iter(holders.values()), None), bool(holders)

    @property
    def searchable(self) -> bool:
        """Whether a mode means anything, and a proposal at it could be accepted."""
        r = self.regression
        plain = all(part.exact_density and part.has_mode for part in r.parts)
        return plain and r.size <= min(self.most, r.total / 2)

    def given(self, point: Point) -> "Posterior":
        if self.held is None:
            return self
        found = copy.copy(self)
        found.held = self.held.given(point)
        return found

    def log_density(self, u: np.ndarray) -> np.ndarray:
        r, held = self.regression, self.held
        with np.errstate(all="ignore"):
            draws, total = self.map.decode(u)
            data = held.log_likelihood(draws) if held else r.log_likelihood(draws, r.distinct[0])
            total += r.log_prior(draws) + data
        return np.where(np.isfinite(total), total, -np.inf)

    def encode(self, draws: Draws) -> np.ndarray:
        return self.map.encode(draws)

    def coordinates(self, point: Point) -> np.ndarray:
        return self.encode({name: np.asarray(point[name])[None] for name in self.slices})[0]

    def values(self, u: np.ndarray) -> Point:
        with np.errstate(all="ignore"):
            draws = self.map.decode(u)[0]
        return draws | self.held.following(draws) if self.held else draws

    @property
    def _restarts(self) -> list[tuple[int, float]]:
        """A coordinate and its value, for each side on which a mode may lie."""
        shapes = [name for name, each in self.regression.parameters.items() if each.two_modes]
        return [(self.slices[name].start, value) for name in shapes for value in (-1.2, 1.2)]

    def _search(self, names: tuple[str, ...]) -> tuple[np.ndarray, TMixture]:
        (centre, spread), r = self.map.rough(), self.regression
        # The many levels of a factor stay at their guesses.
        own = (
            indexed(k.x).at if isinstance(k := r.parameters[n], Coefficients) else slice(None)
            for n in names
        )
        at = np.concatenate([np.r_[self.slices[n]][k] for n, k in zip(names, own, strict=True)])

        def filled(some: np.ndarray) -> np.ndarray:
            found = np.tile(centre, (len(some), 1))
            found[:, at] = some
            return found

        restarts = [(int(np.argmax(at == k)), value) for k, value in self._restarts if k in at]
        root = np.diag(spread[at])
        return at, approximate(lambda u: self.log_density(filled(u)), centre[at], root, restarts)

    def modes(self, names: tuple[str, ...]) -> tuple[np.ndarray, TMixture]:
        """Those parameters' coordinates, and their modes with all else held at its guess."""
        if names not in self._modes:
            self._modes[names] = self._search(names)
        return self._modes[names]

    @cached_property
    def approximation(self) -> TMixture:
        centre, spread = self.map.rough()
        started = time.perf_counter()
        found = approximate(self.log_density, centre, np.diag(spread), self._restarts)
        self.search_seconds = time.perf_counter() - started
        return found

    def covariance_with(self, some: np.ndarray) -> np.ndarray:
        if self.searchable:
            return super().covariance_with(some)
        spread = self.map.rough()[1]
        return (some[:, None] == np.arange(len(spread))) * spread**2

    def dispersed(self, rng: np.random.Generator, chain: int) -> Point:
        """A start about twice as far out as a posterior draw. Chains take the modes in turn."""
        noise = rng.standard_normal(self.regression.size)
        if self.searchable:
            which = chain % len(self.approximation.weights)
            centre, noise = self.approximation.means[which], self.approximation.roots[which] @ noise
        else:
            centre, spread = self.map.rough()
            noise *= spread
        candidates = centre + np.outer(2.0 ** -np.arange(-1, 7), noise)
        heights = self.log_density(candidates)
        # Far from normality the density can collapse that far out, so a nearer start is used.
        best = np.argmax(heights > heights[-1] - 10 * len(noise) - 20)
        return {name: value[best, ...] for name, value in self.values(candidates).items()}

    def mean(self, draws: Draws) -> Draws:
        """The posterior mean as a batch of one draw.

        On a curved ridge it is taken in the straightened coordinates, so that it stays on the
        ridge.
        """
        parts = self.regression.parts
        if any(part.curved for part in parts):
            found = self.map.decode(self.encode(draws).mean(axis=0)[None])[0]
        else:
            found = {name: draws[name].mean(axis=0)[None] for name in self.slices}
        return found | {k: v for part in parts for k, v in part.mean_measure(draws).items()}

    def require_normalised(self) -> None:
        """Refuse if the density does not integrate to the marginal likelihood."""
        r = self.regression
        if flat := [name for name, each in r.parameters.items() if each.improper]:
            raise InputError(
                f"The marginal likelihood is undefined under the flat prior on {flat[0]}. "
                "Use a proper prior, or compare by criteria()."
            )
        if parts := [
            part.title
            for part in r.parts
            if part.measure or not (part.exact_density and part.normalised) or part in r.hierarchies
        ]:
            raise InputError(
                f"The marginal likelihood is not supported with {parts[0]}. Use criteria()."
            )
