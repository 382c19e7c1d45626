"""The quantile-fixed generalized asymmetric Laplace distribution.

A standard GAL variable is AL(p) + alpha |N(0, 1)|. The formulas are those for gamma >= 0, and a
negative gamma is reached by reflection. With q = 1 - p, s = u / alpha, c = alpha p and E for
`scaled_normal_tail`, the law is exponential for u <= 0, where F(u) = p0 exp(q u), and for u > 0

    f(u) = p q (T1 + T2),            T1 = exp(-s^2 / 2) E(gamma + s),
    1 - F(u) = T0 - p T1 + q T2,     T2 = 2 exp(c^2 / 2 - c s) [Phi(s - c) - Phi(-c)],
                                     T0 = exp(-s^2 / 2) E(s).
"""

import math
from typing import NamedTuple

import pytensor
import pytensor.tensor as pt
from pymc import Continuous
from pytensor.gradient import disconnected_grad
from pytensor.scan import until
from pytensor.tensor.random.basic import normal

from ._asymmetric_laplace import AsymmetricLaplace
from ._base import Constraints, Noise, SymbolicLaw, Tensor, TensorLike, in_unit_interval, registered
from ._tails import Tail, scaled_normal_tail

# Once s exceeds c by this much, the Gaussian terms are below rounding and s can stop growing.
_GAUSSIAN_REACH = 12.0
# A smaller alpha only rounds off the AL's peak, by about alpha, and is not safe to divide by.
_SMALLEST_ALPHA = 1e-12
# Newton's method takes some 5 to 15 steps to invert the cdf.
_MOST_STEPS = 100


class _StandardGAL(NamedTuple):
    """The law at location 0 and scale 1, reflected if need be so that gamma >= 0."""

    reflected: Tensor
    gamma: Tensor
    quantile: Tensor
    p: Tensor
    q: Tensor
    alpha: Tensor

    @classmethod
    def of(cls, gamma: Tensor, quantile: Tensor) -> "_StandardGAL":
        reflected = gamma < 0
        gamma = pt.switch(reflected, -gamma, gamma)
        quantile = pt.switch(reflected, 1 - quantile, quantile)
        p = quantile / scaled_normal_tail(gamma)
        return cls(reflected, gamma, quantile, p, 1 - p, gamma / (1 - p))

    def orient(self, u: Tensor) -> Tensor:
        return pt.switch(self.reflected, -u, u)

    def logs(self, u: Tensor) -> tuple[Tensor, Tensor]:
        """The logs of the density and of the tail's probability: F(u) for u <= 0, else 1 - F(u)."""
        p, q, c = self.p, self.q, self.alpha * self.p
        limit = c + _GAUSSIAN_REACH
        within = (u > 0) & (u < self.alpha * limit) & (self.alpha > _SMALLEST_ALPHA)
        s = pt.switch(within, u, limit) / pt.switch(within, self.alpha, 1.0)

        # The decay is Gaussian up to s = c and exponential after, and its exponent is factored out
        # of T0, T1 and T2. Writing c s as p u keeps it, and so the slope in gamma, exact where s
        # has been capped.
        past = s > c
        exponent = pt.switch(past, c**2 / 2 - p * u, -(s**2) / 2)
        gap = pt.switch(past, s - c, c - s)
        gaussian = pt.switch(past, pt.exp(-(gap**2) / 2), 1.0)
        nearer = pt.switch(past, c, s)

        at_gap = gaussian * scaled_normal_tail(gap)
        at_origin = pt.exp(nearer * (nearer / 2 - c)) * scaled_normal_tail(c)
        t0 = gaussian * scaled_normal_tail(s)
        t1 = gaussian * scaled_normal_tail(self.gamma + s)
        t2 = pt.switch(past, 2 - at_gap, at_gap) - at_origin
        left = pt.log(self.quantile) + q * u
        log_density = pt.log(q) + pt.switch(u > 0, exponent + pt.log(p * (t1 + t2)), left)
        return log_density, pt.switch(u > 0, exponent + pt.log(t0 - p * t1 + q * t2), left)

    def inverse_survival(self, log_survival: Tensor) -> Tensor:
        """The u > 0 at which log(1 - F(u)) has this value.

        That function is concave, so from above its root Newton's method falls steadily towards it.
        """

        def newton(u: Tensor) -> tuple[Tensor, Tensor]:
            log_density, log_tail = self.logs(u)
            excess = log_tail - log_survival
            return u + excess * disconnected_grad(pt.exp(log_tail - log_density)), excess

        def step(u: Tensor) -> tuple[Tensor, until]:
            u, excess = newton(u)
            # Rounding must not carry u below zero, where the tail is the other one.
            return pt.maximum(u, 1e-300), until(~pt.any(abs(excess) > 1e-9 * abs(log_survival)))

        # Neither of the law's two parts exceeds its term of `above` with over half the probability.
        log_half = log_survival - math.log(2)
        above = self.alpha * pt.sqrt(-2 * log_half) - log_half / self.p
        path = pytensor.scan(step, outputs_info=[above], n_steps=_MOST_STEPS, return_updates=False)
        # One more step from the root has the root's derivatives, so none passes through the loop.
        return newton(disconnected_grad(path[-1]))[0]


