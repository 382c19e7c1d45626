"""A step that moves nothing, and passes the tuning draws to an object that other steps share."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from quantilezoo.custom_steps._base import Point, Stats, Step
from quantilezoo.custom_steps._windows import Windows


class Learner(Protocol):
    #: The variables of a point that it needs, and how many points it needs to learn from.
    needs: tuple[str, ...]
    points: int

    def learn(self, points: list[Point]) -> None:
        """Adapt to a window of tuning draws. The first call gets only the chain's start."""


@dataclass(kw_only=True, eq=False, repr=False)
class Learning(Step):
    """Passes each window of tuning draws to `learner`, which stays fixed once tuning ends."""

    name = "learning"
    learner: Learner

    def __post_init__(self) -> None:
        super().__post_init__()
        self.restart()

    def restart(self) -> None:
        self.windows, self.begun = Windows(self.learner.points), False

    def stop_tuning(self) -> None:
        self.tune, self.windows = False, Windows(self.learner.points)

    def update(self, point: Point) -> tuple[Point, Stats]:
        if self.tune or not self.begun:
            own = {name: point[name] for name in self.learner.needs}
            points, self.begun = self.windows.add(own) if self.begun else [own], True
            if points:
                with np.errstate(all="ignore"):
                    self.learner.learn(points)
        return {}, {}
