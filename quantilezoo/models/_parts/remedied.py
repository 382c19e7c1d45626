"""An asymmetric Laplace regression with the remedies that its data need."""

from dataclasses import replace

import numpy as np

from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._warnings import counted
from quantilezoo.models._parts.first_fit import FirstFit
from quantilezoo.models._parts.guess import Guess
from quantilezoo.models._parts.heaps import heap_widths
from quantilezoo.models._parts.laws.base import Law
from quantilezoo.models._parts.outcomes.as_is import AsIs
from quantilezoo.models._parts.outcomes.check_loss import CheckLoss
from quantilezoo.models._parts.prior_choice import PriorChoice, Remedies
from quantilezoo.models._parts.regression import Ingredients, Regression
from quantilezoo.results.internal import Reported

#: The weight of a row that is left out. At zero, the Gibbs sweep would divide by it.
_LEFT_OUT = 1e-12


class Remedied(Regression):
    """`pointwise` is still the published likelihood, and `working` the one that is sampled.

    Its rows may have `kept`, the weight that leaves out a row whose quantile is censored, and
    `half`, the half-width of a heap's rounding.
    """

    def __init__(
        self, given: Ingredients, law: Law, priors: PriorChoice, first: FirstFit, remedies: Remedies
    ) -> None:
        self._first, self.remedies = first, priors.default("remedies", remedies)
        super().__init__(given, law, priors)
        self.far = int(np.count_nonzero(first.tamed != first.y))
        del self._first
        if remedies.kept:
            kept = np.unpackbits(np.frombuffer(remedies.kept, np.uint8), count=len(self.rows))
            self.rows = self.rows.having(kept=np.where(kept, 1.0, _LEFT_OUT))
        if remedies.heap:
            sides = self.outcome.sides(self.rows.seen)
            self.rows = self.rows.having(half=heap_widths(self.rows.y, sides, remedies.heap))

    def _guessed(self) -> Guess:
        for each, shared in zip(self.hierarchies, self._first.hierarchies, strict=True):
            each.guesses = each.guesses | self._first.guesses(shared)
        whole = self.outcome.guess(self.rows.having(y=self._first.tamed), self.basis)
        return self._first.guess(whole, self.remedies.rate)

    def _learning_rate(self) -> float:
        return self.remedies.rate

    @property
    def reported(self) -> list[Reported]:
        """Under a power above 1, `working` holds sigma still, so it has no robust figures."""
        held = ["sigma"] * (self.rate > 1)
        return [k._replace(smooth=False) if k.name in held else k for k in super().reported]

    def in_words(self) -> dict[str, str]:
        found = super().in_words()
        if self.far:
            found["far values"] = counted(self.far, "row")
        if "kept" in self.rows:
            found["rows kept"] = f"{int(self.rows.kept.round().sum()):,}"
        if "half" in self.rows:
            found["heaps"] = counted(int(np.count_nonzero(self.rows.half)), "row")
        return found

    def _by_check_loss(self, rows: Rows) -> Regression:
        found = Regression.__new__(Regression)
        vars(found).update(vars(self), outcome=(outcome := CheckLoss(self)), rate=1.0)
        found.rows = outcome.recorded(rows)
        return found

    def tempered(self, predicts: bool = False) -> Regression:
        """Where it can, this puts the remedies into the rows' weights, which every sampler takes."""
        if self.rate == 1 and not (self.remedies.kept or self.remedies.heap):
            return self
        if self.remedies.heap or self.first_stage or (predicts and not self.outcome.check_loss):
            return self._by_check_loss(self.rows)
        found, kept = self._by_check_loss(self.rows), vars(self.rows).get("kept", 1.0)
        found.outcome, weight = AsIs(), self.rate * kept * self.rows.mass
        found.outcome.accept(self.law)
        found.rows, found.total = self.rows.having(weight=weight, record=None), float(weight.sum())
        found.guess = replace(self.guess, information=self.guess.information / self.rate)
        return found

    def working(self, draws: Draws, rows: Rows) -> np.ndarray:
        if self.rate > 1:
            # A far row's log-likelihood swings with sigma. That would hide its influence on the
            # coefficients in Monte Carlo noise.
            draws = draws | {"sigma": np.full(len(draws["sigma"]), self.guess.sigma)}
        found = self._by_check_loss(rows)
        return found.pointwise(draws, found.rows)
