"""What the joint model takes from the data before it is fitted, and so saves with a fit.

That is its knots, and the *tilted* columns: those that may change the spread of the response, so
that their slopes differ from one quantile to the next.
"""

import numpy as np
import pandas as pd

from quantilezoo._numerics.design import Design, column_of
from quantilezoo._numerics.rows import Rows, effective_size
from quantilezoo._parts.heaps import HEAP_SHARE
from quantilezoo._parts.laws.joint.knots import refined, regular_knots, standardised
from quantilezoo._parts.prior_choice import SplineLayout

#: Each level of an indexed factor tilts the spread only if they are so few, with so many rows each.
_MOST_TILTED_LEVELS, _ROWS_EACH = 50, 30
_ROUNDS = 25
#: A row whose weight, with its copies', is above `_HEAVY` is taken to lie in an interval. In units
#: of the error's scale, the half-width is `_REACH` times the row's share of all the weight, and at
#: most `_MOST_REACH`.
_HEAVY, _REACH, _MOST_REACH = 2.0, 20.0, 0.2


def tilted_columns(x: Design, factors: bool) -> np.ndarray:
    most = factors * min(_MOST_TILTED_LEVELS, len(x) / _ROWS_EACH)
    small = (np.r_[each.columns] for each in x.factors if each.levels <= most)
    return np.sort(np.concatenate([x.at, *small]))


def smallest_levels(rows: Rows) -> tuple[str, float]:
    """The group term or the large factor with the fewest rows for each level, and that number."""
    designs = rows.x, vars(rows).get("group_effect", rows.x)
    factors = [each for design in designs for each in design.factors]
    if not factors:
        return "", np.inf
    most = max(factors, key=lambda each: each.width)
    return most.name, len(rows) / most.levels


def columns_of(x: Design, columns: np.ndarray) -> np.ndarray:
    return np.array([column_of(x, k) for k in columns]).reshape(len(columns), len(x)).T


def _whitening(centred: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The matrix that makes the columns uncorrelated and of unit size, whatever their coding.

    The rows that would then lie far out count for more, until they do not. Otherwise the prior
    would let the spread of a rare category be anything at all.
    """
    sizes = np.sqrt(shares @ centred**2)
    found = np.eye(len(sizes))[:, sizes > 0] / sizes[sizes > 0]
    weights = shares.copy()
    for _ in range(_ROUNDS if found.size else 0):
        triangle = np.linalg.qr((centred @ found) * np.sqrt(weights)[:, None], "r")
        _, lengths, axes = np.linalg.svd(triangle, full_matrices=False)
        kept = lengths > 1e-9 * lengths[0]  # Dummies may add up to the constant.
        found = found @ axes[kept].T / lengths[kept]
        excess = np.square(centred @ found).sum(axis=1) / (2 * found.shape[1] + 16)
        if excess.max() < 1.01:
            break
        weights *= np.maximum(excess, 1.0)
    return found


def layout_of(
    rows: Rows, knots: int | np.ndarray | None, errors: np.ndarray, scale: float, factors: bool
) -> tuple[SplineLayout, np.ndarray]:
    """`errors` are those of a first fit of the median, and `scale` is their size.

    They are returned too, over a scale that is linear in the tilted columns. Without `factors`, no
    indexed factor is tilted.
    """
    columns, shares = tilted_columns(rows.x, factors), rows.mass / rows.mass.sum()
    values = columns_of(rows.x, columns)
    varying = np.ptp(values, axis=0) > 0
    columns, values = columns[varying], values[:, varying]
    centre = shares @ values
    whitening = _whitening(values - centre, shares)
    directions, size = whitening.shape[1], effective_size(shares)
    features = np.column_stack([np.ones(len(rows)), (values - centre) @ whitening])
    errors = standardised(errors, features, shares)
    if knots is None:
        # The effects of small groups hide the errors' shape, so their rows are worth fewer knots.
        _, rows_each = smallest_levels(rows)
        worth = size * min(1.0, rows_each / _ROWS_EACH)
        knots = refined(regular_knots(worth, 1 + directions), errors, shares, worth)
    elif not isinstance(knots, np.ndarray):
        knots = regular_knots(size, 1 + directions, knots)
    tilt, floor = 0.5 / max(directions, 1) ** 0.25, 0.5 / np.sqrt(max(size, 4))
    found = SplineLayout(knots, columns, centre, whitening.ravel(), tilt, floor, HEAP_SHARE, scale)
    return found, errors


def heavy_widths(rows: Rows, features: np.ndarray, scale: float) -> np.ndarray:
    """Half the width of the interval given to a row of great weight, or with many exact copies.

    Beside a knot whose spread is near zero, the density is like 1 / sqrt(distance). Powers of that
    above 2 are not integrable, so a heavier row would draw the posterior to such a spike.
    """
    table = pd.DataFrame(np.column_stack([rows.y, features[:, 1:]]))
    mass = pd.Series(rows.mass).groupby([table[k] for k in table]).transform("sum").to_numpy()
    return (mass > _HEAVY) * scale * np.minimum(_REACH * mass / rows.mass.sum(), _MOST_REACH)
