"""How strongly the instruments move an endogenous regressor."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from quantilezoo._limits import require_memory
from quantilezoo._messages import Argument, InputError
from quantilezoo._numerics.basis import Basis, basis_of
from quantilezoo._numerics.indexed import Design, Indexed, column_of, cross, pulled
from quantilezoo._numerics.rows import Rows
from quantilezoo._numerics.units import Dependence
from quantilezoo._parts.guess import least_squares
from quantilezoo._parts.hierarchies.pilot import Pilot
from quantilezoo._parts.regression import Regression

#: Instruments whose F statistic is under the first are weak. A first stage is flat if they move its
#: location by under the second times what they move the mean by.
WEAK, _FLAT = 10, 0.25


def refuse_flat(r: Regression, coefficients: np.ndarray, f: float) -> None:
    """A quantile of the regressor may sit on a heap that no instrument moves it from."""
    stage, rows = r.first_stage, r.rows
    assert stage is not None
    terms = set(r.coords["term"])
    own = [k for k, name in enumerate(stage.names) if name not in terms]
    instruments = np.column_stack([column_of(rows.z, k) for k in own])
    best = least_squares(rows.z, stage.basis, rows.d - stage.explained, rows.mass)
    fitted, mean = ((instruments @ each[own]).std() for each in (coefficients, best))
    if f >= WEAK and fitted < _FLAT * mean:
        raise InputError(
            f"The first stage came out flat: the instruments move its quantile of "
            f"{stage.endogenous!r} by only {fitted / mean:.0%} of what they move the mean by, as "
            "when many rows share one value. The control variable then says nothing. Use ",
            *(Argument("first_stage", "normal"), ", which is least squares."),
        )


def first_stage_f(rows: Rows, basis: Basis, terms: list[str], endogenous: int) -> float:
    """The F statistic of the instruments in the least-squares first stage."""
    if isinstance(rows.x, Indexed):
        # A column's residual sum of squares on the others is 1 over its diagonal entry in inv(X'X).
        forward = basis_of(rows.x, terms, orthogonal=True).forward
        without = len(rows) / (forward[[endogenous]] ** 2).sum()
    else:
        exogenous = np.delete(rows.x, endogenous, axis=1)
        columns = np.linalg.qr(exogenous)[0] if exogenous.size else exogenous
        without = np.square(rows.d - columns @ (columns.T @ rows.d)).sum()
    with_them = np.square(rows.d - rows.z @ least_squares(rows.z, basis, rows.d)).sum()
    added, spare = rows.z.shape[1] - len(terms) + 1, len(rows) - rows.z.shape[1]
    return float((without - with_them) / added / (with_them / spare))


def f_beside_effects(rows: Rows, endogenous: int, pilot: Pilot) -> float:
    """The instruments' F statistic by generalised least squares, given group effects or smooths.

    An instrument that is constant within groups would otherwise seem far stronger than it is.
    """
    left = pilot.less_effects(rows.d)

    def unexplained(x: Design, columns: list[int]) -> float:
        values = np.linalg.qr(
            np.array([column_of(x, k) for k in columns]).reshape(-1, len(rows)).T
        )[0].T
        weighed = np.array([*map(pilot.less_effects, values)]).reshape(values.shape)
        explained = weighed @ rows.d
        return rows.d @ left - explained @ np.linalg.lstsq(weighed @ values.T, explained)[0]

    without = unexplained(rows.x, [k for k in range(rows.x.shape[1]) if k != endogenous])
    with_them = unexplained(rows.z, list(range(rows.z.shape[1])))
    added, spare = rows.z.shape[1] - rows.x.shape[1] + 1, len(rows) - rows.z.shape[1]
    return float((without - with_them) / added / (with_them / spare))


def f_under_design(
    rows: Rows, basis: Basis, instruments: list[int], pilot: Pilot | None, dependence: Dependence
) -> float:
    """The instruments' Wald statistic over their number, from the design's covariance.

    It is NaN if the design has fewer degrees of freedom than there are instruments.
    """
    count, freedom = len(instruments), dependence.freedom
    if count > freedom:
        return np.nan
    require_memory(4.0 * len(rows) * count, "The first-stage F statistic", "Use fewer instruments.")
    z, weigh = (
        basis.columns(rows.z),
        pilot.less_effects if pilot else partial(np.multiply, rows.mass),
    )
    if pilot:
        gram = np.array([pulled(z, weigh(column_of(z, k))) for k in range(z.shape[1])])
    else:
        gram = cross(z, rows.mass, z)
    solve = splu(sparse.csc_array(gram)).solve
    # Each instrument's coefficient is a sum of the rows' weighed responses, with these multipliers.
    multipliers = z @ solve(sparse.csr_array(basis.working.forward)[instruments].toarray().T)
    residual = weigh(rows.d - z @ solve(pulled(z, weigh(rows.d))))
    multipliers /= np.linalg.norm(multipliers, axis=0)
    found = multipliers.T @ weigh(rows.d)
    covariance = dependence.covariance(multipliers * residual[:, None])
    wald = found @ np.linalg.pinv(covariance, hermitian=True) @ found
    # Both the residuals and the covariance are estimated, which would make the statistic too large.
    wald *= (len(rows) - z.shape[1]) / (len(rows) - 1) * (freedom - count + 1) / freedom
    return float(wald / count)
