"""A continuous response against its limits: which rows are censored, and on which side."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from quantilezoo._formula.by_row import PerRow, named
from quantilezoo._formula.limits import RowLimits, marked_sides
from quantilezoo._formula.model_frame import ModelFrame
from quantilezoo._formula.responses import as_numbers, refusal, refuse_constant, refuse_rows
from quantilezoo._formula.rounding import precision_of
from quantilezoo._messages import Argument, InputError, Message, Phrase

#: One number, a column's name, or a number for each row.
Limit = float | PerRow


class Limits(NamedTuple):
    """The censoring limits that all rows share (infinite if none), and those given by row."""

    left: float = -np.inf
    right: float = np.inf
    by_row: RowLimits[PerRow] = RowLimits()

    @classmethod
    def of(cls, left: Limit, right: Limit, censored: PerRow) -> "Limits":
        shared, own = {}, {}
        for side, value in (("left", left), ("right", right)):
            if isinstance(value, int | float | np.number) and value == value:
                shared[side] = float(value)
            elif isinstance(value, str) or np.ndim(np.array(value, object)) == 1:
                own[side] = value
            elif value is not None:
                kinds = "one number, a column's name or None"
                raise InputError(Argument(side), f" must be {kinds}, not {value!r}.")
        found = cls(**shared, by_row=RowLimits(**own, censored=censored))
        if not found.left < found.right:
            below = f" ({left}) must lie below "
            raise InputError(Argument("left"), below, Argument("right"), f" ({right}).")
        return found

    @property
    def vary(self) -> bool:
        return any(each is not None for each in self.by_row)

    @property
    def censor(self) -> bool:
        return self.vary or bool(np.isfinite([self.left, self.right]).any())

    def arguments(self, columns: RowLimits[str]) -> dict[str, float | str | None]:
        """The arguments `left`, `right` and `censored`, as a saved fit keeps them."""
        shared = {"left": self.left, "right": self.right}
        found: dict[str, float | str | None] = dict.fromkeys(shared)
        found |= {side: limit for side, limit in shared.items() if np.isfinite(limit)}
        return found | {key: name for key, name in columns._asdict().items() if name is not None}


def _at_limit(
    y: np.ndarray, limit: np.ndarray, sign: int, precision: float, computed: bool
) -> np.ndarray:
    """The rows that only rounding keeps from a lower limit (`sign` 1) or an upper one (-1)."""
    inside, finite = sign * (y - limit), np.isfinite(limit)
    if not finite.any():
        return finite
    # A difference or a log can be near zero while its rounding is that of larger numbers.
    size = np.maximum(abs(limit), np.median(abs(inside[finite])) if computed else 0.0)
    # The limit may be the coarser of the two, as np.float32(0.1) is beside 0.1.
    precision = max(precision, precision_of(pd.Series(np.unique(limit))))
    # Of the values inside a limit only the very nearest can be the limit itself.
    nearest = pd.Series(inside).groupby(limit).transform("min").to_numpy()
    near = abs(inside) <= size * precision * (4 if computed else 1)
    return finite & near & (inside <= np.maximum(nearest, 0))


def continuous(design: ModelFrame, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
    """The response, and each row's side as `marked_sides` gives it."""
    response, columns = design.response, design.limits
    computed, y = design.formulas.response[0][0].bare is None, as_numbers(response)
    ends, sides = {}, np.zeros(len(y), np.int64)
    for side, shared, sign in (("left", limits.left, 1), ("right", limits.right, -1)):
        name = columns.ends.get(side)
        ends[side] = np.full(len(y), shared) if name is None else design.frame[name].to_numpy(float)
        if design.precision is not None:
            y = np.where(_at_limit(y, ends[side], sign, design.precision, computed), ends[side], y)
    order = Message(Argument("left"), " does not lie below ", Argument("right"))
    refuse_rows(response, ends["left"] >= ends["right"], "where ", order, ".")
    for side, sign in (("left", 1), ("right", -1)):
        beyond = sign * y < sign * ends[side]
        limit = float(ends[side][beyond.argmax()])
        given: str = Argument(side, int(limit) if str(limit).endswith(".0") else limit)
        if side in columns.ends:
            given = Message(f"{limit:.15g}, which ", named(side, columns.ends[side]), " gives it")
        mend = Message(". Correct the limit or the data.")
        if (side, limit) == ("left", 0) and side not in columns.ends:  # It may be the default.
            free = Phrase("left=None", "--left none")
            mend = Message(mend, " If nothing is censored from below, give ", free, ".")
        refuse_rows(response, beyond, "beyond its censoring limit ", given, mend)
        sides[y == ends[side]] = -sign
    if columns.censored is not None:
        marked = marked_sides(design.frame[columns.censored])
        other = (
            "at a limit, but ",
            named("censored", columns.censored),
            " has it on the other side.",
        )
        refuse_rows(response, marked * sides < 0, *other)
        sides = np.where(marked, marked, sides)
    if sides.all():
        why = "at a limit" if columns.censored is None else "marked as censored"
        raise refusal(response, f"is wholly censored: every value is {why}.")
    refuse_constant(response)
    return y, sides
