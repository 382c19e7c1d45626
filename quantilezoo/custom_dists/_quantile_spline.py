"""A law that is given by its quantile function, a rising spline in the logit of tau."""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc import Continuous

from ._base import (
    Constraints,
    SymbolicLaw,
    Tensor,
    TensorLike,
    as_double,
    in_unit_interval,
    registered,
)
from ._tails import Tail

#: Infinite values are clipped to this size, so that a product with zero is not NaN.
_FAR = np.float64(1e150)


def _logit(tau: Tensor) -> Tensor:
    return pt.log(tau) - pt.log1p(-tau)


def _padded(before: Tensor | float, middle: Tensor, after: Tensor | float | None = None) -> Tensor:
    """`middle` with `before` put at the start of its last axis, and any `after` at the end."""
    blank = pt.zeros_like(middle.sum(axis=-1, keepdims=True))
    return pt.concatenate([blank + before, middle, *([] if after is None else [blank + after])], -1)


class _Segments(NamedTuple):
    """The spline's pieces along a last axis: the left tail, then one starting at each knot.

    Each has the logit, the quantile (`height`) and the quantile's slope in the logit (`spread`) at
    its knot. `curvature` is the rate at which that slope changes.
    """

    logit: Tensor
    height: Tensor
    spread: Tensor
    curvature: Tensor

    @classmethod
    def of(cls, spreads: Tensor, knots: Tensor) -> "_Segments":
        """The heights are measured from the median."""
        z = _logit(knots)
        widths, low, high = z[..., 1:] - z[..., :-1], spreads[..., :-1], spreads[..., 1:]
        heights = _padded(0.0, _padded(0.0, pt.cumsum(widths * (low + high) / 2, axis=-1)))
        starts = _padded(z[..., :1], z), heights, _padded(spreads[..., :1], spreads)
        found = cls(*starts, _padded(0.0, (high - low) / widths, 0.0))
        return found._replace(height=heights - found.quantile(as_double(0.0))[..., None])

    def _containing(self, value: Tensor, starts: Tensor) -> "_Segments":
        """The segment in which each value lies, picked out by a sum with weights 0 and 1."""
        past = (value[..., None] >= starts[..., 1:]).astype("float64")
        inside = _padded(1.0, past) - _padded(past[..., :1], past[..., 1:], 0.0)
        return _Segments(*((each * inside).sum(axis=-1) for each in self))

    def quantile(self, z: Tensor) -> Tensor:
        own = self._containing(z, self.logit)
        past = z - own.logit
        return own.height + past * (own.spread + past * own.curvature / 2)

    def inverse(self, error: Tensor) -> tuple[Tensor, Tensor]:
        """The logit of the cdf at `error`, and the spread there."""
        error = pt.clip(error, -_FAR, _FAR)
        own = self._containing(error, self.height)
        spread = pt.sqrt(own.spread**2 + 2 * own.curvature * (error - own.height))
        return own.logit + 2 * (error - own.height) / (own.spread + spread), spread


@registered("quantile_spline", "(),(k),(k)")
class QuantileSpline(SymbolicLaw, Continuous):
    r"""The law whose quantile function is a rising quadratic spline on the logit scale.

    With :math:`z = \operatorname{logit} \tau`, the :math:`\tau`-th quantile is

    .. math:: Q(\tau) = \mu + \int_0^z q(t)\,dt,

    where :math:`q` takes the values ``spreads`` at the logits of ``knots``, is linear between them,
    and is constant beyond the outer ones. The density at :math:`Q(\tau)` is
    :math:`\tau (1 - \tau) / q(z)`. Equal spreads give the logistic law, and with enough knots it
    comes close to any continuous law. This is the likelihood of `quantilezoo.JointQuantile`.

    =======  ========================
    Support  :math:`y \in \mathbb{R}`
    Median   :math:`\mu`
    =======  ========================

    Parameters
    ----------
    mu : tensor_like of float
        The median.
    spreads : tensor_like of float
        Positive, with one for each knot along the last axis. Other axes broadcast with ``mu``.
        Every quantile is linear in ``mu`` and these, so where they are linear in some regressors,
        all the quantiles are, and none cross.
    knots : tensor_like of float
        Probabilities between 0 and 1, strictly increasing along the last axis.

    Examples
    --------
    >>> import pymc as pm
    >>> skewed = QuantileSpline.dist(mu=1, spreads=[0.5, 1, 2], knots=[0.1, 0.5, 0.9])
    >>> pm.icdf(skewed, [0.1, 0.5, 0.9]).eval().round(2).tolist()
    [-0.65, 1.0, 4.3]
    """

    @classmethod
    def dist(
        cls, mu: TensorLike, spreads: TensorLike, knots: TensorLike, **kwargs: object
    ) -> Tensor:
        spreads, knots = as_double(spreads), as_double(knots)
        sizes = {each.type.shape[-1] if each.ndim else 0 for each in (spreads, knots)} - {None}
        if len(sizes) > 1 or 0 in sizes:
            raise ValueError("spreads and knots must have the same length along a last axis")
        return super().dist([mu, spreads, knots], **kwargs)

    @staticmethod
    def _constraints(mu: Tensor, spreads: Tensor, knots: Tensor) -> Constraints:
        rising = {"knots increasing": knots[..., 1:] > knots[..., :-1]}
        return {"spreads > 0": spreads > 0, "0 < knots < 1": in_unit_interval(knots)} | rising

    @staticmethod
    def _logp(value: Tensor, mu: Tensor, spreads: Tensor, knots: Tensor) -> Tensor:
        z, spread = _Segments.of(spreads, knots).inverse(value - mu)
        result = -pt.softplus(z) - pt.softplus(-z) - pt.log(spread)
        return pt.switch(pt.isinf(value), -np.inf, result)

    @staticmethod
    def _icdf(probability: Tensor, mu: Tensor, spreads: Tensor, knots: Tensor) -> Tensor:
        z = _logit(probability)
        result = mu + _Segments.of(spreads, knots).quantile(pt.clip(z, -_FAR, _FAR))
        return pt.switch(pt.isinf(z), z, result)

    @staticmethod
    def _tail(value: Tensor, mu: Tensor, spreads: Tensor, knots: Tensor) -> Tail:
        z = _Segments.of(spreads, knots).inverse(value - mu)[0]
        beyond = -pt.softplus(pt.switch(z > 0, z, -z))
        return Tail(pt.switch(pt.isinf(value), -np.inf, beyond), z > 0)
