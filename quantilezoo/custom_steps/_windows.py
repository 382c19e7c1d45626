"""Tuning draws, in windows that double in length."""

from dataclasses import dataclass, field

from quantilezoo.custom_steps._base import Point


@dataclass
class Windows:
    """A window keeps at most `most` of its points, evenly spaced."""

    most: int
    length: int = 8
    seen: int = 0
    points: list[Point] = field(default_factory=list)

    def add(self, point: Point) -> list[Point]:
        """Returns the window's points if this one completes it, and otherwise none."""
        self.seen += 1
        if (self.length - self.seen) % max(1, self.length // self.most) == 0:
            # PyMC's workers overwrite their points in place.
            self.points.append({name: value.copy() for name, value in point.items()})
        if self.seen < self.length:
            return []
        full, self.points, self.seen, self.length = self.points, [], 0, 2 * self.length
        return full
