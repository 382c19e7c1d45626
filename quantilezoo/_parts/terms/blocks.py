"""The normal prior of group effects or smooths, given their sds and correlations.

In `(1 + x | school)` the schools' intercepts are one *column* of effects, and their slopes another.
The two make a *block*, since a school's intercept and slope are correlated.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from quantilezoo._numerics.layout import end_to_end
from quantilezoo._parts.density import Hyperprior, Recent
from quantilezoo._parts.kernels.priors import effect_precisions
from quantilezoo._parts.parameters import Correlations, Deviations
from quantilezoo.custom_steps.internal import Point


class EffectColumn(NamedTuple):
    """Effects that share an sd, such as the intercepts of the schools."""

    label: str
    #: 0 in the response's regression, and 1 in a first stage.
    stage: int
    #: Their places among the effects of their stage, and their sd's among its sds.
    where: slice
    number: int

    @property
    def size(self) -> int:
        return self.where.stop - self.where.start


#: Columns of one size whose effects are correlated, level by level. A first stage's come first.
Correlated = Sequence[EffectColumn]


class CorrelatedBlocks:
    """The blocks of one hierarchy, whose sds are numbered with the second stage's first."""

    def __init__(self, blocks: Sequence[Correlated]) -> None:
        self.blocks = blocks
        columns = sorted((each for block in blocks for each in block), key=lambda c: c.number)
        #: By stage, the columns and their total number of effects.
        self.columns = [[each for each in columns if each.stage == stage] for stage in (0, 1)]
        self.sizes = [sum(each.size for each in own) for own in self.columns]

    def sd_number(self, column: EffectColumn) -> int:
        return column.stage * len(self.columns[0]) + column.number


class EffectsPrior(Hyperprior):
    """The effects' prior precision, as the samplers see it.

    `starts` says where each stage's effects begin among all the coefficients. An sd's coordinate is
    its square root, since its log has a long tail if it may be near zero.
    """

    def __init__(
        self,
        blocks: CorrelatedBlocks,
        starts: Mapping[int, int],
        sds: Sequence[Deviations],
        correlations: Correlations | None,
    ) -> None:
        pairs = [(a, b) for block in blocks.blocks for a in block for b in block]
        entries = [
            np.c_[*(starts[c.stage] + np.r_[c.where] for c in pair), np.full(pair[0].size, number)]
            for number, pair in enumerate(pairs)
        ]
        self.sds, self.correlations = sds, correlations
        parameters = [*sds, *filter(None, [correlations])]
        super().__init__(np.concatenate(entries), [each.name for each in parameters])
        self.slices = end_to_end({each.name: each.guess.size for each in parameters})
        self._known = Recent[np.ndarray](self.reads)
        self._sd_count = sum(each.guess.size for each in sds)
        self._fewest = min(block[0].size for block in blocks.blocks)
        self._layout = (
            np.array([(len(block), block[0].size) for block in blocks.blocks]),
            np.array([blocks.sd_number(each) for block in blocks.blocks for each in block]),
            np.vstack([np.c_[each.scale, each.nu] for each in sds]),
            float(correlations.eta if correlations else 1.0),
        )

    def encode(self, point: Point) -> np.ndarray:
        return self._known.get(point, self._encode)

    def _encode(self, point: Point) -> np.ndarray:
        found = [np.sqrt(point[each.name]) for each in self.sds]
        if own := self.correlations:
            found.append(own.encode(point[own.name]))
        return np.concatenate(found)

    def decode(self, u: np.ndarray) -> Point:
        found = {each.name: u[self.slices[each.name]] ** 2 for each in self.sds}
        if own := self.correlations:
            found[own.name] = own.decode(u[self.slices[own.name]])[0]
        self._known.keep(found, u)
        return found

    def at(self, u: np.ndarray) -> tuple[np.ndarray, float]:
        return effect_precisions(u, *self._layout)

    def scales(self, u: np.ndarray) -> np.ndarray:
        is_sd = np.arange(len(u)) < self._sd_count
        return min(0.5, 2 / np.sqrt(self._fewest)) * np.where(is_sd, u / 2, 1.0)
