"""The update of the effects on the rows' log scales, and of their sds, given all else.

A row's information on its log scale hardly depends on the parameters. So one step of Fisher scoring
gives a nearly exact normal proposal (Gamerman, 1997). An sd moves once with its effects held, and
once with their ratios to it held (Yu and Meng, 2011).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from quantilezoo._parts.laws.joint.scales import EFFECT, SD, Scales
from quantilezoo._parts.laws.joint.walks import RandomWalk
from quantilezoo.custom_steps.internal import Point, Stats, Step

#: A row's information: it is 1.43 under a logistic law, and 2 under a normal one.
_INFORMATION = 1.8
#: No proposal is centred further off than so many of its sds.
_FURTHEST = 4.0

#: From the rows' log scales to their weighted log-likelihoods and their derivatives.
ScaleLikelihood = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class _ScaledRows(NamedTuple):
    logs: np.ndarray
    likelihoods: np.ndarray
    scores: np.ndarray


class _Proposal(NamedTuple):
    """A normal proposal, which goes the share `reach` of the way to where scoring points."""

    precision: np.ndarray
    reach: float

    def _centre(self, value: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        most = _FURTHEST / np.sqrt(self.precision)
        return value + self.reach * np.clip(gradient / self.precision, -most, most)

    @property
    def _sd(self) -> np.ndarray:
        return np.sqrt(self.reach * (2 - self.reach) / self.precision)

    def draw(self, rng: np.random.Generator, value: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return rng.normal(self._centre(value, gradient), self._sd)

    def log_density(self, to: np.ndarray, value: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return -np.square((to - self._centre(value, gradient)) / self._sd) / 2


@dataclass(kw_only=True, eq=False, repr=False)
class ScaleStep(Step):
    name = "scale_effects"
    scales: Scales
    #: The rows' levels and basis functions, from `Scales.table`, and their weights.
    table: np.ndarray
    count: np.ndarray
    likelihood: Callable[[Point], ScaleLikelihood]
    #: The prior of the log spreads.
    walk: RandomWalk

    def _proposal(self, precision: np.ndarray) -> _Proposal:
        """Short steps are mixed in, for errors whose information is far from the guess."""
        return _Proposal(precision, min(1.0, 1.5 * self.rng.random() + 0.02))

    def _accepts(self, ratio: np.ndarray) -> np.ndarray:
        return ratio > -self.rng.exponential(size=np.shape(ratio))

    def _move_effects(
        self, at: ScaleLikelihood, here: _ScaledRows, design: np.ndarray, old: np.ndarray, sd: float
    ) -> tuple[_ScaledRows, np.ndarray]:
        """A smooth's effects are accepted together, and a factor's level by level."""
        smooth = design.ndim == 2

        def totals(values: np.ndarray, power: int = 1) -> np.ndarray:
            return values @ design**power if smooth else np.bincount(design, values, len(old))

        proposal = self._proposal(_INFORMATION * totals(self.count, 2) + sd**-2)
        new = proposal.draw(self.rng, old, forth := totals(here.scores) - old / sd**2)
        logs = here.logs + (design @ (new - old) if smooth else (new - old)[design])
        there = _ScaledRows(logs, *at(logs))
        ratios = (old**2 - new**2) / (2 * sd**2) - proposal.log_density(new, old, forth)
        ratios += proposal.log_density(old, new, totals(there.scores) - new / sd**2)
        if smooth:
            taken = self._accepts(ratios.sum() + (there.likelihoods - here.likelihoods).sum())
            return (there, new) if taken else (here, old)
        taken = self._accepts(ratios + totals(there.likelihoods - here.likelihoods))
        return _ScaledRows(*np.where(taken[design], there, here)), np.where(taken, new, old)

    def _prior_ratio(self, sds: np.ndarray, number: int, new: float) -> float:
        both = np.array([sds, np.where(np.arange(len(sds)) == number, new, sds)])
        return float(np.diff(self.scales.sds.log_prior(both))[0])

    def _rescale(
        self,
        at: ScaleLikelihood,
        here: _ScaledRows,
        shape: np.ndarray,
        sds: np.ndarray,
        number: int,
    ) -> tuple[_ScaledRows, float]:
        """Move an sd, where its term adds `shape` times the sd to the rows' log scales."""
        proposal, old = self._proposal(_INFORMATION * self.count @ shape**2 + 4.0), sds[number]
        if (new := float(proposal.draw(self.rng, old, forth := here.scores @ shape))) <= 0:
            return here, old
        logs = here.logs + (new - old) * shape
        there = _ScaledRows(logs, *at(logs))
        ratio = (there.likelihoods - here.likelihoods).sum() + self._prior_ratio(sds, number, new)
        ratio += proposal.log_density(old, np.array(new), there.scores @ shape)
        ratio -= proposal.log_density(np.array(new), old, forth)
        return (there, new) if self._accepts(ratio) else (here, old)

    def _common_shift(self, spread: np.ndarray, effects: np.ndarray, sd: float) -> float:
        """Draw a shift to add to all of a factor's effects, and to take off the log spreads.

        It changes no row's likelihood, so only the two priors matter.
        """
        middle = self.walk.middle_precision.sum(axis=0)
        precision = middle.sum() + len(effects) / sd**2
        linear = middle @ (np.log(spread) - self.walk.mean) - effects.sum() / sd**2
        return self.rng.normal(linear / precision, precision**-0.5)

    @np.errstate(all="ignore")
    def update(self, point: Point) -> tuple[Point, Stats]:
        effects, sds, spread = point[EFFECT].copy(), point[SD].copy(), point["spread"]
        at, designs = self.likelihood(point), self.scales.designs(self.table)
        logs = self.scales.logs(effects, self.table)
        here = _ScaledRows(logs, *at(logs))
        for k, (place, design) in enumerate(zip(self.scales.places, designs, strict=True)):
            here, own = self._move_effects(at, here, design, effects[place], sds[k])
            new = np.sqrt(own @ own / self.rng.chisquare(len(own)))
            if self._accepts(np.log(new / sds[k]) + self._prior_ratio(sds, k, new)):
                sds[k] = new
            standard = own / sds[k]
            shape = design @ standard if design.ndim == 2 else standard[design]
            here, sds[k] = self._rescale(at, here, shape, sds, k)
            effects[place] = sds[k] * standard
        for term, place, sd in zip(self.scales.terms, self.scales.places, sds, strict=True):
            if not term.is_smooth:
                effects[place] += (shift := self._common_shift(spread, effects[place], sd))
                spread = spread * np.exp(-shift)
        return {EFFECT: effects, SD: sds, "spread": spread}, {}
