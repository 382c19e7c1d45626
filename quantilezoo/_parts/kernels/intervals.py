"""The arithmetic of batched likelihoods. Arrays are (parameter draw, row).

Exponentials and logarithms are left to NumPy, whose versions are vectorised.
"""

from functools import partial

import numpy as np

from quantilezoo._numerics.kernels import kernel
from quantilezoo._numerics.kernels.special import scaled_tail

FAR = 1e100  # stands in for an infinite bound; its square is still finite
FLOOR = -600.0  # exp() of anything lower is lost anyway, and underflow is slow


@kernel
def standard_bounds(
    mu: np.ndarray, codes: np.ndarray, edges: np.ndarray, sigma: np.ndarray
) -> np.ndarray:
    """Every row's lower bound `edges[code]` in units of the error, and then every upper bound."""
    size = codes.size
    out = np.empty((len(mu), 2 * size))
    for b in range(len(mu)):
        rate = 1.0 / sigma[b]
        for i in range(size):
            code = np.uintp(codes[i])
            out[b, i] = max((edges[b, code] - mu[b, i]) * rate, -FAR)
            out[b, size + i] = min((edges[b, code + np.uintp(1)] - mu[b, i]) * rate, FAR)
    return out


@kernel
def standard_cut(mu: np.ndarray, cut: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Each draw's cut-point for every row, in units of the error."""
    out = np.empty(mu.shape)
    for b in range(mu.shape[0]):
        at, rate = cut[b], 1.0 / sigma[b]
        for i in range(mu.shape[1]):
            out[b, i] = min(max((at - mu[b, i]) * rate, -FAR), FAR)
    return out


@kernel
def mass_below(u: np.ndarray, tail: np.ndarray, last: np.ndarray, out: np.ndarray) -> None:
    """The probability between the last cut-point and u, from the tail beyond u. All are flat.

    The cdf is the tail left of zero, and 1 less the tail right of it. To keep small tails exact,
    `last` holds the tail alone, negated on the right. It is overwritten with u's.
    """
    for i in range(len(u)):
        signed = -tail[i] if u[i] > 0.0 else tail[i]
        crossed = (u[i] > 0.0) & (not np.signbit(last[i]))
        out[i], last[i] = max(crossed + (signed - last[i]), 0.0), signed


@kernel
def two_slopes(u: np.ndarray, p: float, left: float, right: float) -> np.ndarray:
    """Minus the check loss, plus `left` up to zero and plus `right` beyond it."""
    out = np.empty(u.shape)
    for b in range(u.shape[0]):
        for i in range(u.shape[1]):
            out[b, i] = left + (1.0 - p) * u[b, i] if u[b, i] <= 0.0 else right - p * u[b, i]
    return out


@kernel
def arrange_tails(
    bounds: np.ndarray, tails: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Write each interval's probability as exp(c) (-expm1(x) - exp(y)), free of cancellation.

    A tail is the log-probability beyond a bound, away from zero. Returns c, x and y.
    """
    shape = len(bounds), bounds.shape[1] // 2
    log_factor, x, y = np.empty(shape), np.empty(shape), np.empty(shape)
    for b in range(shape[0]):
        lower, upper, upper_tail = bounds[b], bounds[b, shape[1] :], tails[b, shape[1] :]
        for i in range(shape[1]):
            near, far = max(tails[b, i], upper_tail[i]), min(tails[b, i], upper_tail[i])
            straddles = (lower[i] <= 0.0) & (upper[i] > 0.0)
            log_factor[b, i] = 0.0 if straddles else near
            x[b, i] = max(near if straddles else far - near, -50.0)
            y[b, i] = max(far, FLOOR) if straddles else FLOOR
    return log_factor, x, y


@partial(kernel, sums=True)
def interval_scores(
    bounds: np.ndarray, hazards: np.ndarray, codes: np.ndarray, count: np.ndarray, edges: int
) -> tuple[np.ndarray, float, np.ndarray]:
    """At one point and the scale 1, the derivatives in each location, the scale and each edge.

    `hazards` are the densities at the `bounds`, each over its row's probability.
    """
    size, by_scale = count.size, 0.0
    location, by_edge = np.empty(size), np.zeros(edges)
    for i in range(size):
        lower, upper, code = count[i] * hazards[0, i], count[i] * hazards[1, i], np.uintp(codes[i])
        location[i] = lower - upper
        by_scale += lower * bounds[0, i] - upper * bounds[0, size + i]
        by_edge[code] -= lower
        by_edge[code + np.uintp(1)] += upper
    return location, by_scale, by_edge


@kernel
def gal_exponents(u: np.ndarray, p: np.ndarray, alpha: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The exponents of the two small factors that `gal_combine` takes. See `gal._pieces`."""
    normal, linear = np.empty(u.shape), np.empty(u.shape)
    for b in range(u.shape[0]):
        c, rate = abs(alpha[b]) * p[b], 1.0 / alpha[b]
        for i in range(u.shape[1]):
            s = max(u[b, i] * rate, 0.0)
            normal[b, i] = 0.0 if s < c else max(-0.5 * (s - c) ** 2, FLOOR)
            linear[b, i] = max(s * (0.5 * s - c) if s < c else -0.5 * c * c, FLOOR)
    return normal, linear


@partial(kernel, inline="always")
def _gal_pieces(
    u: float, p: float, alpha: float, at_c: float, normal: float, linear: float
) -> tuple[float, float, float, float]:
    """As `gal._pieces`, for any u: the two shares of the density, the tail and their exponent."""
    size, q = abs(alpha), 1.0 - p
    c, gamma, signed = size * p, size * q, u * (1.0 / alpha)
    s = max(signed, 0.0)
    above = normal * scaled_tail(gamma + s)
    edge = normal * scaled_tail(abs(c - s))
    below = (edge if s < c else 2.0 - edge) - linear * at_c
    survival = normal * scaled_tail(s) - p * above + q * below
    long_side = (u <= 0.0) == (alpha < 0.0)
    dominant = 0.5 * s * s if s < c else c * (s - 0.5 * c)
    return above, below, survival if long_side else p * above, gamma * min(signed, 0.0) - dominant


@kernel
def gal_combine(
    u: np.ndarray,
    p: np.ndarray,
    alpha: np.ndarray,
    normal: np.ndarray,
    linear: np.ndarray,
    tail: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The GAL density, or its tail away from zero, as a factor and an exponent.

    A negative alpha mirrors the law, and p is then the mirrored law's.
    """
    factor, exponent = np.empty(u.shape), np.empty(u.shape)
    for b in range(u.shape[0]):
        pb, ab, at_c = p[b], alpha[b], scaled_tail(abs(alpha[b]) * p[b])
        for i in range(u.shape[1]):
            above, below, beyond, power = _gal_pieces(
                u[b, i], pb, ab, at_c, normal[b, i], linear[b, i]
            )
            factor[b, i] = beyond if tail else pb * (1.0 - pb) * (above + below)
            exponent[b, i] = power
    return factor, exponent
