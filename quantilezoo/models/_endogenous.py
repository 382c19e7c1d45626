"""Quantile regression with an endogenous regressor."""

import numpy as np

from quantilezoo._formula.censoring import Limit, Limits
from quantilezoo._formula.survey import Clusters, SurveyArguments
from quantilezoo._limits import one_of
from quantilezoo._messages import Column, InputError
from quantilezoo._numerics.basis import basis_of
from quantilezoo._numerics.rows import Rows
from quantilezoo._parts.first_stages.aep import AEPStage
from quantilezoo._parts.first_stages.al import ALStage
from quantilezoo._parts.first_stages.base import FirstStage
from quantilezoo._parts.first_stages.mixtures import ALMixture, SNMixture
from quantilezoo._parts.first_stages.normal import NormalStage
from quantilezoo._parts.first_stages.sn import SNStage
from quantilezoo._parts.hierarchies.base import Hierarchy
from quantilezoo._parts.hierarchies.pilot import Pilot
from quantilezoo._warnings import warn
from quantilezoo.models import _checks, _strength
from quantilezoo.models._base import ByRow, Context, Priors, Quantiles
from quantilezoo.models._continuous import Continuous
from quantilezoo.results import Fit

#: Past this size of the first stage's design, its F statistic takes any groups as clusters.
_MOST_CELLS = 50_000_000
_FIRST_STAGES: dict[str, type[FirstStage]] = {
    "normal": NormalStage,
    "al": ALStage,
    "sn": SNStage,
    "aep": AEPStage,
    "aldp": ALMixture,
    "sndp": SNMixture,
}


