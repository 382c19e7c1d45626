"""The robust covariance of a joint fit, whose quantiles are all linear in one set of parameters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quantilezoo.results._level import Level
from quantilezoo.results._robust.covariance import Joint
from quantilezoo.results._robust.source import require_draws


class SharedJoint(Joint):
    """Every level has the coordinates of `base`, which is the covariance at the `median`."""

    def __init__(self, base: Joint, median: Level, levels: Sequence[Level]) -> None:
        (margin,), (block,) = base.margins, base.blocks
        require_draws(median, 2 * margin.values.shape[1])
        vars(self).update(vars(base))
        self.blocks, self.margins = [block] * len(levels), []
        self.correlations = np.ones((len(margin.loadings), len(levels), len(levels)))
        regressors = base.regressors
        for level in levels:
            loadings, rise = margin.loadings.copy(), level.draws["beta"] - median.draws["beta"]
            loadings[margin.variables == "beta"] += regressors.slopes(rise).common
            self.margins.append(replace(margin, loadings=loadings))
