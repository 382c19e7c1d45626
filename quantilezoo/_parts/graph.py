"""What the parts share as they add themselves to a PyMC model."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import ancestors
from pytensor.graph.replace import graph_replace
from scipy import sparse

from quantilezoo._numerics.design import Design, Matrix
from quantilezoo._numerics.rows import Rows

Tensor: TypeAlias = pt.TensorVariable
#: A number, an array or a tensor, for formulas that serve both NumPy and PyMC.
TensorLike: TypeAlias = pt.TensorLike


def doubles(*values: float) -> list[np.ndarray]:
    """The numbers as float64. PyMC 5 would keep whole ones and their beta function in float32."""
    return [np.array(value, np.float64) for value in values]


def datum(value: float) -> Tensor:
    """A number that stays out of the generated code, so that other quantiles reuse that code.

    It serves NUTS alone: PyMC 5 redraws from its prior any variable that depends on a shared one.
    """
    return pytensor.shared(np.float64(value))


def location_of(x: Design, beta: TensorLike) -> TensorLike:
    """`beta @ x.T`, for an array or a tensor."""
    if isinstance(beta, np.ndarray):
        return x.dot(beta)
    if not x.factors:
        return beta @ x.dense.T
    # The code of the reference level, -1, picks the zero at the end.
    padded = pt.concatenate([beta, pt.zeros_like(beta[..., :1])], axis=-1)
    picked = ((padded[..., each.codes], each.values) for each in x.factors)
    effects = sum(own if values is None else own * values for own, values in picked)
    return effects + beta[..., x.at] @ x.dense.T if len(x.at) else effects


def mapped(matrix: Matrix, value: TensorLike) -> TensorLike:
    """`value @ matrix.T`, for an array or a tensor. A sparse matrix is never filled in."""
    if not sparse.issparse(matrix):
        return value @ matrix.T
    size = matrix.shape[0]
    if isinstance(value, np.ndarray):
        found = matrix @ value.reshape(-1, value.shape[-1]).T
        return np.ascontiguousarray(found.T).reshape(*value.shape[:-1], size)
    entries = sparse.coo_array(matrix)
    full = np.bincount(entries.col, minlength=matrix.shape[1]) > size / 4
    few, at = ~full[entries.col], np.flatnonzero(full)
    found = pt.zeros((*tuple(value.shape)[:-1], size))
    if len(at):
        found += value[..., at] @ entries.tocsc()[:, at].toarray().T
    if not few.any():
        return found
    products = value[..., entries.col[few]] * entries.data[few]
    return pt.inc_subtensor(found[..., entries.row[few]], products)


def dimension(name: str | None) -> str | None:
    """That dimension, if the model in context has it."""
    return name if name in pm.modelcontext(None).coords else None


def log_likelihood_of(observed: Tensor) -> Tensor:
    """Each row's log-likelihood under an observed variable of the model in context."""
    model = pm.modelcontext(None)
    # To derive a censored density PyMC copies the graph, and would not know the parameters' copies.
    read = set(ancestors([observed], blockers=model.free_RVs))
    placeholders = {variable: variable.type() for variable in model.free_RVs if variable in read}
    law = graph_replace(observed, placeholders, strict=False)
    own = pm.logp(law, model.rvs_to_values[observed])
    own = graph_replace(own, {v: k for k, v in placeholders.items()}, strict=False)
    # The floor keeps an impossible row from making infinity less infinity.
    return pt.maximum(own, -1e30)


def weigh(observed: Tensor, rows: Rows) -> None:
    """Raise an observed variable's likelihood to the power of the rows' weights, if they have any.

    Forward sampling ignores this, and rightly so: a weight is no part of a row's own law.
    """
    if "weight" in rows:
        pm.Potential(f"{observed.name}_weighting", (rows.weight - 1) * log_likelihood_of(observed))


class Distribution(NamedTuple):
    """A PyMC distribution with its arguments, which an outcome may observe or censor."""

    kind: type[pm.Distribution]
    arguments: dict[str, TensorLike]

    def dist(self, **options: TensorLike) -> Tensor:
        return self.kind.dist(**self.arguments, **options)

    def observed(self, name: str, data: np.ndarray) -> Tensor:
        return self.kind(name, **self.arguments, observed=data, dims=dimension("row"))


class Graph(NamedTuple):
    """The PyMC model under construction, as a part sees it when it adds its own variables."""

    rows: Rows
    #: The parameters, by name.
    values: dict[str, Tensor]
    #: The location of the response, and that of any first stage.
    locations: Sequence[Tensor]
    #: Only in the model for NUTS may a part add a Potential, or a free variable that a posterior
    #: lacks. Forward sampling would ignore the first, and draw the second from its prior.
    nuts: bool = False

    @property
    def power(self) -> np.ndarray | float:
        return self.rows.power

    @property
    def location(self) -> Tensor:
        return self.locations[0]

    def number(self, value: float) -> TensorLike:
        """A constant of the law, such as its quantile, in the form that this model can take."""
        return datum(value) if self.nuts else np.float64(value)


class MixtureConstants(NamedTuple):
    """Given its weight w, an AL error is normal with the mean theta w and variance tau2 sigma w."""

    theta: TensorLike
    tau2: TensorLike


def mixture_constants(p: TensorLike) -> MixtureConstants:
    return MixtureConstants((1 - 2 * p) / (p * (1 - p)), 2 / (p * (1 - p)))


def add_weights(
    name: str, sigma: TensorLike, p: TensorLike, size: int
) -> tuple[TensorLike, TensorLike]:
    """Add an AL error's weights to PyMC, and return its mean and standard deviation given them."""
    weights = pm.Exponential(name, scale=sigma, shape=size, default_transform=None)
    theta, tau2 = mixture_constants(p)
    return theta * weights, pt.sqrt(tau2 * sigma * weights)
