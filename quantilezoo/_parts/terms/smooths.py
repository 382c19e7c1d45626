"""The nonlinear parts of penalised splines. Their linear parts are among the dense columns."""

from collections.abc import Sequence

import numpy as np

from quantilezoo._formula.smooths import Curve
from quantilezoo._numerics.rows import Rows
from quantilezoo._parts.learning_rate import calibrated_rate
from quantilezoo._parts.prior_choice import LearningRate, PriorChoice
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.reported import Reported
from quantilezoo._parts.terms.blocks import EffectColumn
from quantilezoo._parts.terms.hierarchy import Hierarchy


class Smooths(Hierarchy):
    title, by_level = "a smooth", False
    effect, effect_dim = "smooth_coefficient", "smooth_basis"
    sd, sd_dim = "smooth_sd", "smooth"

    def __init__(self, curves: Sequence[Curve]) -> None:
        columns = []
        for stage in (0, 1):
            own = [each for each in curves if stage in each.stages]
            ends = np.cumsum([0, *(each.size for each in own)]).tolist()
            columns += [
                EffectColumn(c.label, stage, slice(*ends[k : k + 2]), k) for k, c in enumerate(own)
            ]
        super().__init__([[each] for each in columns])

    def units(self, rows: Rows, stage: int) -> np.ndarray:
        return np.ones(len(self.blocks.columns[stage]))

    def learning_rate(self, r: Regression, priors: PriorChoice) -> float:
        """The power under `error="al"`. It is 1 except for uncensored rows in a single stage."""
        if not (p := r.outcome.check_loss) or r.has_two_stages:
            return 1.0
        guess = {name: each.guess for name, each in r.parameters.items()}
        freedom = self.freedom + 2 * len(self.blocks.blocks)
        rate = calibrated_rate(r.rows.y - r.location(guess), p, r.rows.mass, freedom)
        return priors.default("learning_rate", LearningRate(min(rate, 1.0))).value

    def levels_of(self, column: EffectColumn) -> range:
        return range(column.size)

    def describe(self, r: Regression) -> dict[str, str]:
        curves = (f"{column.label} ({column.size + 2} knots)" for (column,) in self.blocks.blocks)
        return {"smooths": ", ".join(dict.fromkeys(curves))}

    def reported(self) -> list[Reported]:
        return super().reported() + [
            Reported(name, first_stage=bool(stage), shown=False)
            for stage, name in zip(self.stages, self.effect_names, strict=True)
        ]
