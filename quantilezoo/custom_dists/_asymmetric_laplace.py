"""The asymmetric Laplace distribution, located at one of its quantiles."""

import pytensor.tensor as pt
from pymc import Continuous

from ._base import Constraints, SymbolicLaw, Tensor, TensorLike, in_unit_interval, registered
from ._tails import Tail


def _check_loss(u: Tensor, quantile: Tensor) -> Tensor:
    return u * pt.switch(u > 0, quantile, quantile - 1)


@registered("quantile_asymmetric_laplace", "(),(),()")
class AsymmetricLaplace(SymbolicLaw, Continuous):
    r"""Asymmetric Laplace (AL) distribution, with ``mu`` as its ``quantile``-th quantile.

    With :math:`u = (y - \mu) / \sigma` and :math:`p` for ``quantile``, the density is

    .. math:: f(y) = \frac{p (1 - p)}{\sigma} \exp\{-u\,(p - 1[u < 0])\}.

    ========  ==========================================
    Support   :math:`y \in \mathbb{R}`
    Mean      :math:`\mu + \sigma (1 - 2p) / (p (1 - p))`
    Variance  :math:`\sigma^2 (p^{-2} + (1 - p)^{-2})`
    ========  ==========================================

    Parameters
    ----------
    mu : tensor_like of float, default 0
        Location, which is also the mode.
    sigma : tensor_like of float, default 1
        Scale, positive.
    quantile : tensor_like of float, default 0.5
        Probability below ``mu``, strictly between 0 and 1.

    Notes
    -----
    Unlike ``pm.AsymmetricLaplace``, this takes a scale and has a log-cdf, so it can be censored
    and truncated. ``pm.Truncated`` itself works with the cdf, which rounds to 1 in the right tail:
    its draws need :math:`pu` below about 30 at the lower bound, and with two bounds its
    log-density needs :math:`pu` below about 700 there.

    Examples
    --------
    >>> import pymc as pm
    >>> error = AsymmetricLaplace.dist(mu=1, sigma=2, quantile=0.25)
    >>> round(float(pm.math.exp(pm.logcdf(error, 1)).eval()), 6)
    0.25
    """

    @classmethod
    def dist(
        cls, mu: TensorLike = 0, sigma: TensorLike = 1, quantile: TensorLike = 0.5, **kwargs: object
    ) -> Tensor:
        return super().dist([mu, sigma, quantile], **kwargs)

    @staticmethod
    def _constraints(mu: Tensor, sigma: Tensor, quantile: Tensor) -> Constraints:
        return {"sigma > 0": sigma > 0, "0 < quantile < 1": in_unit_interval(quantile)}

    @staticmethod
    def _logp(value: Tensor, mu: Tensor, sigma: Tensor, quantile: Tensor) -> Tensor:
        log_height = pt.log(quantile * (1 - quantile) / sigma)
        return log_height - _check_loss((value - mu) / sigma, quantile)

    @staticmethod
    def _icdf(probability: Tensor, mu: Tensor, sigma: Tensor, quantile: Tensor) -> Tensor:
        below = pt.log(probability / quantile) / (1 - quantile)
        above = (pt.log1p(-quantile) - pt.log1p(-probability)) / quantile
        return mu + sigma * pt.switch(probability > quantile, above, below)

    @staticmethod
    def _tail(value: Tensor, mu: Tensor, sigma: Tensor, quantile: Tensor) -> Tail:
        u = (value - mu) / sigma
        log_side = pt.switch(u > 0, pt.log1p(-quantile), pt.log(quantile))
        return Tail(log_side - _check_loss(u, quantile), u > 0)
