"""The columns of the formula, with the coefficients `beta`."""

from functools import cached_property, partial

from quantilezoo._numerics.indexed import Design
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.graph import TensorLike, location_of
from quantilezoo._parts.parameters import Coefficients
from quantilezoo._parts.prior_choice import PriorChoice, Zellner
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.terms.base import Block, Term


class _Columns:
    """The design in its basis, made on first use since "auto" may never run the sweep."""

    def __init__(self, r: Regression) -> None:
        self.basis, self.x = r.basis, r.rows.x

    @cached_property
    def values(self) -> Design:
        return self.basis.columns(self.x)


class Dense(Term):
    parameters: list[Coefficients]

    def __init__(self, names: list[str]) -> None:
        self.names = names

    def declare(self, r: Regression, priors: PriorChoice) -> list[Coefficients]:
        default = Zellner(r.guess.centre, (5 if r.outcome.discrete else 10) * r.guess.spread)
        return [r.coefficient_prior.coefficients(r, priors, self.names, default)]

    def coords(self) -> dict[str, list[str]]:
        return {"term": self.names}

    def contribution(self, values: Draws, rows: Rows) -> TensorLike:
        return location_of(rows.x, values["beta"])

    def design(self, point: Draws, rows: Rows) -> Design:
        return rows.x

    def block(self, r: Regression) -> Block:
        prior, columns = r.coefficient_prior, _Columns(r)
        mean, fixed = self.parameters[0].prior.in_basis(r.basis, r.rows.x)
        precision = partial(prior.precision, fixed)
        return Block(
            lambda _: columns.values, r.basis.working.forward, mean, precision, prior.reads
        )
