"""A regression's posterior for batches of proposals, in coordinates that make it nearly normal."""

import copy
import time
from functools import cached_property

import numpy as np

from quantilezoo._messages import InputError
from quantilezoo._numerics.approximation import approximate
from quantilezoo._numerics.layout import end_to_end
from quantilezoo._numerics.rows import Draws
from quantilezoo._numerics.t_mixture import TMixture
from quantilezoo._parts.density import as_draws
from quantilezoo._parts.parameters import Term
from quantilezoo._parts.regression import Regression
from quantilezoo.custom_steps.internal import Point, Target, pick

#: Past this many parameters the mode is not searched for.
MOST_PARAMETERS = 300


class Posterior(Target):
    """The parameters' log posterior, with the latent variables of the Gibbs sweep integrated out.

    Those that cannot be integrated out, such as a Dirichlet process's clusters, are conditioned on.
    Each parameter has its own unconstrained coordinate, such as a log, and the parts' transforms
    then remove strong dependence. `sharp` transforms also undo funnels, which suits a random walk
    but not a normal approximation. With more than `most` parameters, or with a part that has no
    useful mode, the covariance is taken as diagonal, so that a random walk moves only its own
    coordinates.
    """

    def __init__(self, r: Regression, most: int = MOST_PARAMETERS, sharp: bool = False) -> None:
        self.regression, self.search_seconds = r, 0.0
        self.slices = end_to_end({name: each.guess.size for name, each in r.parameters.items()})
        self._transforms = [own for part in r.parts if (own := part.transform(r, sharp))]
        self._modes = dict[tuple[str, ...], tuple[np.ndarray, TMixture]]()
        self._given = next(filter(None, (part.conditioned(r) for part in r.parts)), None)
        self.conditional = self._given is not None
        #: Whether a mode means anything, and a proposal at it could be accepted.
        self.searchable = all(p.has_mode for p in r.parts) and r.size <= min(most, r.total / 2)

    def decode(self, u: np.ndarray) -> tuple[Draws, np.ndarray]:
        """The parameters at (draw, coordinate), and the log Jacobian of the map."""
        draws, total = {}, np.zeros(len(u))
        for name, where in self.slices.items():
            each = self.regression.parameters[name]
            draws[name], jacobian = each.decode(u[:, where] if each.shape else u[:, where.start])
            total += jacobian
        for transform in self._transforms:
            changes, jacobian = transform.decode(draws)
            draws |= changes
            total += jacobian
        return draws, total

    def encode(self, draws: Draws) -> np.ndarray:
        for transform in reversed(self._transforms):
            draws = draws | transform.encode(draws)
        parameters = self.regression.parameters.items()
        return np.column_stack([each.encode(draws[name]) for name, each in parameters])

    def given(self, point: Point) -> "Posterior":
        if self._given is None:
            return self
        found = copy.copy(self)
        found._given = self._given.given(point)
        return found

    def log_density(self, u: np.ndarray) -> np.ndarray:
        r, given = self.regression, self._given
        with np.errstate(all="ignore"):
            draws, total = self.decode(u)
            data = given.log_likelihood(draws) if given else r.log_likelihood(draws, r.distinct[0])
            total += r.log_prior(draws) + data
        return np.where(np.isfinite(total), total, -np.inf)

    def coordinates(self, point: Point) -> np.ndarray:
        return self.encode({name: np.asarray(point[name])[None] for name in self.slices})[0]

    def values(self, u: np.ndarray) -> Point:
        with np.errstate(all="ignore"):
            draws = self.decode(u)[0]
        return draws | self._given.following(draws) if self._given else draws

    def _centre_and_sd(self) -> tuple[np.ndarray, np.ndarray]:
        """A first guess at the posterior's centre, and at each coordinate's sd."""
        parameters = self.regression.parameters
        centre = self.encode(as_draws({name: each.guess for name, each in parameters.items()}))[0]
        sds = np.full(len(centre), min(0.3, 2 / np.sqrt(self.regression.total)))
        for name in (name for name, each in parameters.items() if each.whitened):
            sds[self.slices[name]] = 1.0
        return centre, sds

    def _search(self, at: np.ndarray) -> TMixture:
        """The modes of the coordinates `at`, with the others held at their guesses."""
        centre, sds = self._centre_and_sd()

        def log_density(some: np.ndarray) -> np.ndarray:
            filled = np.tile(centre, (len(some), 1))
            filled[:, at] = some
            return self.log_density(filled)

        parameters = self.regression.parameters.items()
        shapes = np.isin(at, [self.slices[n].start for n, each in parameters if each.two_modes])
        restarts = [(int(k), value) for k in np.flatnonzero(shapes) for value in (-1.2, 1.2)]
        return approximate(log_density, centre[at], np.diag(sds[at]), restarts)

    def modes(self, names: tuple[str, ...]) -> tuple[np.ndarray, TMixture]:
        """Those parameters' coordinates, without any levels of a factor, and their modes."""
        if names not in self._modes:
            r, found = self.regression, []
            for each in map(r.parameters.__getitem__, names):
                own = each.design(r.rows).at if isinstance(each, Term) else slice(None)
                found.append(np.r_[self.slices[each.name]][own])
            self._modes[names] = (at := np.concatenate(found)), self._search(at)
        return self._modes[names]

    @cached_property
    def approximation(self) -> TMixture:
        started = time.perf_counter()
        found = self._search(np.arange(self.regression.size))
        self.search_seconds = time.perf_counter() - started
        return found

    def covariance_with(self, some: np.ndarray) -> np.ndarray:
        if self.searchable:
            return super().covariance_with(some)
        sds = self._centre_and_sd()[1]
        return (some[:, None] == np.arange(len(sds))) * sds**2

    def dispersed(self, rng: np.random.Generator, chain: int) -> Point:
        """A start about twice as far out as a posterior draw. Chains take the modes in turn."""
        noise = rng.standard_normal(self.regression.size)
        if self.searchable:
            which = chain % len(self.approximation.weights)
            centre, noise = self.approximation.means[which], self.approximation.roots[which] @ noise
        else:
            centre, sds = self._centre_and_sd()
            noise *= sds
        candidates = centre + np.outer(2.0 ** -np.arange(-1, 7), noise)
        logs = self.log_density(candidates)
        # Far from normality the density can collapse that far out, so a nearer start is used.
        return pick(self.values(candidates), int(np.argmax(logs > logs[-1] - 10 * len(noise) - 20)))

    def mean(self, draws: Draws) -> Draws:
        """The posterior mean as a batch of one draw.

        On a curved ridge it is taken in these coordinates, so that it stays on the ridge.
        """
        parts = self.regression.parts
        if self.regression.law.curved:
            found = self.decode(self.encode(draws).mean(axis=0)[None])[0]
        else:
            found = {name: draws[name].mean(axis=0)[None] for name in self.slices}
        return found | {k: v for part in parts for k, v in part.mean_measure(draws).items()}

    def require_normalised(self) -> None:
        """Refuse if the marginal likelihood is undefined, or beyond importance sampling."""
        r = self.regression
        if flat := [name for name, each in r.parameters.items() if each.improper]:
            raise InputError(
                f"The marginal likelihood is undefined under the flat prior on {flat[0]}. "
                "Use a proper prior, or compare by criteria()."
            )
        if parts := [part.title for part in r.parts if part.measure or not part.has_mode]:
            raise InputError(
                f"The marginal likelihood is not supported with {parts[0]}. Use criteria()."
            )
