"""The quantile-fixed generalized asymmetric Laplace distribution.

A standard GAL variable is AL(p) + alpha |N(0, 1)|. The formulas are those for gamma >= 0, and a
negative gamma is reached by reflection. With q = 1 - p, s = u / alpha, c = alpha p and E for
`scaled_normal_tail`, the law is exponential for u <= 0, where F(u) = p0 exp(q u), and for u > 0

    f(u) = p q (T1 + T2),            T1 = exp(-s^2 / 2) E(gamma + s),
    1 - F(u) = T0 - p T1 + q T2,     T2 = 2 exp(c^2 / 2 - c s) [Phi(s - c) - Phi(-c)],
                                     T0 = exp(-s^2 / 2) E(s).
"""

from typing import NamedTuple

import pytensor.tensor as pt
from pytensor.tensor.random.basic import normal, uniform

from ._asymmetric_laplace import standard_icdf
from ._base import Located, Noise, Tensor, TensorLike, registered
from ._tails import Tail, scaled_normal_tail

# Once s exceeds c by this much, the Gaussian terms are below rounding and s can stop growing.
_GAUSSIAN_REACH = 12.0
# A smaller alpha only rounds off the AL's peak, by about alpha, and is not safe to divide by.
_SMALLEST_ALPHA = 1e-12


class _Shape(NamedTuple):
    """The parameters of the law, reflected if need be so that gamma >= 0."""

    reflected: Tensor
    gamma: Tensor
    quantile: Tensor
    p: Tensor
    q: Tensor
    alpha: Tensor

    def orient(self, u: Tensor) -> Tensor:
        return pt.switch(self.reflected, -u, u)


def _shape(gamma: Tensor, quantile: Tensor) -> _Shape:
    reflected = gamma < 0
    gamma = pt.switch(reflected, -gamma, gamma)
    quantile = pt.switch(reflected, 1 - quantile, quantile)
    p = quantile / scaled_normal_tail(gamma)
    return _Shape(reflected, gamma, quantile, p, 1 - p, gamma / (1 - p))


