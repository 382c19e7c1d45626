"""The asymmetric exponential power distribution, located at one of its quantiles."""

from typing import NamedTuple

import pytensor.tensor as pt
from pymc import Continuous
from pytensor.tensor.random.basic import GammaRV, uniform

from ._base import Constraints, Noise, SymbolicLaw, Tensor, TensorLike, in_unit_interval, registered
from ._tails import Tail

# The incomplete gamma function underflows near 700, so its asymptotic series takes over here.
_SERIES_FROM = 500.0
_SERIES_TERMS = 8
# Below this exponent the density equals its peak value, to rounding.
_FLAT_BELOW = 1e-16


class _Half(NamedTuple):
    """The half of the law in which a value falls, with its probability and its shape.

    `distance` is from the mode, in units of `phi * mass`. The density is exp(-exponent) / phi.
    """

    is_upper: Tensor
    mass: Tensor
    zeta: Tensor
    distance: Tensor
    exponent: Tensor


def _half(
    value: Tensor, mu: Tensor, phi: Tensor, alpha: Tensor, zeta_left: Tensor, zeta_right: Tensor
) -> _Half:
    is_upper = value > mu
    mass = pt.switch(is_upper, 1 - alpha, alpha)
    zeta = pt.switch(is_upper, zeta_right, zeta_left)
    distance = pt.switch(is_upper, value - mu, mu - value) / (phi * mass)
    # Taken before choosing the side, so once for each shape and not once for each row.
    log_unit = pt.switch(is_upper, pt.gammaln(1 + 1 / zeta_right), pt.gammaln(1 + 1 / zeta_left))
    at_mode = pt.eq(distance, 0)
    power = pt.exp(zeta * (pt.log(pt.switch(at_mode, 1.0, distance)) + log_unit))
    return _Half(is_upper, mass, zeta, distance, pt.switch(at_mode, 0.0, power))


def _log_gammaincc(a: Tensor, x: Tensor) -> Tensor:
    far = x > _SERIES_FROM
    large = pt.switch(far, x, _SERIES_FROM)
    series = 1.0
    for k in range(_SERIES_TERMS, 0, -1):
        series = 1 + series * (a - k) / large
    asymptotic = (a - 1) * pt.log(large) - large - pt.gammaln(a) + pt.log(series)
    asymptotic = pt.switch(pt.isinf(x), -x, asymptotic)
    return pt.switch(far, asymptotic, pt.log(pt.gammaincc(a, pt.switch(far, 1.0, x))))


@registered("asymmetric_exponential_power", "(),(),(),(),()")
class AsymmetricExponentialPower(SymbolicLaw, Continuous):
    r"""Asymmetric exponential power (AEP) distribution, with a shape for each tail.

    ``mu`` is the mode and the ``alpha``-th quantile. The density is

    .. math::

        f(y) = \frac{1}{\phi} \exp\left\{
            -\left(\frac{|y - \mu|\,\Gamma(1 + 1 / \zeta)}{m \phi}\right)^\zeta\right\},

    where :math:`(m, \zeta)` is :math:`(\alpha, \zeta_{left})` for :math:`y \le \mu` and
    :math:`(1 - \alpha, \zeta_{right})` otherwise.

    =======  ========================
    Support  :math:`y \in \mathbb{R}`
    =======  ========================

    Parameters
    ----------
    mu : tensor_like of float, default 0
        Location.
    phi : tensor_like of float, default 1
        Scale, positive: the reciprocal of the density at ``mu``.
    alpha : tensor_like of float, default 0.5
        Probability below ``mu``, strictly between 0 and 1.
    zeta_left, zeta_right : tensor_like of float, default 1
        Shapes of the two tails, positive. 1 gives an exponential tail and 2 a normal one.

    Notes
    -----
    With a shape of 1 or less the density has a corner or a cusp at ``mu``. The gradient of the
    log-density in ``mu`` is taken to be zero at exactly that point. The gradient of the log-cdf
    in the two shapes is only as accurate as PyTensor's derivative of ``gammaincc``.

    References
    ----------
    Kobayashi (2017), Bayesian endogenous Tobit quantile regression, equation 10.

    Examples
    --------
    >>> import pymc as pm
    >>> error = AsymmetricExponentialPower.dist(mu=1, phi=4, zeta_left=0.8, zeta_right=2)
    >>> round(float(pm.math.exp(pm.logp(error, 1)).eval()), 6)
    0.25
    """

    @classmethod
    def dist(
        cls,
        mu: TensorLike = 0,
        phi: TensorLike = 1,
        alpha: TensorLike = 0.5,
        zeta_left: TensorLike = 1,
        zeta_right: TensorLike = 1,
        **kwargs: object,
    ) -> Tensor:
        return super().dist([mu, phi, alpha, zeta_left, zeta_right], **kwargs)

    @staticmethod
    def _constraints(mu: Tensor, phi: Tensor, alpha: Tensor, *zeta: Tensor) -> Constraints:
        shapes = {"zeta_left > 0": zeta[0] > 0, "zeta_right > 0": zeta[1] > 0}
        return {"phi > 0": phi > 0, "0 < alpha < 1": in_unit_interval(alpha)} | shapes

    @staticmethod
    def _logp(value: Tensor, mu: Tensor, phi: Tensor, *shapes: Tensor) -> Tensor:
        return -pt.log(phi) - _half(value, mu, phi, *shapes).exponent

    @staticmethod
    def _draw(
        noise: Noise, mu: Tensor, phi: Tensor, alpha: Tensor, zeta_left: Tensor, zeta_right: Tensor
    ) -> Tensor:
        # A scale mixture of uniforms: a Gamma(1 / zeta) draw would underflow for a large zeta.
        position = noise(uniform, 0, 1) - alpha
        power = 1 / pt.switch(position > 0, zeta_right, zeta_left)
        log_width = power * pt.log(noise(GammaRV(), 1 + power, 1)) - pt.gammaln(1 + power)
        return mu + phi * position * pt.exp(log_width)

    @staticmethod
    def _tail(value: Tensor, *params: Tensor) -> Tail:
        half = _half(value, *params)
        # The incomplete gamma's slope is infinite at 0, so near the mode the density is a constant.
        flat = half.exponent < _FLAT_BELOW
        on_top = pt.log1p(-pt.switch(flat, half.distance, 0.0))
        beyond = _log_gammaincc(1 / half.zeta, pt.switch(flat, 1.0, half.exponent))
        return Tail(pt.log(half.mass) + pt.switch(flat, on_top, beyond), half.is_upper)
