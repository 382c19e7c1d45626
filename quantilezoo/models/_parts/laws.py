"""Error laws, evaluated on arrays of (draw, row). `gamma` has one entry a draw, or is None."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from quantilezoo._numerics.kernels import intervals
from quantilezoo._numerics.kernels.special import scaled_tails
from quantilezoo.custom_dists import gal_bounds, gal_mean, gal_to_p_alpha, gal_variance
from quantilezoo.custom_steps._latent import mirrored_gal


def check_loss(residual: np.ndarray, quantile: Any) -> np.ndarray:
    return np.maximum(quantile * residual, (quantile - 1) * residual)


def mixture_constants(p: Any) -> tuple[Any, Any]:
    """Given its weight w, an AL error is normal with the mean theta w and variance tau2 sigma w."""
    return (1 - 2 * p) / (p * (1 - p)), 2 / (p * (1 - p))


class Law:
    name: str
    quantile: Any = None
    #: The standard deviation at scale 1.
    sd: Any

    def log_density(self, residual: np.ndarray, sigma: np.ndarray, gamma: Any) -> np.ndarray:
        raise NotImplementedError

    def log_tail(self, u: np.ndarray, gamma: Any) -> np.ndarray:
        """The log-probability beyond u, away from zero, at scale 1."""
        raise NotImplementedError

    def ppf(self, level: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], gamma: Any) -> np.ndarray:
        return self.ppf(rng.random(shape))

    def log_interval(self, lower: np.ndarray, upper: np.ndarray, gamma: Any) -> np.ndarray:
        first, second = self.log_tail(lower, gamma), self.log_tail(upper, gamma)
        level = intervals.arrange_tails(lower, upper, first, second)
        np.negative(np.expm1(first, out=first), out=first)
        first -= np.exp(second, out=second)
        level += np.log(first, out=first)
        return level


@dataclass(frozen=True)
class AL(Law):
    quantile: float
    name = "asymmetric Laplace"

    @property
    def sd(self) -> float:
        p = self.quantile
        return float(np.hypot(p, 1 - p) / (p * (1 - p)))

    def log_density(self, residual: np.ndarray, sigma: np.ndarray, gamma: Any) -> np.ndarray:
        p = self.quantile
        level = np.log(p * (1 - p) / sigma)
        return intervals.two_slopes(residual, level, (1 - p) / sigma, level, -p / sigma)

    def log_tail(self, u: np.ndarray, gamma: Any) -> np.ndarray:
        p = self.quantile
        lines = np.array([[np.log(p)], [1 - p], [np.log1p(-p)], [-p]]).repeat(len(u), axis=1)
        return intervals.two_slopes(u, *lines)

    def ppf(self, level: np.ndarray, p: Any = None) -> np.ndarray:
        p = self.quantile if p is None else p
        return np.where(level < p, np.log(level / p) / (1 - p), -np.log((1 - level) / (1 - p)) / p)


@dataclass(frozen=True)
class GAL(AL):
    """`sd` and `ppf` are those of gamma = 0, and serve only as first guesses."""

    name = "generalized asymmetric Laplace"

    @property
    def bounds(self) -> tuple[float, float]:
        return gal_bounds(self.quantile)

    def mean_and_sd(self, gamma: np.ndarray) -> tuple[Any, Any]:
        p = self.quantile
        return gal_mean(0.0, 1.0, gamma, p), np.sqrt(gal_variance(1.0, gamma, p))

    def _log(self, u: np.ndarray, gamma: np.ndarray, tail: bool) -> np.ndarray:
        p, alpha = mirrored_gal(gamma, self.quantile)
        normal, linear = (np.exp(e, out=e) for e in intervals.gal_exponents(u, p, alpha))
        factor, exponent = intervals.gal_combine(u, p, alpha, normal, linear, tail)
        exponent += np.log(factor, out=factor)
        return exponent

    def log_density(self, residual: np.ndarray, sigma: np.ndarray, gamma: Any) -> np.ndarray:
        return self._log(residual / sigma[:, None], gamma, False) - np.log(sigma)[:, None]

    def log_tail(self, u: np.ndarray, gamma: Any) -> np.ndarray:
        return self._log(u, gamma, True)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], gamma: Any) -> np.ndarray:
        p, alpha = gal_to_p_alpha(gamma[:, None], self.quantile)
        return alpha * abs(rng.standard_normal(shape)) + self.ppf(rng.random(shape), p)


class Gaussian(Law):
    name, sd = "normal", 1.0

    def log_density(self, residual: np.ndarray, sigma: np.ndarray, gamma: Any) -> np.ndarray:
        scale = sigma[:, None]
        return -0.5 * (residual / scale) ** 2 - np.log(scale * np.sqrt(2 * np.pi))

    def log_tail(self, u: np.ndarray, gamma: Any) -> np.ndarray:
        return np.log(0.5 * scaled_tails(u)) - 0.5 * u * u

    def ppf(self, level: np.ndarray) -> np.ndarray:
        return special.ndtri(level)


class Logistic(Law):
    name, sd = "logistic", np.pi / np.sqrt(3)

    def log_density(self, residual: np.ndarray, sigma: np.ndarray, gamma: Any) -> np.ndarray:
        u = residual / sigma[:, None]
        return 2 * self.log_tail(u, gamma) + abs(u) - np.log(sigma)[:, None]

    def log_tail(self, u: np.ndarray, gamma: Any) -> np.ndarray:
        inward = -abs(u)
        return inward - np.log1p(np.exp(np.maximum(inward, -50.0)))

    def ppf(self, level: np.ndarray) -> np.ndarray:
        return special.logit(level)
