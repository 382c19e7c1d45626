"""The rows that a result is asked for: new data, or those that were fitted."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from quantilezoo._limits import one_of
from quantilezoo._messages import Argument, InputError, Message, Row
from quantilezoo._numerics.rows import Rows
from quantilezoo._warnings import counted, warn
from quantilezoo.results._posterior import QuantilePosterior, tiles

#: This many draws are enough to show whether a row's quantiles could cross, and their range.
SOME_DRAWS = 400


class NewRows(NamedTuple):
    #: The complete rows, their positions among all the rows, and the index of all the rows.
    rows: Rows
    positions: np.ndarray
    labels: pd.Index


def new_rows(
    post: QuantilePosterior, data: object, groups: str, offset: ArrayLike | None = None
) -> NewRows:
    design = post.design
    one_of("groups", groups, ("fitted", "new", "zero"))
    if data is None:
        if offset is not None:
            fault = " goes with new data: the fitted rows have theirs."
            raise InputError(Argument("offset"), fault)
        return NewRows(design.rows(None, groups)[design.originals], *design.given_rows)
    frame, kept, index = design.conform(data, offset, groups)
    rows = design.rows(frame, groups) if kept.any() else design.rows()[:0]
    found = NewRows(rows, np.flatnonzero(kept), index)
    if post.joint:
        _warn_of_crossing(post, found)
    return found


def _warn_of_crossing(post: QuantilePosterior, new: NewRows) -> None:
    """A joint fit's quantiles cannot cross within the fitted rows' convex hull, but can outside."""
    spreads, shares = post.joint.spreads(post.thinned(SOME_DRAWS)), np.zeros(len(new.rows))
    for where, tile in tiles(new.rows, spreads[..., 0].size):
        shares[where] = (spreads @ post.joint.features(tile.x).T <= 0).any(axis=1).mean(axis=0)
    if count := int(np.count_nonzero(shares)):
        found = (
            f"The quantiles could cross at {counted(count, 'new row')}, outside the range of the "
            "fitted rows. At "
        )
        rest = (
            f" they do in {shares.max():.1%} of the draws. Sorting puts them in order, but such a "
            "prediction is an extrapolation."
        )
        warn(Message(found, Row(new.labels[new.positions[shares.argmax()]]), rest))
