"""How the collapsed step learns its proposal, and how much of the work it should take."""

from dataclasses import dataclass, field

import numpy as np

from quantilezoo.custom_steps._proposal import TMixture, refit

_TRIES = np.array([1, 2, 3, 4, 6, 8, 12, 16])
_DEGREES = (5, 12, 30, 200)
_GOOD_ENOUGH = 0.7  # importance efficiency, above which a refit would add only noise


@dataclass
class Window:
    """What a stretch of tuning saw, all under one proposal."""

    #: Batches of proposals, with their log target densities and log importance weights.
    batches: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = field(default_factory=list)
    states: list[np.ndarray] = field(default_factory=list)
    state_weights: list[float] = field(default_factory=list)
    accepted: list[float] = field(default_factory=list)


def _importance(log_weights: np.ndarray) -> np.ndarray:
    """Weights that add up to their effective number, the wildest cut back (Ionides, 2008)."""
    if not np.isfinite(log_weights.max()):
        return np.zeros(len(log_weights))
    weights = np.exp(log_weights - log_weights.max())
    weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)))
    return weights * weights.sum() / (weights @ weights)


def _acceptance(from_states: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
    """The chance that a proposal is accepted from states with the given log weights."""
    ordered = np.sort(log_weights)
    below = ordered.searchsorted(from_states, side="right")
    totals = np.append(-np.inf, np.logaddexp.accumulate(ordered))
    with np.errstate(invalid="ignore"):
        uphill = np.nan_to_num(np.exp(totals[below] - from_states))
    return (uphill + len(ordered) - below) / len(ordered)


def _inefficiency(window: Window) -> np.ndarray:
    """Iterations per effective draw for each of `_TRIES`, from how long the chain would stick."""
    if window.batches:
        log_weights = np.concatenate([batch[2] for batch in window.batches])
        # The chain's own states reveal regions that the proposals never reach.
        chance = _acceptance(np.append(log_weights, window.state_weights), log_weights)
        importance, visits = _importance(log_weights), len(window.state_weights)
        share = np.append(importance / max(importance.sum(), 1.0), np.full(visits, 1 / visits)) / 2
    else:
        chance, share = np.array([np.mean(window.accepted)]), np.ones(1)
    stay = (1 - np.clip(chance, 1e-6, 1.0)) ** _TRIES[:, None]
    return ((1 + stay) / (1 - stay)) @ share


def choose_mix(window: Window, final: bool) -> tuple[int, int]:
    """Proposals in each iteration, and iterations from one Gibbs sweep to the next."""
    inefficiency = _inefficiency(window)
    if inefficiency[-1] > 50:
        return (0 if final else 4), 1
    if inefficiency[-1] > 2:
        return int(_TRIES[-1]), 1
    tries = int(_TRIES[np.argmax(inefficiency <= 2)])
    # A rare sweep costs little, and frees a chain that is stuck where tuning never looked.
    return tries, 200 // tries**2 + 4


def improve(proposal: TMixture, windows: list[Window]) -> TMixture:
    """Refit the proposal to all that tuning has seen, unless it is good already."""
    points, weights, tails = [], [], None
    for window in windows:
        if window.batches:
            u, log_target, log_weights = map(np.concatenate, zip(*window.batches, strict=True))
            points.append(u)
            weights.append(_importance(log_weights))
            tails = u, log_target + log_weights
    if tails is None or weights[-1].sum() < _GOOD_ENOUGH * len(weights[-1]):
        # Where importance weights are useless or undefined, the chain's states must serve.
        if len(windows) > 2 and sum(w.sum() for w in weights) < 20:
            states = np.concatenate([window.states for window in windows[2:]])
            points.append(states)
            weights.append(np.full(len(states), 1 / 3))
        if points:
            proposal = refit(proposal, np.concatenate(points), np.concatenate(weights))
    if tails is None:
        return proposal
    options = [proposal.with_df(df) for df in _DEGREES]
    second_moments = [
        np.logaddexp.reduce(tails[1] - option.defended.log_density(tails[0])) for option in options
    ]
    return options[int(np.argmin(second_moments))]
