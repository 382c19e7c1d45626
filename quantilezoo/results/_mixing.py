"""Bulk ESS and rank-normalised R-hat (Vehtari, Gelman, Simpson, Carpenter and Burkner, 2021).

These are ArviZ's figures. It goes through the parameters one by one, which is slow for thousands,
and this takes an array of (parameter, chain, draw) at once.
"""

from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import ndtri

_LEAST_DRAWS = 4


def _halves(values: np.ndarray) -> np.ndarray:
    half = values.shape[2] // 2
    return np.concatenate([values[..., :half], values[..., -half:]], axis=1)


@lru_cache(maxsize=2)
def _scores(size: int) -> np.ndarray:
    """Blom's normal scores of the ranks 1, 1.5, 2 and so on."""
    return ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))


def _normalised(values: np.ndarray) -> np.ndarray:
    """Each draw's normal score. Ties share their mean rank."""
    flat = values.reshape(len(values), -1)
    size = flat.shape[1]
    order = (flat.argsort() + size * np.arange(len(flat))[:, None]).ravel()
    ordered = flat.take(order)
    first = np.append(True, ordered[1:] != ordered[:-1])
    first[::size] = True
    starts = np.flatnonzero(first)
    lengths = np.diff(starts, append=flat.size)
    found = np.empty(flat.size)
    found[order] = _scores(size)[2 * (starts % size) + lengths - 1].repeat(lengths)
    return found.reshape(values.shape)


def _r_hat(scores: np.ndarray) -> np.ndarray:
    within = scores.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(scores.mean(axis=2).var(axis=1, ddof=1) / within + 1 - 1 / scores.shape[2])


def _ess(scores: np.ndarray) -> np.ndarray:
    _, chains, draws = scores.shape
    means, padded = scores.mean(axis=2), fft.next_fast_len(2 * draws, real=True)
    waves = fft.rfft(scores - means[..., None], padded)
    lagged = fft.irfft((waves.real**2 + waves.imag**2).mean(axis=1), padded)[:, :draws] / draws
    total = lagged[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    correlations = 1 - (lagged[:, :1] * draws / (draws - 1) - lagged) / total
    correlations[:, 0] = 1
    # Geyer's initial monotone sequence sums pairs of lags while they are positive, and caps each
    # pair at the one before.
    most = max(0, (draws - 3) // 2)
    even = correlations[:, : 2 * most + 1 : 2]
    pairs = even + correlations[:, 1 : 2 * most + 2 : 2]
    taken = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    time = 2 * (np.minimum.accumulate(pairs[:, :-1], axis=1) * taken).sum(axis=1) - 1
    last = np.arange(len(pairs)), taken.sum(axis=1)
    time += np.where((even[last] > 0) | (pairs[last] >= 0), even[last], 0)
    size = chains * draws
    return np.where(total[:, 0] > 1e-25, size / np.maximum(time, 1 / np.log10(size)), size)


def ess_and_r_hat(values: np.ndarray) -> np.ndarray:
    """The bulk ESS and the R-hat, as (parameter, 2). A single chain's R-hat compares its halves."""
    found, (_, chains, draws) = np.full((len(values), 2), np.nan), values.shape
    known = ~np.isnan(values).any(axis=(1, 2))
    if draws < _LEAST_DRAWS or not known.any():
        return found
    with np.errstate(all="ignore"):
        scores = _normalised(split := _halves(values[known]))
        found[known, 0] = _ess(scores)
        if chains == 1:
            if draws < 2 * _LEAST_DRAWS:
                return found
            split = _halves(values[known, 0, : draws // 2 * 2].reshape(len(split), 2, -1))
            scores = _normalised(split)
        folded = abs(split - np.median(split, axis=(1, 2), keepdims=True))
        bulk, tail = _r_hat(scores), _r_hat(_normalised(folded))
    found[known, 1] = np.where(tail > bulk, tail, bulk)
    return found
