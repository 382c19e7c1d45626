"""Quantile regression with an endogenous regressor."""

from typing import Unpack

from quantilezoo._checks import instruments
from quantilezoo._formula.censoring import Limit, Limits
from quantilezoo._limits import one_of
from quantilezoo._numerics.rows import Rows
from quantilezoo._parts.first_stages.aep import AEPStage
from quantilezoo._parts.first_stages.al import ALStage
from quantilezoo._parts.first_stages.base import FirstStage
from quantilezoo._parts.first_stages.mixtures import ALMixture, SNMixture
from quantilezoo._parts.first_stages.normal import NormalStage
from quantilezoo._parts.first_stages.sn import SNStage
from quantilezoo._parts.terms.hierarchy import Hierarchy
from quantilezoo._parts.terms.pilot import Pilot
from quantilezoo.models._base import ByRow, Options, Quantiles, in_zoo
from quantilezoo.models._continuous import Continuous
from quantilezoo.results import Fit

_FIRST_STAGES: dict[str, type[FirstStage]] = {
    "normal": NormalStage,
    "al": ALStage,
    "sn": SNStage,
    "aep": AEPStage,
    "aldp": ALMixture,
    "sndp": SNMixture,
}


@in_zoo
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
    **options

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
        **options: Unpack[Options],
    ) -> None:
        self._limits, self._arguments = (
            Limits.of(left, right, censored),
            {"first_stage": first_stage},
        )
        self._stage = _FIRST_STAGES[one_of("first_stage", first_stage, _FIRST_STAGES)]
        super().__init__(formula, data, self._laws(quantile, error), **options)

    def _first_stage(self, rows: Rows, hierarchies: list[Hierarchy]) -> FirstStage:
        frame = self._design
        basis, text = instruments.first_stage_basis(frame, rows), frame.formulas.text
        pilot = Pilot(hierarchies, rows, rows.d, basis, stage=1) if hierarchies else None
        # The sampler tunes itself by the likelihood's own figure, which takes rows as independent.
        f, self.first_stage_f = instruments.f_statistics(frame, rows, basis, pilot)
        names, explained = frame.matrices["first_stage"].names, pilot.explained if pilot else None
        return self._stage(rows, names, basis, text.endogenous, text.instruments, f, explained)

    def _vet(self, fit: Fit) -> None:
        super()._vet(fit)
        for each in fit._store.posteriors if self._stage is not NormalStage else ():
            r = self._regression(each.tau)
            instruments.refuse_flat(r, each.means["first_stage_beta"], self.first_stage_f)
