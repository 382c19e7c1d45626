"""The asymmetric Laplace distribution, located at one of its quantiles."""

import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_value
from pytensor.tensor.random.basic import uniform

from ._base import Located, Noise, Tensor, TensorLike, registered
from ._tails import Tail


def check_loss(u: Tensor, quantile: Tensor) -> Tensor:
    return u * pt.switch(u > 0, quantile, quantile - 1)


def standard_icdf(level: Tensor, quantile: Tensor) -> Tensor:
    below = pt.log(level / quantile) / (1 - quantile)
    above = (pt.log1p(-quantile) - pt.log1p(-level)) / quantile
    return pt.switch(level > quantile, above, below)


@registered("quantile_asymmetric_laplace", "(),(),()")
class AsymmetricLaplace(Located):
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

    _constraints = "sigma > 0, 0 < quantile < 1"

    @classmethod
    def dist(
        cls, mu: TensorLike = 0, sigma: TensorLike = 1, quantile: TensorLike = 0.5, **kwargs: object
    ) -> Tensor:
        return super().dist([mu, sigma, quantile], **kwargs)

    @classmethod
    def logp(cls, value: Tensor, mu: Tensor, sigma: Tensor, quantile: Tensor) -> Tensor:
        log_height = pt.log(quantile * (1 - quantile) / sigma)
        result = log_height - check_loss((value - mu) / sigma, quantile)
        return cls._checked(result, mu, sigma, quantile)

    @classmethod
    def icdf(cls, value: Tensor, mu: Tensor, sigma: Tensor, quantile: Tensor) -> Tensor:
        result = check_icdf_value(mu + sigma * standard_icdf(value, quantile), value)
        return cls._checked(result, mu, sigma, quantile, log_probability=False)

    @staticmethod
    def _conditions(mu: Tensor, sigma: Tensor, quantile: Tensor) -> list[Tensor]:
        return [sigma > 0, quantile > 0, quantile < 1]

    @staticmethod
    def _draw(noise: Noise, mu: Tensor, sigma: Tensor, quantile: Tensor) -> Tensor:
        return mu + sigma * standard_icdf(noise(uniform, 0, 1), quantile)

    @staticmethod
    def _tail(value: Tensor, mu: Tensor, sigma: Tensor, quantile: Tensor) -> Tail:
        u = (value - mu) / sigma
        log_side = pt.switch(u > 0, pt.log1p(-quantile), pt.log(quantile))
        return Tail(log_side - check_loss(u, quantile), u > 0)
