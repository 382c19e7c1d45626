"""The columns of the formula, whose coefficients `beta` are common to all the rows."""

from functools import cache

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from quantilezoo._numerics.arrow import Arrow
from quantilezoo._numerics.design import Design, beside
from quantilezoo._parts.coefficient_priors.base import CoefficientPrior
from quantilezoo._parts.first_stages.base import FirstStage
from quantilezoo._parts.parameters import Coefficients
from quantilezoo._parts.prior_choice import PriorChoice, Zellner
from quantilezoo._parts.regression import Part, Regression
from quantilezoo._parts.updates import Sweep, Update
from quantilezoo.custom_steps.internal import Point


class Common(Part):
    """Declares `beta` under the model's prior on the coefficients, and draws it in the sweep."""

    leads = True
    parameters: list[Coefficients]

    def __init__(self, names: list[str]) -> None:
        self.names = names

    def declare(self, r: Regression, priors: PriorChoice) -> list[Coefficients]:
        default = Zellner(r.guess.centre, (5 if r.outcome.discrete else 10) * r.guess.spread)
        return [
            each.coefficients(r, priors, self.names, default) for each in CoefficientPrior.every(r)
        ]

    def coords(self) -> dict[str, list[str]]:
        return {"term": self.names}

    def updates(self, r: Regression, sweep: Sweep) -> list[Update]:
        """One Gaussian draw of beta, together with any control variable's coefficient eta."""
        (prior,) = CoefficientPrior.every(r)
        stage = FirstStage.of(r)
        form = sweep.form
        rows = r.rows
        drawn = [each for each in r.terms if each.name in ("beta", "eta")]
        effects = [each for each in r.terms if each.predictor == 0 and each not in drawn]
        beta, eta = drawn[0].prior, drawn[-1].prior  # They are the same without a first stage.
        (mean, fixed), basis = beta.in_basis(r.basis, rows.x), r.basis.working.forward
        columns = cache(lambda: r.basis.columns(rows.x))  # "auto" may never run the sweep.

        def design(point: Point) -> Design:
            return beside(columns(), stage.errors(point, rows)[:, None]) if stage else columns()

        def prior_precision(point: Point) -> np.ndarray | Arrow:
            own = prior.precision(fixed, point)
            if not stage:
                return own
            if isinstance(own, Arrow):
                return own.beside(eta.root**2)
            found = np.zeros((len(own) + 1,) * 2)
            found[:-1, :-1], found[-1:, -1:] = own, eta.root**2
            return found

        def response(point: Point) -> np.ndarray:
            known = (each.contribution(point, rows) for each in effects)
            return form.response(point) - sum(known, vars(rows).get("offset", 0.0))

        if stage:
            mean, whole = np.append(mean, eta.mean), [basis, np.eye(1)]
            basis = (
                sparse.block_diag(whole, "csr") if sparse.issparse(basis) else block_diag(*whole)
            )
        step = prior.gaussian_step(
            sweep.model,
            [sweep.model[each.name] for each in drawn],
            design=design,
            response=response,
            precision=form.precision,
            prior_mean=mean,
            prior_precision=prior_precision,
            basis=basis,
            correction=form.correction,
        )
        return [Update(step, [*form.reads, *prior.reads])]
