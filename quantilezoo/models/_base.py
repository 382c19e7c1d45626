"""What every model does. A model's own class only names its parts."""

import copy
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike

from quantilezoo._formula.by_row import ARRAYS, OFFSET
from quantilezoo._formula.censoring import Limits, continuous
from quantilezoo._formula.preparing import prepare
from quantilezoo._formula.survey import SurveyArguments
from quantilezoo._formula.trimming import fitted_record
from quantilezoo._labels import READING, record_for
from quantilezoo._limits import one_of
from quantilezoo._messages import Argument, InputError, ModelName, Phrase, to_keep
from quantilezoo._numerics.basis import basis_of
from quantilezoo._numerics.rows import Rows
from quantilezoo._numerics.threads import one_blas_thread
from quantilezoo._parts.coefficient_priors.choice import part_for
from quantilezoo._parts.first_stages.base import FirstStage
from quantilezoo._parts.hierarchies.base import Hierarchy
from quantilezoo._parts.hierarchies.groups import Groups
from quantilezoo._parts.hierarchies.pilot import Pilot
from quantilezoo._parts.hierarchies.smooths import Smooths
from quantilezoo._parts.laws.al import AL
from quantilezoo._parts.laws.base import Law
from quantilezoo._parts.laws.gal import GAL
from quantilezoo._parts.normal_prior import settled
from quantilezoo._parts.outcomes.as_is import AsIs
from quantilezoo._parts.outcomes.base import Outcome
from quantilezoo._parts.outcomes.censored import Censored
from quantilezoo._parts.outcomes.censored_by_row import CensoredByRow
from quantilezoo._parts.prior_choice import PriorChoice
from quantilezoo._parts.regression import Ingredients, Regression
from quantilezoo._parts.terms.base import Term
from quantilezoo._parts.terms.control import Control
from quantilezoo._parts.terms.dense import Dense
from quantilezoo._sampling.graphs import observed_model
from quantilezoo._sampling.posterior import Posterior
from quantilezoo._warnings import listed, recording
from quantilezoo.models import _checks
from quantilezoo.models._describe import describe
from quantilezoo.models._recipes import Prepared, recipe_of
from quantilezoo.priors import Flat
from quantilezoo.results.internal import levels_asked, model_as_html

Priors = Mapping[str, object] | None
Context = Mapping[str, object] | None
#: A column's name, or a value for each row.
ByRow = str | ArrayLike | None
Quantiles = float | Sequence[float] | np.ndarray
#: Each law's default priors, if they were saved with a fit.
Defaults = list[dict[str, object]] | None


def quantile_laws(quantile: Quantiles, error: str) -> Law | list[Law]:
    """A law for a quantile, or a list of them for a list."""
    kind = AL if one_of("error", error, ("al", "gal")) == "al" else GAL
    levels = levels_asked(quantile)
    return [*map(kind, levels)] if isinstance(levels, list) else kind(levels)