@registered("generalized_asymmetric_laplace", "(),(),(),()")
class GeneralizedAsymmetricLaplace(SymbolicLaw, Continuous):
    r"""Generalized asymmetric Laplace (GAL) distribution, in its quantile-fixed form.

    ``mu`` is the ``quantile``-th quantile whatever the shape ``gamma``, which moves the mode, the
    skewness and the tails. The density is that of :math:`\mu + \sigma (X + \alpha |Z|)`, for a
    standard asymmetric Laplace :math:`X` at the quantile :math:`p` and a standard normal :math:`Z`:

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

    The inverse cdf has no closed form in one tail, where Newton's method finds it.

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

    @staticmethod
    def _constraints(mu: Tensor, sigma: Tensor, gamma: Tensor, quantile: Tensor) -> Constraints:
        # The bounds on gamma are where p reaches 1, so no root has to be found.
        shape = {"gamma within gal_bounds(quantile)": _StandardGAL.of(gamma, quantile).q > 0}
        return AsymmetricLaplace._constraints(mu, sigma, quantile) | shape

    @staticmethod
    def _logp(value: Tensor, mu: Tensor, sigma: Tensor, *shape: Tensor) -> Tensor:
        law = _StandardGAL.of(*shape)
        return law.logs(law.orient((value - mu) / sigma))[0] - pt.log(sigma)

    @staticmethod
    def _tail(value: Tensor, mu: Tensor, sigma: Tensor, *shape: Tensor) -> Tail:
        law = _StandardGAL.of(*shape)
        u = law.orient((value - mu) / sigma)
        return Tail(law.logs(u)[1], pt.neq(u > 0, law.reflected))

    @staticmethod
    def _icdf(probability: Tensor, mu: Tensor, sigma: Tensor, *shape: Tensor) -> Tensor:
        law, logs = _StandardGAL.of(*shape), (pt.log(probability), pt.log1p(-probability))
        log_cdf = pt.switch(law.reflected, logs[1], logs[0])
        log_survival = pt.switch(law.reflected, logs[0], logs[1])
        left = (log_cdf - pt.log(law.quantile)) / law.q
        # Where the root is not wanted, or is infinite, the search is given an easy one.
        wanted = (left > 0) & in_unit_interval(probability)
        right = law.inverse_survival(pt.switch(wanted, log_survival, pt.log1p(-law.quantile) - 1))
        u = pt.switch(wanted, right, pt.switch(left > 0, math.inf, left))
        return mu + sigma * law.orient(u)

    @staticmethod
    def _draw(noise: Noise, mu: Tensor, sigma: Tensor, *shape: Tensor) -> Tensor:
        law = _StandardGAL.of(*shape)
        laplace = AsymmetricLaplace._draw(noise, 0.0, 1.0, law.p)
        return mu + sigma * law.orient(laplace + law.alpha * pt.abs(noise(normal, 0, 1)))
