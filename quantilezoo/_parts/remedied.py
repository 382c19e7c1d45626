"""Asymmetric Laplace regressions with the remedies that their data need.

There are three. The likelihood may be raised to a power, the learning rate, which calibrates the
posterior's spread. Rows whose quantile is censored may be left out (Chernozhukov and Hong, 2002).
And the check loss of a value that many rows share may be averaged over its rounding.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.first_fit import FirstFit
from quantilezoo._parts.guess import Guess
from quantilezoo._parts.heaps import heap_widths
from quantilezoo._parts.outcomes.check_loss import CheckLoss
from quantilezoo._parts.outcomes.uncensored import Uncensored
from quantilezoo._parts.prior_choice import PriorChoice, Remedies
from quantilezoo._parts.regression import Ingredients, Law, Regression
from quantilezoo._parts.reported import Reported
from quantilezoo._parts.terms.hierarchy import Hierarchy
from quantilezoo._warnings import counted

#: The weight of a row that is left out. At zero, the Gibbs sweep would divide by it.
_LEFT_OUT = 1e-12
#: No remedy at all.
NONE = Remedies(1.0, b"", 0.0)


def with_remedies(given: Ingredients, every: Sequence[Remedies]) -> Ingredients:
    """The rows with `kept`, which has a column for each quantile, and `half`, a heap's half-width.

    The quantiles must share their rows, since the robust covariance takes them all in one pass.
    """
    rows, count = given.rows, len(given.rows)
    if any(each.kept for each in every):
        bits = (np.frombuffer(each.kept or b"\xff" * count, np.uint8) for each in every)
        rows = rows.having(kept=np.column_stack([np.unpackbits(k, count=count) for k in bits]))
    if heap := max(each.heap for each in every):
        rows = rows.having(half=heap_widths(rows.y, given.outcome.sides(rows.seen), heap))
    return given._replace(rows=rows)


class Remedied(Regression):
    """A regression whose `pointwise` likelihood is the published one, and `working` the remedied.

    `every` has the remedies of all the model's quantiles, of which this is the one at `number`.
    Without a `first` fit to start from, it is the published model.
    """

    def __init__(
        self,
        given: Ingredients,
        law: Law,
        priors: PriorChoice,
        first: FirstFit | None,
        every: Sequence[Remedies],
        number: int,
    ) -> None:
        self._first, self._number, self.remedies = first, number, every[number]
        self.leaves_out, self.rounds = bool(self.remedies.kept), bool(self.remedies.heap)
        self.is_remedied = self.remedies != NONE
        self._holds_sigma = any(each.rate > 1 for each in every)
        self._far = int(np.count_nonzero(first.winsorised_y != first.y)) if first else 0
        if first:
            priors.default("remedies", self.remedies)
        super().__init__(given, law, priors)
        del self._first

    def _guessed(self) -> Guess:
        if not (first := self._first):
            return super()._guessed()
        for each, shared in zip(Hierarchy.every(self), first.hierarchies, strict=True):
            each.guesses = each.guesses | first.guesses(shared)
        whole = self.outcome.guess(self.rows.having(y=first.winsorised_y), self.basis)
        return first.guess(whole, self.remedies.rate)

    def _learning_rate(self) -> float:
        return self.remedies.rate

    def kept(self, rows: Rows) -> np.ndarray | float:
        return np.where(rows.kept[:, self._number], 1.0, _LEFT_OUT) if self.leaves_out else 1.0

    @property
    def reported(self) -> list[Reported]:
        """If `working` holds sigma still at any quantile, it has robust figures at none."""
        held = ["sigma"] * self._holds_sigma
        return [k._replace(smooth=False) if k.name in held else k for k in super().reported]

    def in_words(self) -> dict[str, str]:
        found = super().in_words()
        if self._far:
            found["far values"] = counted(self._far, "row")
        if self.leaves_out:
            found["rows kept"] = f"{round(np.sum(self.kept(self.rows))):,}"
        if self.rounds:
            found["heaps"] = counted(int(np.count_nonzero(self.rows.half)), "row")
        return found

    def _plain(self, rows: Rows) -> Regression:
        """The published model of those rows, with these parameters."""
        found = copy(self)
        found.rows, found.rate, found.remedies = rows.having(kept=None, half=None), 1.0, NONE
        found.is_remedied = found.leaves_out = found.rounds = False
        return found

    def _by_check_loss(self, rows: Rows) -> Regression:
        columns = rows.y, rows.half if self.rounds else 0.0, self.rate * self.kept(rows)
        found = self._plain(rows.having(record=np.column_stack(np.broadcast_arrays(*columns))))
        found.outcome = CheckLoss(self)
        return found

    def tempered(self, predicts: bool = False) -> Regression:
        """Where it can, this puts the remedies into the weights, which every sampler takes."""
        if not self.is_remedied:
            return self._plain(self.rows)
        if self.rounds or self.has_two_stages or (predicts and not self.outcome.check_loss):
            return self._by_check_loss(self.rows)
        weight = self.rate * self.kept(self.rows) * self.rows.mass
        found = self._plain(self.rows.having(weight=weight, record=None))
        found.outcome, found.total = Uncensored(), float(weight.sum())
        found.outcome.accept(self.law)
        found.guess = replace(self.guess, information=self.guess.information / self.rate)
        return found

    def working(self, draws: Draws, rows: Rows) -> np.ndarray:
        if self.rate > 1:
            # A far row's log-likelihood swings with sigma. That would hide its influence on the
            # coefficients in Monte Carlo noise.
            draws = draws | {"sigma": np.full(len(draws["sigma"]), draws["sigma"].mean())}
        found = self._by_check_loss(rows) if self.is_remedied else self._plain(rows)
        return found.pointwise(draws, found.rows)
