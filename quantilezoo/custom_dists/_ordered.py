"""Ordered categories: a latent variable, observed only as the interval it falls in."""

import numpy as np
import pytensor.tensor as pt
from pymc import Discrete
from pytensor.tensor.random.basic import normal

from ._asymmetric_laplace import AsymmetricLaplace
from ._base import Constraints, Noise, SymbolicLaw, Tensor, TensorLike, as_double, registered
from ._gal import GeneralizedAsymmetricLaplace
from ._tails import Tail, log_mass_between, normal_tail


def _as_cutpoints(cutpoints: TensorLike) -> Tensor:
    tensor = as_double(cutpoints)
    if tensor.ndim == 0 or tensor.type.shape[-1] == 0:
        raise ValueError("cutpoints must have at least one entry along a last axis, such as [0]")
    return tensor


def _category(latent: Tensor, cutpoints: Tensor) -> Tensor:
    return pt.sum(latent[..., None] > cutpoints, axis=-1, dtype="int64")


def _cutpoint_at(cutpoints: Tensor, index: Tensor) -> Tensor:
    """The cut-point at `index`, or the nearest one for an index beyond either end."""
    index = pt.clip(index, 0, cutpoints.shape[-1] - 1).astype("int64")
    if cutpoints.ndim == 1:
        return cutpoints[index]
    batch = cutpoints[..., 0]
    starts = pt.arange(batch.size).reshape(batch.shape) * cutpoints.shape[-1]
    return cutpoints.ravel()[pt.specify_shape(starts, batch.type.shape) + index]


class _Ordered(SymbolicLaw, Discrete):
    """Takes `eta`, `cutpoints`, then the parameters of the `_latent` law after its location."""

    _latent: type[SymbolicLaw]

    @classmethod
    def _constraints(cls, eta: Tensor, cutpoints: Tensor, *error: Tensor) -> Constraints:
        rising = {"cutpoints increasing": cutpoints[..., 1:] > cutpoints[..., :-1]}
        return rising | cls._latent._constraints(eta, *error)

    @classmethod
    def _draw(cls, noise: Noise, eta: Tensor, cutpoints: Tensor, *error: Tensor) -> Tensor:
        return _category(cls._latent._draw(noise, eta, *error), cutpoints)

    @classmethod
    def _tail(cls, value: Tensor, eta: Tensor, cutpoints: Tensor, *error: Tensor) -> Tail:
        """The latent law's tail beyond the category's upper end, which may be infinite."""
        log_mass, is_upper = cls._latent._tail(_cutpoint_at(cutpoints, value), eta, *error)
        finite = (value >= 0) & (value < cutpoints.shape[-1])
        return Tail(pt.switch(finite, log_mass, -np.inf), pt.switch(finite, is_upper, value >= 0))

    @classmethod
    def _logp(cls, value: Tensor, eta: Tensor, cutpoints: Tensor, *error: Tensor) -> Tensor:
        # Both ends go through the latent law as one array, which halves the graph to compile.
        ndim = max(tensor.ndim for tensor in (value, eta, cutpoints[..., 0], *error))
        both = value + np.array([-1, 0]).reshape((2,) + (1,) * ndim)
        ends = cls._tail(both, eta, cutpoints, *error)
        result = log_mass_between(*(Tail(ends.log_mass[i], ends.is_upper[i]) for i in (0, 1)))
        return pt.switch((value < 0) | (value > cutpoints.shape[-1]), -np.inf, result)

    @staticmethod
    def support_point(rv: Tensor, size: Tensor, *params: Tensor) -> Tensor:
        return pt.full(size, _category(*params[:2]))


@registered("ordered_asymmetric_laplace", "(),(k),(),()")
class OrderedAsymmetricLaplace(_Ordered):
    r"""Ordered categories cut from an asymmetric Laplace latent variable.

    With :math:`F` the cdf of ``AsymmetricLaplace(eta, sigma, quantile)``, cut-points
    :math:`c_0 < \dots < c_{J-2}`, :math:`c_{-1} = -\infty` and :math:`c_{J-1} = \infty`,

    .. math:: P(y = j) = F(c_j) - F(c_{j-1}).

    =======  ===============================
    Support  :math:`y \in \{0, \dots, J-1\}`
    =======  ===============================

    Parameters
    ----------
    eta : tensor_like of float
        The ``quantile``-th quantile of the latent variable, usually a linear predictor.
    cutpoints : tensor_like of float
        The J - 1 finite cut-points, strictly increasing along the last axis. Other axes broadcast
        with ``eta``. One cut-point gives a binary outcome.
    sigma : tensor_like of float, default 1
        Scale of the latent variable, positive.
    quantile : tensor_like of float, default 0.5
        Probability that the latent variable is below ``eta``, strictly between 0 and 1.

    Examples
    --------
    >>> import pymc as pm
    >>> answer = OrderedAsymmetricLaplace.dist(eta=0, cutpoints=[0, 2], quantile=0.25)
    >>> pm.math.exp(pm.logp(answer, [0, 1, 2])).eval().round(3).tolist()
    [0.25, 0.295, 0.455]
    """

    _latent = AsymmetricLaplace

    @classmethod
    def dist(
        cls,
        eta: TensorLike,
        cutpoints: TensorLike,
        sigma: TensorLike = 1,
        quantile: TensorLike = 0.5,
        **kwargs: object,
    ) -> Tensor:
        return super().dist([eta, _as_cutpoints(cutpoints), sigma, quantile], **kwargs)


