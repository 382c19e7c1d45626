"""Unconstrained coordinates in which a regression's posterior is close to normal."""

import numpy as np

from quantilezoo._numerics.layout import end_to_end
from quantilezoo._numerics.rows import Draws
from quantilezoo._parts.regression import Regression


class Coordinates:
    """Maps (draw, coordinate) arrays to parameters and back.

    Each parameter has its own coordinate, such as a log. The parts then reparametrise to remove
    strong dependence between parameters.
    """

    def __init__(self, r: Regression, sharp: bool = False) -> None:
        self.parameters, self.rows = r.parameters, r.total
        self.slices = end_to_end({name: each.guess.size for name, each in r.parameters.items()})
        every = (p.sharp_straightening(r) if sharp else p.straightening(r) for p in r.parts)
        self.straightenings = [*filter(None, every)]

    def decode(self, u: np.ndarray) -> tuple[Draws, np.ndarray]:
        """The parameters, and the log Jacobian of the map."""
        draws, total = {}, np.zeros(len(u))
        for name, where in self.slices.items():
            each = self.parameters[name]
            draws[name], jacobian = each.decode(u[:, where] if each.shape else u[:, where.start])
            total += jacobian
        for straightening in self.straightenings:
            changes, jacobian = straightening.decode(draws)
            draws |= changes
            total += jacobian
        return draws, total

    def encode(self, draws: Draws) -> np.ndarray:
        for straightening in reversed(self.straightenings):
            draws = draws | straightening.encode(draws)
        return np.column_stack([each.encode(draws[n]) for n, each in self.parameters.items()])

    def rough(self) -> tuple[np.ndarray, np.ndarray]:
        """A first guess at the posterior's centre, and at each coordinate's spread."""
        centre = self.encode({name: each.guess[None] for name, each in self.parameters.items()})[0]
        spread = np.full(len(centre), min(0.3, 2 / np.sqrt(self.rows)))
        for name, each in self.parameters.items():
            if each.whitened:
                spread[self.slices[name]] = 1.0
        return centre, spread
