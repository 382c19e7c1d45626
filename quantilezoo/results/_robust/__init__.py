"""The sampling covariance of posterior means, which does not rely on the likelihood being right.

`covariance.py` puts it together, and `margin.py` gives any quantity its variance. A unit is a
cluster if there are clusters, and otherwise a row.

The modules here share some words. A place is a parameter's position in their arrays. The
coordinates are standardised linear combinations of the parameters, and `loadings` turn them back
into parameters. The variance that is `seen` is the jackknife's estimate, and the `hidden` variance
is the correction for leverage and smoothing. A `Joint` is a covariance across quantiles, for any
model, and a `Margin` is its part at one quantile.
"""

from collections.abc import Iterable, Sequence
from hashlib import blake2b

import numpy as np

from quantilezoo._messages import InputError
from quantilezoo.results._level import Level
from quantilezoo.results._protocols import Clusters
from quantilezoo.results._robust.by_group import GroupedJoint
from quantilezoo.results._robust.covariance import Joint, goes_by_level
from quantilezoo.results._robust.jackknife import LEAST_DRAWS
from quantilezoo.results._robust.margin import Margin
from quantilezoo.results._robust.shared import SharedJoint
from quantilezoo.results._robust.source import require_draws, smooth_rows

#: Past this many parameters at all the quantiles together, only those asked for are joined.
_MOST_JOINED = 2000
_MOST_REMEMBERED = 4

#: A quantile, the number of its draws, and their digest.
_Key = tuple[float | None, int, bytes]
#: The covariances that a fit has worked out: by the units, and then by the quantiles' draws.
Memory = dict[bytes, dict[tuple[_Key, ...], Joint]]


def _digest(arrays: Iterable[np.ndarray | int | None]) -> bytes:
    found = blake2b()
    for each in arrays:
        found.update(b"none" if each is None else np.ascontiguousarray(each).data)
    return found.digest()


def key_of(level: Level) -> _Key:
    """A cache key that changes with any of the draws, even if they are changed in place."""
    mixing = np.sin(np.arange(1, level.size + 1))
    sums = (np.einsum("i,i...->...", mixing, each) for each in level.draws.values())
    return level.tau, level.size, _digest(sums)


class Robust:
    """A fit's covariance under its model's design, or with another `cluster`."""

    def __init__(self, levels: list[Level], cluster: Clusters, memory: Memory) -> None:
        design, level = levels[0].model._design, levels[0]
        self.levels, self.dependence = levels, design.dependence(cluster)
        self.grouped, time = bool(design.groupings), self.dependence.time
        require_draws(level, LEAST_DRAWS)
        if len(set(terms := level.model.terms)) < len(terms):  # Only format 1 allowed that.
            raise InputError("Robust intervals need terms whose names all differ.")
        self._median = [level.at(0.5)] if level.joint else []
        self._keys = {level.tau: key_of(level) for level in self._median or levels}
        units = _digest(
            each for k in self.dependence.ways() for each in (k.clusters, k.strata, k.sizes)
        )
        units += bytes([time is None])
        self._known = memory[units] = memory.pop(units, {})
        for old in list(memory)[:-_MOST_REMEMBERED]:
            del memory[old]
        for keys in list(self._known):
            if any(self._keys.get(key[0], key) != key for key in keys):
                del self._known[keys]

    def joint(self, levels: Sequence[Level]) -> tuple[Joint, list[int]]:
        """A covariance that has those quantiles, and their positions in it."""
        if self._median:
            base = self._of(self._median, self._median)[0]
            return SharedJoint(base, self._median[0], levels), list(range(len(levels)))
        return self._of(levels, self.levels)

    def _of(self, levels: Sequence[Level], every: Sequence[Level]) -> tuple[Joint, list[int]]:
        wanted = [self._keys[level.tau] for level in levels]
        # Quantiles that are joined share their lags, so over time none is joined unless it must be.
        alone = self.dependence.time is not None
        fits = set.__eq__ if alone else set.__le__
        keys = next((keys for keys in self._known if fits(set(wanted), set(keys))), None)
        if keys is None:
            first = every[0]
            size = len(smooth_rows(first)) - goes_by_level(first) * len(first.folds)
            levels = every if size * len(every) <= _MOST_JOINED and not alone else levels
            keys = tuple(self._keys[level.tau] for level in levels)
            self._known[keys] = (GroupedJoint if self.grouped else Joint)(levels, self.dependence)
        return self._known[keys], [keys.index(key) for key in wanted]

    def margin(self, level: Level) -> Margin:
        joint, (position,) = self.joint([level])
        return joint.margins[position]