@registered("ordered_generalized_asymmetric_laplace", "(),(k),(),(),()")
class OrderedGeneralizedAsymmetricLaplace(_Ordered):
    r"""Ordered categories cut from a generalized asymmetric Laplace latent variable.

    With :math:`F` the cdf of ``GeneralizedAsymmetricLaplace(eta, sigma, gamma, quantile)``,
    cut-points :math:`c_0 < \dots < c_{J-2}`, :math:`c_{-1} = -\infty` and :math:`c_{J-1} = \infty`,

    .. math:: P(y = j) = F(c_j) - F(c_{j-1}).

    =======  ===============================
    Support  :math:`y \in \{0, \dots, J-1\}`
    =======  ===============================

    Parameters
    ----------
    eta : tensor_like of float
        The ``quantile``-th quantile of the latent variable, usually a linear predictor.
    cutpoints : tensor_like of float
        The J - 1 finite cut-points, strictly increasing along the last axis. Other axes broadcast
        with ``eta``. One cut-point gives a binary outcome.
    sigma : tensor_like of float, default 1
        Scale of the latent variable, positive.
    gamma : tensor_like of float, default 0
        Shape of the latent variable, strictly inside ``gal_bounds(quantile)``. See
        :class:`GeneralizedAsymmetricLaplace` for the kink at zero.
    quantile : tensor_like of float, default 0.5
        Probability that the latent variable is below ``eta``, strictly between 0 and 1.

    Examples
    --------
    >>> import pymc as pm
    >>> answer = OrderedGeneralizedAsymmetricLaplace.dist(0, [0, 2], gamma=1, quantile=0.25)
    >>> round(float(pm.math.exp(pm.logp(answer, 0)).eval()), 6)
    0.25
    """

    _latent = GeneralizedAsymmetricLaplace

    @classmethod
    def dist(
        cls,
        eta: TensorLike,
        cutpoints: TensorLike,
        sigma: TensorLike = 1,
        gamma: TensorLike = 0,
        quantile: TensorLike = 0.5,
        **kwargs: object,
    ) -> Tensor:
        return super().dist([eta, _as_cutpoints(cutpoints), sigma, gamma, quantile], **kwargs)


class _NormalLatent(SymbolicLaw):
    @staticmethod
    def _constraints(mu: Tensor, sigma: Tensor) -> Constraints:
        return {"sigma > 0": sigma > 0}

    @staticmethod
    def _draw(noise: Noise, mu: Tensor, sigma: Tensor) -> Tensor:
        return mu + sigma * noise(normal, 0, 1)

    @staticmethod
    def _tail(value: Tensor, mu: Tensor, sigma: Tensor) -> Tail:
        return normal_tail((value - mu) / sigma)


@registered("ordered_normal", "(),(k),()")
class OrderedNormal(_Ordered):
    """Ordered categories cut from a Normal(eta, sigma) latent variable: the ordinal probit.

    The law is that of `pm.OrderedProbit`, but only the observed category is evaluated, and in log
    space, so the gradient stays finite far in the tails.

    Parameters
    ----------
    eta, sigma : tensor_like
        The latent variable's mean and standard deviation.
    cutpoints : tensor_like
        Increasing, along the last axis. The categories count from zero.

    Examples
    --------
    >>> import pymc as pm
    >>> round(float(pm.logp(OrderedNormal.dist(0, [0, 1]), 0).exp().eval()), 2)
    0.5
    """

    _latent = _NormalLatent

    @classmethod
    def dist(
        cls, eta: TensorLike, cutpoints: TensorLike, sigma: TensorLike = 1, **kwargs: object
    ) -> Tensor:
        return super().dist([eta, _as_cutpoints(cutpoints), sigma], **kwargs)
