"""What the models of a continuous response share: the remedies of "auto", and the joint law."""

from copy import copy
from typing import cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from quantilezoo._limits import one_of, probability
from quantilezoo._messages import InputError, Message
from quantilezoo._numerics.rows import effective_size
from quantilezoo._parts.hierarchies.pilot import Pilot
from quantilezoo._parts.laws.base import Law
from quantilezoo._parts.laws.joint.far_rows import far_rows
from quantilezoo._parts.laws.joint.law import Joint
from quantilezoo._parts.outcomes.ranked import Ranked
from quantilezoo._parts.prior_choice import FarRows, PriorChoice, Remedies
from quantilezoo._parts.regression import Ingredients, Regression
from quantilezoo._parts.remedied import NONE, Remedied, with_remedies
from quantilezoo._sampling.graphs import observed_model
from quantilezoo.models import _checks, _joint_checks, _needs_joint, _remedies
from quantilezoo.models._base import Defaults, Quantiles, quantile_laws
from quantilezoo.models._model import Model
from quantilezoo.results import Fit
from quantilezoo.results.internal import fit_apart, group_misfits, levels_asked, with_beta


class Continuous(Model):
    #: The quantiles that were asked for, and whether the model chooses its own remedies.
    _shown: float | list[float]
    _auto = False

    def _laws(self, quantile: Quantiles, error: str) -> Law | list[Law]:
        self._auto = one_of("error", error, ("auto", "al", "gal")) == "auto"
        self._shown = levels_asked(quantile)
        return quantile_laws(quantile, "al" if self._auto else error)

    @property
    def _joint(self) -> Joint | None:
        return law if isinstance(law := self._regressions[0].law, Joint) else None

    def _jointly(self, given: Ingredients, law: Joint, saved: Defaults) -> list[Regression]:
        (left, right, _), rows, self._taus = self._limits, given.rows, []
        record, priors = (
            np.c_[rows.y, given.outcome.sides(rows.seen)],
            PriorChoice(self._given_priors, saved[0] if saved else {}),
        )
        far = saved[0].get("far") if saved else far_rows(given)
        if isinstance(far, FarRows):
            at = priors.default("far", far).rows.astype(int)
            record[at] = np.c_[far.bounds, np.sign(rows.y[at] - far.bounds)]
            if given.hierarchies:
                Pilot(given.hierarchies, rows, record[:, 0], given.basis, stage=0)
        outcome = Ranked(left, right, self._design.limits._asdict())
        return [
            Regression(
                given._replace(rows=rows.having(record=record), outcome=outcome), law, priors
            )
        ]

    def _regressions_of(
        self, given: Ingredients, laws: list[Law], saved: Defaults
    ) -> list[Regression]:
        if isinstance(laws[0], Joint):
            return self._jointly(given, laws[0], saved)
        if not self._auto:
            return super()._regressions_of(given, laws, saved)
        firsts = [_remedies.first_fit(given, law.quantile or 0.5) for law in laws]
        cause = _needs_joint.cause_of(given, firsts)
        if "layout" in saved[0] if saved else cause:
            cause = cause or "these data needed it"
            if obstacle := _needs_joint.obstacle_of(given, self._given_priors):
                raise _needs_joint.refusal(cause, obstacle)
            return self._jointly(given, Joint(None, cause), saved)
        if not saved and (refusal := _remedies.refusal(given, firsts, self.terms)):
            _checks.check_reading(given, self._design)  # A misread limit is the likelier cause.
            raise refusal
        defaults = saved or [{}] * len(laws)
        chosen = [
            cast(Remedies | None, own.get("remedies"))
            if saved
            else _remedies.remedies_for(given, first)
            for first, own in zip(firsts, defaults, strict=True)
        ]
        if not any(chosen):
            return super()._regressions_of(given, laws, saved)
        given = with_remedies(given, every := [each or NONE for each in chosen])
        return [
            Remedied(
                given,
                law,
                PriorChoice(self._given_priors, defaults[k]),
                firsts[k] if chosen[k] else None,
                every,
                k,
            )
            for k, law in enumerate(laws)
        ]

    def _check(self, r: Regression) -> None:
        if not (self._auto or self._joint):
            super()._check(r)
            _checks.warn_of_biases(r, self._design, np.ravel(self._shown).tolist())
            return
        named = self._design.response.attrs["named"]
        _checks.check_reading(r, self._design)
        terms = 1 if r.coefficient_prior.shrinks else len(self.terms)
        if law := self._joint:
            terms = 1 + law.directions
            try:
                _joint_checks.check(r, law, named)
            except InputError as error:
                raise _needs_joint.refusal(law.cause, error) if law.cause else error from None
        elif any(each.rounds for each in self._regressions):
            _remedies.check_heaps(r, named)
        _checks.check_separation(r, self.terms)
        for part in r.parts:
            part.check(r)
        rows = round(effective_size(r.rows.mass))
        _checks.warn_of_thin_tails(np.ravel(self._shown).tolist(), rows, terms)

    def _vet(self, fit: Fit) -> None:
        for misfit in group_misfits(fit._levels()[0]):
            if (law := self._joint) and law.cause:
                mend = "Use a more central quantile, or cluster by the groups in place of effects."
                raise _needs_joint.refusal(law.cause, Message(misfit, mend))
            raise InputError(misfit, fit_apart(fit._levels()[0]))

    def _regression(self, quantile: float | None) -> Regression:
        """Under the joint law, the regression whose `beta` is at any quantile, or the median."""
        if not (law := self._joint):
            return super()._regression(quantile)
        if quantile is None or probability("quantile", quantile) == 0.5:
            return self._regressions[0]
        found = copy(self._regressions[0])
        found.law, found.outcome = law.at(quantile), copy(found.outcome)
        found.outcome.accept(found.law)
        return found

    def _completed(self, groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        if not (law := self._joint):
            return groups
        return groups | {"posterior": with_beta(groups["posterior"], law, self._shown)}

    def _observed_model(self, quantile: float | None) -> pm.Model:
        """The joint law's coefficients are `median`, from which `beta` is worked out."""
        if not (law := self._joint):
            return super()._observed_model(quantile)
        levels = self._shown if quantile is None else levels_asked(quantile)
        with observed_model(self._regressions[0], {"beta": "median"}) as model:
            spreads = model["spread"][:, None]
            if law.directions:
                tilts = model["tilt"].reshape((-1, law.directions))
                spreads = pt.concatenate([spreads, spreads * tilts], axis=1)
            areas = np.array([*map(law.knots.areas, np.ravel(levels))])
            beta = model["median"] + areas @ spreads @ law.of_features
            if law.scales:
                beta += areas @ spreads[:, :1] * law.scales.widenings(model["scale_effect"])
            if np.ndim(levels):
                model.add_coord("tau", levels)
            dims = ("tau", "term")[1 - np.ndim(levels) :]
            pm.Deterministic("beta", beta if np.ndim(levels) else beta[0], dims=dims)
        return model
