"""Whether the groups differ in ways that their effects cannot describe.

In a posterior draw of a right model, the rows' fitted levels are independent and uniform. An effect
shifts all of a group's quantiles alike. Where the response has a sharp edge that no group passes,
that edge holds the effects near zero, and the levels of a group's rows then lie to one side.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from quantilezoo._messages import Message, ModelName
from quantilezoo.results._joint.distribution import fitted_levels
from quantilezoo.results._level import Level

_DRAWS, _CELLS = 20, 4_000_000
#: The groups' mean levels must vary so many times as much as chance allows, with such a p-value.
_LEAST_RATIO, _P_VALUE = 1.5, 1e-3


def _excess(levels: np.ndarray, codes: np.ndarray) -> float:
    """The variance of the groups' mean levels, over that of independent uniform ones."""
    totals = np.array([np.bincount(codes, own - 0.5) for own in levels])
    return float(np.mean(12 * totals**2 / np.bincount(codes)))


def fit_apart(level: Level) -> str:
    censored = level.regression.outcome.sides(level.regression.rows.seen).any()
    model = ModelName("TobitQuantile" if censored else "LinearQuantile")
    return Message("Transform the response, or fit each quantile apart with ", model, ".")


def group_misfits(level: Level) -> Iterator[str]:
    """`level` is any of a fit's."""
    groupings = {each.name: each for each in level.model._design.groupings}
    if not (level.joint and groupings):
        return
    level = level.at(0.5)  # The likelihood is written around the median.
    levels = fitted_levels(level, min(_DRAWS, max(2, _CELLS // len(level.regression.rows))))
    for name, grouping in groupings.items():
        ratio, count = _excess(levels, grouping.codes), len(grouping.levels)
        if ratio > _LEAST_RATIO and chdtrc(count, ratio * count) < _P_VALUE:
            yield (
                f"The groups of {name!r} differ by more than their effects can show, so group_sd "
                "and the intervals are too small. The groups' mean fitted levels vary "
                f"{ratio:.1f} times as much as they should. An effect moves a group's extremes "
                "with its median, which a response with a floor or a ceiling does not allow. "
            )