def _right_terms(u: Tensor, shape: _Shape) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The dominant exponent, then T0, T1 and T2 with it factored out. Finite for u <= 0 too."""
    c = shape.alpha * shape.p
    limit = c + _GAUSSIAN_REACH
    within = (u > 0) & (u < shape.alpha * limit) & (shape.alpha > _SMALLEST_ALPHA)
    s = pt.switch(within, u, limit) / pt.switch(within, shape.alpha, 1.0)

    # The decay is Gaussian up to s = c and exponential after. Writing c s as p u keeps the
    # exponent, and so the slope in gamma, exact where s has been capped.
    past = s > c
    exponent = pt.switch(past, c**2 / 2 - shape.p * u, -(s**2) / 2)
    gap = pt.switch(past, s - c, c - s)
    gaussian = pt.switch(past, pt.exp(-(gap**2) / 2), 1.0)
    nearer = pt.switch(past, c, s)

    at_gap = gaussian * scaled_normal_tail(gap)
    at_origin = pt.exp(nearer * (nearer / 2 - c)) * scaled_normal_tail(c)
    t0 = gaussian * scaled_normal_tail(s)
    t1 = gaussian * scaled_normal_tail(shape.gamma + s)
    t2 = pt.switch(past, 2 - at_gap, at_gap) - at_origin
    return exponent, t0, t1, t2


@registered("generalized_asymmetric_laplace", "(),(),(),()")
class GeneralizedAsymmetricLaplace(Located):
    r"""Generalized asymmetric Laplace (GAL) distribution, in its quantile-fixed form.

    ``mu`` is the ``quantile``-th quantile whatever the shape ``gamma``, which moves the mode, the
    skewness and the tails. The density is that of :math:`\mu + \sigma (X + \alpha |Z|)`, for a
    standard asymmetric Laplace :math:`X` at level :math:`p` and a standard normal :math:`Z`:

    .. math:: f(y) = \int_0^\infty f_{AL}(y \mid \mu + \sigma \alpha s, \sigma, p)\,2 \phi(s)\,ds.

    With :math:`p_0` for ``quantile`` and :math:`g(\gamma) = 2 \Phi(-|\gamma|) e^{\gamma^2 / 2}`,

    .. math::

        p = 1[\gamma < 0] + \frac{p_0 - 1[\gamma < 0]}{g(\gamma)}, \qquad
        \alpha = \frac{|\gamma|}{1[\gamma > 0] - p}.

    ========  ========================
    Support   :math:`y \in \mathbb{R}`
    Mean      :func:`gal_mean`
    Variance  :func:`gal_variance`
    ========  ========================

    Parameters
    ----------
    mu : tensor_like of float, default 0
        Location.
    sigma : tensor_like of float, default 1
        Scale, positive.
    gamma : tensor_like of float, default 0
        Shape, strictly inside ``gal_bounds(quantile)``. Zero gives :class:`AsymmetricLaplace`.
    quantile : tensor_like of float, default 0.5
        Probability below ``mu``, strictly between 0 and 1.

    Notes
    -----
    The density and the cdf are continuous in ``gamma``, but have a kink at zero unless
    ``quantile`` is 0.5: for :math:`y \ne \mu`, the slope from the left is :math:`(1 - p_0) / p_0`
    times the slope from the right. This belongs to the parametrisation, not to the numerics. At
    exactly zero, the gradient is the slope from the right.

    References
    ----------
    Rahman and Karnawat (2019), Flexible Bayesian quantile regression in ordinal models, section 2.

    Examples
    --------
    >>> import pymc as pm
    >>> error = GeneralizedAsymmetricLaplace.dist(mu=1, sigma=2, gamma=1.5, quantile=0.25)
    >>> round(float(pm.math.exp(pm.logcdf(error, 1)).eval()), 6)
    0.25
    """

    _constraints = "sigma > 0, 0 < quantile < 1, gamma within gal_bounds(quantile)"

    @classmethod
    def dist(
        cls,
        mu: TensorLike = 0,
        sigma: TensorLike = 1,
        gamma: TensorLike = 0,
        quantile: TensorLike = 0.5,
        **kwargs: object,
    ) -> Tensor:
        return super().dist([mu, sigma, gamma, quantile], **kwargs)

    @classmethod
    def logp(
        cls, value: Tensor, mu: Tensor, sigma: Tensor, gamma: Tensor, quantile: Tensor
    ) -> Tensor:
        shape = _shape(gamma, quantile)
        u = shape.orient((value - mu) / sigma)
        exponent, _, t1, t2 = _right_terms(u, shape)
        right = exponent + pt.log(shape.p * (t1 + t2))
        left = pt.log(shape.quantile) + shape.q * u
        result = pt.log(shape.q / sigma) + pt.switch(u > 0, right, left)
        return cls._checked(result, mu, sigma, gamma, quantile)

    @staticmethod
    def _conditions(mu: Tensor, sigma: Tensor, gamma: Tensor, quantile: Tensor) -> list[Tensor]:
        # The bounds on gamma are where p reaches 1, so no root has to be found.
        return [sigma > 0, quantile > 0, quantile < 1, _shape(gamma, quantile).q > 0]

    @staticmethod
    def _draw(noise: Noise, mu: Tensor, sigma: Tensor, gamma: Tensor, quantile: Tensor) -> Tensor:
        shape = _shape(gamma, quantile)
        laplace = standard_icdf(noise(uniform, 0, 1), shape.p)
        return mu + sigma * shape.orient(laplace + shape.alpha * pt.abs(noise(normal, 0, 1)))

    @staticmethod
    def _tail(value: Tensor, mu: Tensor, sigma: Tensor, gamma: Tensor, quantile: Tensor) -> Tail:
        shape = _shape(gamma, quantile)
        u = shape.orient((value - mu) / sigma)
        exponent, t0, t1, t2 = _right_terms(u, shape)
        right = exponent + pt.log(t0 - shape.p * t1 + shape.q * t2)
        left = pt.log(shape.quantile) + shape.q * u
        return Tail(pt.switch(u > 0, right, left), pt.neq(u > 0, shape.reflected))
