"""The two-piece normal distribution, located at one of its quantiles."""

import math

import pytensor.tensor as pt
from pymc import Continuous
from pytensor.tensor.random.basic import normal, uniform

from ._base import Constraints, Noise, SymbolicLaw, Tensor, TensorLike, in_unit_interval, registered
from ._tails import Tail, normal_tail


def _standardise(value: Tensor, mu: Tensor, phi: Tensor, alpha: Tensor) -> Tensor:
    """The residual, in standard deviations of the piece that it falls in."""
    return 2 * pt.switch(value > mu, alpha, 1 - alpha) * (value - mu) / pt.sqrt(phi)


@registered("two_piece_normal", "(),(),()")
class TwoPieceNormal(SymbolicLaw, Continuous):
    r"""Two halves of normal densities, joined at ``mu``, which is the ``alpha``-th quantile.

    With :math:`v = y - \mu`, the density is

    .. math::

        f(y) = \frac{4 \alpha (1 - \alpha)}{\sqrt{2 \pi \phi}}
               \exp\left\{-\frac{2 v^2}{\phi} (\alpha - 1[v \le 0])^2\right\}.

    =======  ==============================================================================
    Support  :math:`y \in \mathbb{R}`
    Mean     :math:`\mu + \sqrt{\phi / (2 \pi)}\,(1 - 2 \alpha) / (\alpha (1 - \alpha))`
    =======  ==============================================================================

    Parameters
    ----------
    mu : tensor_like of float, default 0
        Location, which is also the mode.
    phi : tensor_like of float, default 1
        Squared scale, positive. It is the variance when ``alpha`` is 0.5.
    alpha : tensor_like of float, default 0.5
        Probability below ``mu``, strictly between 0 and 1.

    References
    ----------
    Kobayashi (2017), Bayesian endogenous Tobit quantile regression, equation 9. The paper calls
    this law the skew normal; it is not ``pm.SkewNormal``.

    Examples
    --------
    >>> import pymc as pm
    >>> error = TwoPieceNormal.dist(mu=1, phi=4, alpha=0.3)
    >>> round(float(pm.math.exp(pm.logcdf(error, 1)).eval()), 6)
    0.3
    """

    @classmethod
    def dist(
        cls, mu: TensorLike = 0, phi: TensorLike = 1, alpha: TensorLike = 0.5, **kwargs: object
    ) -> Tensor:
        return super().dist([mu, phi, alpha], **kwargs)

    @staticmethod
    def _constraints(mu: Tensor, phi: Tensor, alpha: Tensor) -> Constraints:
        return {"phi > 0": phi > 0, "0 < alpha < 1": in_unit_interval(alpha)}

    @staticmethod
    def _logp(value: Tensor, mu: Tensor, phi: Tensor, alpha: Tensor) -> Tensor:
        log_height = pt.log(4 * alpha * (1 - alpha) / pt.sqrt(2 * math.pi * phi))
        return log_height - _standardise(value, mu, phi, alpha) ** 2 / 2

    @staticmethod
    def _draw(noise: Noise, mu: Tensor, phi: Tensor, alpha: Tensor) -> Tensor:
        signed_rate = 2 * pt.switch(noise(uniform, 0, 1) < alpha, alpha - 1, alpha)
        return mu + pt.sqrt(phi) * pt.abs(noise(normal, 0, 1)) / signed_rate

    @staticmethod
    def _tail(value: Tensor, mu: Tensor, phi: Tensor, alpha: Tensor) -> Tail:
        log_mass, is_upper = normal_tail(_standardise(value, mu, phi, alpha))
        return Tail(log_mass + pt.log(2 * pt.switch(is_upper, 1 - alpha, alpha)), is_upper)