class Specification:
    """A formula, its data and the parts that a model makes of them."""

    _samplers: ClassVar[tuple[str, ...]] = ("auto", "gibbs", "nuts")
    #: The keyword arguments that rebuild the model from a saved fit, in JSON's types.
    _arguments: dict[str, object]
    #: The censoring limits.
    _limits = Limits()
    #: How the data's file was read, in JSON's types. A saved fit keeps it.
    _reading: object = None
    #: For a fit that was first saved in format 1 or 2, that number.
    _first_format: int | None = None
    #: Only an endogenous model has one.
    first_stage_f: float

    def __init__(
        self,
        formula: str,
        data: object,
        laws: Law | list[Law],
        priors: Priors = None,
        survey: SurveyArguments | None = None,
        context: Context = None,
        offset: ByRow = None,
    ) -> None:
        if not isinstance(priors, Mapping | None):
            raise TypeError(f"priors must be a dict such as {{'beta': ...}}, not {priors!r}.")
        self.formula = formula
        self._given_priors = {key: settled(prior) for key, prior in (priors or {}).items()}
        with recording() as said:
            self._build(self._prepared(data, survey, context, offset), laws)
        #: What was said of the data. A saved fit keeps it.
        self._cautions = to_keep(said)

    def __getstate__(self) -> dict[str, object]:
        """Limits that came as arrays have the unfitted rows too, so their columns stand in."""
        limits = self._limits._replace(by_row=self._design.limits)
        reading = fitted_record(self._reading, self._design.unrepeated)
        return vars(self) | {"_limits": limits, "_reading": reading}

    def _prepared(
        self, data: object, survey: SurveyArguments | None, context: Context, offset: ByRow
    ) -> Prepared:
        if isinstance(data, Prepared):
            return data
        design = prepare(self.formula, data, offset, survey, context, by_row=self._limits.by_row)
        if isinstance(data, pd.DataFrame):
            self._reading = record_for(design.columns, data.attrs)
        return Prepared(design, fitted=False)

    def _build(self, data: Prepared, laws: Law | list[Law]) -> None:
        self._design = design = data.design
        self.terms = design.regressors.names
        self.predictors = [name for name in design.predictors if name != OFFSET]
        self.limit_columns = [name for name in design.limits.ends.values() if name not in ARRAYS]
        outcome, seen = self._observe(design.response)
        each = laws if isinstance(laws, list) else [laws]
        #: The labels of the dimension `tau`, if the fit has one.
        self._taus = [law.quantile or 0.0 for law in laws] if isinstance(laws, list) else []
        with one_blas_thread():
            y, record = (seen, None) if seen.ndim == 1 else (seen[:, 0].copy(), seen)
            rows = design.rows().having(y=y, record=record, weight=design.weights)
            given = self._ingredients(rows, outcome, each[0])
            self._regressions = self._regressions_of(given, each, data.defaults)
            if not data.fitted:
                self._check(self._regressions[0])

    @property
    def data(self) -> pd.DataFrame:
        data = self._design.unrepeated.drop(columns=[OFFSET, *ARRAYS], errors="ignore").copy()
        data.attrs = {} if self._reading is None else {READING: copy.deepcopy(self._reading)}
        return data

    def _observe(self, response: pd.Series) -> tuple[Outcome, np.ndarray]:
        """How the response is observed, and what is seen of each row, as in `Rows.seen`."""
        (y, sides), (left, right, _) = continuous(self._design, self._limits), self._limits
        if self._limits.vary:
            return CensoredByRow(left, right, self._design.limits._asdict()), np.c_[y, sides]
        return Censored(left, right) if self._limits.censor else AsIs(), y

    def _first_stage(self, rows: Rows, hierarchies: list[Hierarchy]) -> FirstStage | None:
        if "d" in rows:
            raise InputError(
                "Only ",
                ModelName("EndogenousQuantile"),
                " takes [endogenous ~ instrument] in a formula.",
            )
        return None

    def _hierarchies(self, rows: Rows, outcome: Outcome) -> list[Hierarchy]:
        design, found = self._design, list[Hierarchy]()
        if design.groupings:
            found.append(groups := Groups([each.without_data() for each in design.groupings]))
            groups.refuse_unidentified(rows, outcome, design.response.attrs["named"])
        if curves := [curve for each in design.smooths for curve in each.curves]:
            found.append(Smooths(curves))
        return found

    def _ingredients(self, rows: Rows, outcome: Outcome, law: Law) -> Ingredients:
        given, response = self._given_priors, self._design.response
        name = str(response.name)
        if len(rows) <= len(self.terms) and isinstance(given.get("beta", Flat()), Flat):
            raise InputError(
                f"{len(rows)} rows cannot determine {len(self.terms)} terms. Use fewer terms, or ",
                Phrase(
                    "a prior on beta such as qz.priors.SpikeAndSlab()",
                    "--prior 'beta=SpikeAndSlab()'",
                ),
                ".",
            )
        outcome.accept(law)
        hierarchies = self._hierarchies(rows, outcome)
        stage, prior = self._first_stage(rows, hierarchies), part_for(given.get("beta"))
        terms: list[Term] = [Dense(self.terms), *([Control(stage)] if stage else [])]
        basis = basis_of(rows.x, self.terms, orthogonal=not prior.shrinks)
        if not outcome.discrete:
            _checks.refuse_perfect_fit(response.attrs["named"], rows.x, rows.y, basis)
        if hierarchies and not outcome.categories:
            y = law.rough_location(rows.y) - (rows.offset if "offset" in rows else 0)
            Pilot(hierarchies, rows, y, basis, stage=0)
        return Ingredients(name, rows, basis, outcome, terms, prior, stage, hierarchies)

    def _regressions_of(
        self, given: Ingredients, laws: list[Law], saved: Defaults
    ) -> list[Regression]:
        return [
            Regression(given, law, PriorChoice(self._given_priors, own))
            for law, own in zip(laws, saved or [{}] * len(laws), strict=True)
        ]

    def _check(self, r: Regression) -> None:
        _checks.check_data(r, self._design)

    def _recipe(self) -> dict[str, object]:
        """All that a saved fit needs, beside the data, to rebuild the model."""
        return recipe_of(self)  # type: ignore[arg-type]

    @property
    def _quantiles(self) -> list[float | None]:
        return [r.law.quantile for r in self._regressions]

    @property
    def _quantile_argument(self) -> list[float] | float | None:
        return self._taus or self._quantiles[0]

    def _regression(self, quantile: float | None) -> Regression:
        if quantile is None and len(self._regressions) == 1:
            return self._regressions[0]
        for regression, level in zip(self._regressions, self._quantiles, strict=True):
            if level is not None and quantile is not None and abs(level - quantile) < 1e-9:
                return regression
        raise InputError(
            Argument("quantile"), f" must be one of {listed(self._quantiles, 25)}, not {quantile}."
        )

    def _completed(self, groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        """Add to a new fit's ArviZ groups any variables that only the model can work out."""
        return groups

    def _observed_model(self, quantile: float | None) -> pm.Model:
        return observed_model(self._regression(quantile).tempered(predicts=True))

    def _posterior(self, quantile: float | None) -> Posterior:
        return Posterior(self._regression(quantile))

    def __repr__(self) -> str:
        return describe(f"{type(self).__name__}: {self.formula}", self._design, self._regressions)

    def _repr_html_(self) -> str:
        return model_as_html(repr(self))
