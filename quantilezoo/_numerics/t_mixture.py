"""A mixture of multivariate t laws."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.special import gammaln


def log_sum_exp(values: np.ndarray) -> np.ndarray:
    """Over the first axis, and without the per-call cost of SciPy's."""
    top = values.max(axis=0)
    below = values - top
    return top + np.log(np.exp(below, out=below).sum(axis=0))


@dataclass(frozen=True)
class TMixture:
    """A mixture of multivariate t laws, as the proposal of an independence sampler."""

    weights: np.ndarray  # (component,)
    means: np.ndarray  # (component, coordinate)
    roots: np.ndarray  # lower Cholesky factors of the scale matrices
    df: np.ndarray

    @classmethod
    def of(
        cls, weights: np.ndarray, means: np.ndarray, covariances: np.ndarray, df: float
    ) -> "TMixture":
        roots = np.linalg.cholesky(covariances)
        return cls(weights / weights.sum(), means, roots, np.full(len(weights), float(df)))

    @property
    def size(self) -> int:
        return self.means.shape[1]

    @cached_property
    def covariances(self) -> np.ndarray:
        """The components' scale matrices, which would be their covariances if they were normal."""
        return self.roots @ self.roots.transpose(0, 2, 1)

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        mean = self.weights @ self.means
        apart = self.means - mean
        within = np.tensordot(self.weights, self.covariances, 1)
        return mean, within + (apart.T * self.weights) @ apart

    @cached_property
    def _whiteners(self) -> np.ndarray:
        return np.array([lapack.dtrtri(root, lower=True)[0].T for root in self.roots])

    @cached_property
    def _log_factors(self) -> np.ndarray:
        df, size = self.df, self.size
        volume = np.log(self.roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        shape = gammaln((df + size) / 2) - gammaln(df / 2) - size / 2 * np.log(df * np.pi)
        return np.log(self.weights) + shape - volume

    def distances(self, points: np.ndarray) -> np.ndarray:
        """Squared Mahalanobis distances, as (component, point)."""
        whitened = (points - self.means[:, None]) @ self._whiteners
        return np.einsum("kij,kij->ki", whitened, whitened)

    def log_components(self, points: np.ndarray) -> np.ndarray:
        df = self.df[:, None]
        return self._log_factors[:, None] - (df + self.size) / 2 * np.log1p(
            self.distances(points) / df
        )

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return log_sum_exp(self.log_components(points))

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        which = self.weights.cumsum()[:-1].searchsorted(rng.random(count))
        df = self.df[which]
        noise = rng.standard_normal((count, self.size)) * np.sqrt(df / rng.chisquare(df))[:, None]
        return self.means[which] + (noise @ self.roots.transpose(0, 2, 1))[which, np.arange(count)]

    def with_df(self, df: float) -> "TMixture":
        return replace(self, df=np.full(len(self.weights), float(df)))

    @cached_property
    def defensive(self) -> "TMixture":
        """With a wide, heavy-tailed component added, which bounds the importance weights."""
        mean, covariance = self.moments
        return TMixture(
            np.append(0.95 * self.weights, 0.05),
            np.vstack([self.means, mean]),
            np.concatenate([self.roots, 1.25 * np.linalg.cholesky(covariance)[None]]),
            np.append(self.df, 4.0),
        )