class EndogenousQuantile(Continuous):
    """Quantile regression with one endogenous regressor (Kobayashi, 2017).

    The first stage's error enters the second as a control variable, with the coefficient eta,
    and both stages are sampled jointly. So the quantile is that given the terms and the control
    variable. The attribute ``first_stage_f`` is the F statistic of the instruments, which allows
    for any weights, strata, clusters and time.

    Parameters
    ----------
    formula : str
        Such as ``"hours ~ educ + [nwifeinc ~ huseduc]"``, with one instrument or more.
    data : DataFrame of pandas or Polars, or a PyArrow table
    first_stage : {"normal", "al", "sn", "aep", "aldp", "sndp"}
        The first stage's error. ``"normal"`` is least squares. The published ones are asymmetric
        Laplace, two-piece normal, asymmetric exponential power, and a Dirichlet-process mixture of
        the scales of either of the first two.
    left, right : float, str, array or None
        The limits: one number, or a column with each row's own. A response equal to its limit is
        censored there.
    censored : str or array, optional
        For each row, 0 or ``"none"`` if its value is exact, 1 or ``"right"`` if it is at least the
        one seen, and -1 or ``"left"`` if it is at most that. So an event is 0, and not 1.
    quantile : float or list of floats
    error : {"auto", "al", "gal"}
        The asymmetric Laplace likelihood with any remedies that these data need, which the printed
        model names. ``"al"`` is the published model, and ``"gal"`` frees its errors' skewness.
    priors : dict, optional
        Priors from `quantilezoo.priors`, by parameter. The others scale with the data.
    cluster : str, array or list of them, optional
        The clusters that the intervals allow for. Rows in which one is missing are dropped.
    time : str or array, optional
        Each row's period, for errors that are correlated over time. With no clusters, strata or
        group effects, it is the data's index if that holds dates or periods.
    lags : int, optional
        The lags of Newey and West's variance over time. By default the data choose them.
    weights, strata : str or array, optional
        A survey's sampling weights, of any scale, and its strata. A row of weight 0 is not fitted
        but stays in the design, which is how to analyse a part of the population.
    lonely : {"refuse", "certainty", "adjust"}
        A stratum with one unit is refused, adds no variance, or is measured from the whole sample.
    frequencies : str or array, optional
        Whole numbers. The fit is that of each row repeated so many times.
    context : dict, optional
        Functions and constants that the formula uses.

    Examples
    --------
    >>> import quantilezoo as qz
    >>> mroz = qz.datasets.load("mroz")
    >>> qz.EndogenousQuantile("hours ~ educ + [nwifeinc ~ huseduc]", mroz, left=0).terms
    ['Intercept', 'educ', 'nwifeinc']
    """

    def __init__(
        self,
        formula: str,
        data: object,
        *,
        first_stage: str = "normal",
        left: Limit = None,
        right: Limit = None,
        censored: ByRow = None,
        quantile: Quantiles = 0.5,
        error: str = "auto",
        priors: Priors = None,
        cluster: Clusters = None,
        time: ByRow = None,
        lags: int | None = None,
        weights: ByRow = None,
        strata: ByRow = None,
        lonely: str = "refuse",
        frequencies: ByRow = None,
        context: Context = None,
    ) -> None:
        self._limits = Limits.of(left, right, censored)
        self._stage = _FIRST_STAGES[one_of("first_stage", first_stage, _FIRST_STAGES)]
        survey = SurveyArguments(cluster, weights, frequencies, strata, time, lags, lonely)
        super().__init__(formula, data, self._laws(quantile, error), priors, survey, context)
        self._arguments = {"first_stage": first_stage, "quantile": self._shown}
        self._arguments |= {"error": error, **self._limits.arguments(self._design.limits)}

    def _vet(self, fit: Fit) -> None:
        super()._vet(fit)
        for level in fit._levels() if self._stage is not NormalStage else ():
            r = self._regression(level.tau)
            _strength.refuse_flat(r, level.means["first_stage_beta"], self.first_stage_f)

    def _first_stage(self, rows: Rows, hierarchies: list[Hierarchy]) -> FirstStage:
        design = self._design
        if design.endogenous is None or design.first_stage is None:
            raise InputError(
                "The formula names no endogenous variable and no instrument. Write it as "
                "'y ~ x + [endogenous ~ instrument]'."
            )
        (name,) = design.endogenous.names
        if (distinct := len(np.unique(rows.d))) <= 2:
            raise InputError(
                "The endogenous variable ",
                Column(name),
                f" is {'binary' if distinct == 2 else 'constant'}."
                " A control variable needs a continuous one.",
            )
        if len(rows) <= rows.z.shape[1]:
            raise InputError(
                f"{len(rows)} rows cannot determine {rows.z.shape[1]} first-stage terms."
            )
        basis = basis_of(rows.z, design.first_stage.names, orthogonal=True)
        _checks.refuse_perfect_fit(Column(name), rows.z, rows.d, basis)
        _checks.warn_of_outliers(name, rows.d, design.frame.index)
        own = self.terms.index(name)
        pilot = Pilot(hierarchies, rows, rows.d, basis, stage=1) if hierarchies else None
        beside = pilot if rows.z.shape[1] * len(rows) <= _MOST_CELLS else None
        if beside:
            self.first_stage_f = _strength.f_beside_effects(rows, own, beside)
        else:
            self.first_stage_f = _strength.first_stage_f(rows, basis, self.terms, own)
        # The sampler tunes itself by the likelihood's own figure, which takes rows as independent.
        by_likelihood, names = self.first_stage_f, design.first_stage.names
        if not design.survey.is_simple or (design.groupings and not beside):
            exogenous = set(self.terms)
            instruments = [k for k, term in enumerate(names) if term not in exogenous]
            try:
                dependence = design.dependence()
            except InputError:  # Only a saved fit can have a design that is refused.
                self.first_stage_f = np.nan
            else:
                self.first_stage_f = _strength.f_under_design(
                    rows, basis, instruments, beside, dependence
                )
        if np.isnan(self.first_stage_f):
            warn(
                f"The instruments for {name!r} outnumber the design's degrees of freedom, so "
                "there is no first-stage F statistic to say whether they are weak."
            )
        elif self.first_stage_f < _strength.WEAK:
            warn(
                f"The instrument for {name!r} is weak: the first-stage F statistic is "
                f"{self.first_stage_f:.2f}, below 10. The coefficients of {name!r} and of the "
                "control variable (eta) will depend heavily on their priors."
            )
        parts = design.formulas.parts
        written = str(parts.endogenous), str(parts.instruments)
        explained = pilot.explained if pilot else None
        return self._stage(rows, names, basis, *written, by_likelihood, explained)
