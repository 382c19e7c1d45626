"""Outliers, which the joint law takes to be censored where the other values end."""

import numpy as np

from quantilezoo._numerics.far_values import winsorised
from quantilezoo._parts.first_fit import FirstFit
from quantilezoo._parts.prior_choice import FarRows
from quantilezoo._parts.regression import Ingredients
from quantilezoo._parts.terms.hierarchy import Hierarchy


def far_rows(given: Ingredients) -> FarRows | None:
    """The exact rows that would stretch the joint law's outer segments over its inner quantiles.

    A row is far by its own scale, so that a small group may well be far more varied than the rest.
    """
    rows, exact = given.rows, given.outcome.sides(given.rows.seen) == 0
    first = FirstFit(rows.y, rows, given.basis, 0.5, Hierarchy.every(given))
    if (first.winsorised_y == rows.y).all():
        return None
    sizes = abs(first.residuals)
    scales = FirstFit(sizes, rows, given.basis, 0.75, Hierarchy.every(given)).location
    scales = scales.clip(np.quantile(sizes, 0.75) / 4 or sizes.mean())
    near = winsorised(errors := first.residuals / scales)
    at = np.flatnonzero((near != errors) & exact)
    return FarRows(at, (first.location + scales * near)[at]) if len(at) else None
