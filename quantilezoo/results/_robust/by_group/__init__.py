"""The robust covariance of a model with group effects.

Given its effect, a group's rows say nothing of a regressor that is constant within it, so their
jackknife would be far too small. The unit is the whole group with its effects integrated out. By
Fisher's identity its score is the posterior mean of that of its rows and of its effects' prior.
"""

from collections.abc import Sequence

import numpy as np

from quantilezoo._numerics.units import Dependence, Units, positive_part, summing
from quantilezoo.results._level import Level
from quantilezoo.results._robust.by_group.scores import Scores
from quantilezoo.results._robust.covariance import Joint, finished, monte_carlo
from quantilezoo.results._robust.freedom import Largest, Leading
from quantilezoo.results._robust.kinks import kinks_of
from quantilezoo.results._robust.margin import Margin, is_known
from quantilezoo.results._robust.penalty import smoothing_bias
from quantilezoo.results._robust.totals import BLOCKS, products


def _centred(totals: np.ndarray) -> np.ndarray:
    return (totals - totals.mean(axis=0)) * np.sqrt(len(totals) / (len(totals) - 1))


def _on_coefficients(scores: Scores) -> np.ndarray:
    return scores.of_rows.mean(axis=1)[:, scores.parameters.of_beta]


class GroupedJoint(Joint):
    """The covariance under multiway clustering (Cameron, Gelbach and Miller, 2011).

    Each further way of grouping adds its own covariance, less that of the cells in which it crosses
    the first. Only the positive part of that difference is added. Time is one more way, whose
    units are runs of periods.
    """

    def __init__(self, levels: Sequence[Level], dependence: Dependence) -> None:
        width = 1
        if dependence.time is not None:
            adding = summing(dependence.time.codes)
            self.by_period = np.hstack([adding @ _on_coefficients(Scores(k)) for k in levels])
            width = dependence.width_for(self.by_period)
        ways = [Units.of(way.codes) for way in dependence.ways(width)[::-1]]
        cells = [Units.of(ways[0].codes * way.count + way.codes).codes for way in ways[1:]]
        sources, by_way, by_cell, hidden, dispersions = [], [], [], [], []
        for level in levels:
            scores = Scores(level)
            sources.append(scores.parameters)
            by_way.append([scores.totals(way, ways) for way in ways])
            by_cell.append([summing(own) @ scores.of_rows.reshape(len(own), -1) for own in cells])
            hidden.append(scores.hidden(ways) + smoothing_bias(level, scores.parameters.values))
            dispersions.append(scores.dispersion)
        size, count = sources[0].size, sum(way.count for way in ways)
        totals = [_centred(np.dstack(each)) for each in zip(*by_way, strict=True)]
        self.seen, self.noise = products(totals[0])
        for own, each in zip(totals[1:], zip(*by_cell, strict=True), strict=True):
            crossing = np.dstack([part.reshape(len(part), BLOCKS, -1) for part in each])
            self.seen += positive_part(products(own)[0] - products(_centred(crossing))[0])
        vectors = np.concatenate(totals).mean(axis=1)

        def largest(own: np.ndarray, seen: np.ndarray) -> Leading:
            found = Largest(own.shape[1], count)
            lengths = np.vecdot(own @ np.linalg.pinv(own.T @ own, 1e-9, True), own)
            found.add(own, lengths, np.zeros(count, int), np.ones((count, 3)))
            return Leading([(found, seen)])

        self.blocks = [slice(k * size, (k + 1) * size) for k in range(len(levels))]
        self.largest, self.most, self.margins = largest(vectors, self.seen), ways[0].count - 1, []
        for source, block, own, dispersion in zip(
            sources, self.blocks, hidden, dispersions, strict=True
        ):
            seen, loadings, none = self.seen[block, block], source.loadings, np.zeros(size)
            known = is_known(*(np.vecdot(loadings @ each, loadings) for each in (seen, own)))
            margin = Margin(
                source.variables,
                loadings,
                source.values,
                common=seen + own + monte_carlo(source.whole),
                seen=seen,
                alone=none,
                unevenness=none,
                shared=np.zeros((size, 0)),
                known=known & source.moved,
                largest=largest(vectors[:, block], seen),
                most=self.most,
                dispersion=dispersion,
                kinks=kinks_of(source.level, source.values, ways[0]),
            )
            self.margins.append(finished(margin, source.level, source.moved))
        self._join(levels, sources[0].of_beta, hidden)
        self.correlations = np.tile(np.eye(len(levels)), (size, 1, 1))
