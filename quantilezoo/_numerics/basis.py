"""Well-conditioned coordinates for a design's coefficients.

A year and its square are nearly collinear, and an income may be a million times a share. So the
samplers work with columns that are centred, scaled and usually orthogonal, as after a QR
decomposition, and map the coefficients back. Finding that basis also shows any collinear terms.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from quantilezoo._messages import InputError
from quantilezoo._numerics.absorbing import absorb, null_weights, triangle_of
from quantilezoo._numerics.arrow import with_columns
from quantilezoo._numerics.design import Design, Matrix
from quantilezoo._warnings import listed


@dataclass(frozen=True)
class Basis:
    """The coefficients are `forward @ b`, and the columns of `x @ forward` have unit size."""

    forward: Matrix
    inverse: Matrix
    #: The coefficients that raise every row's location by one, as nearly as any do.
    constant: np.ndarray
    #: The number of the intercept's column, if there is one.
    intercept: int | None
    #: Whether those columns are orthogonal too, or only centred.
    orthogonal: bool
    #: The log of the absolute determinant of `forward`.
    log_volume: float
    #: If the design has factors, the basis that transforms only the dense columns, and keeps the
    #: dummies.
    partial: "Basis | None" = None

    @property
    def working(self) -> "Basis":
        """The basis to compute in, since it leaves any dummies as they are."""
        return self.partial or self

    def columns(self, x: Design) -> Design:
        """`x @ working.forward`."""
        if not x.factors:
            return Design.of(x.dense @ self.forward)
        dense = x @ sparse.csr_array(self.working.forward)[:, x.at].toarray()
        return replace(x, dense=np.ascontiguousarray(dense))


def _refuse_constant(x: Design, names: list[str], intercept: int | None) -> None:
    # A dummy that is always one leaves its factor's others at zero.
    constant, value = x.totals(np.ones(len(x))) == 0, np.zeros(len(names))
    constant[x.at], value[x.at] = np.ptp(x.dense, axis=0) == 0, x.dense[0]
    for column in np.flatnonzero(constant):
        if value[column] == 0 or (intercept is not None and column != intercept):
            twin = " and so collinear with 'Intercept'" if value[column] else ""
            raise InputError(
                f"The term {names[column]!r} is constant (always {value[column]:g}){twin}. "
                "Leave it out of the formula."
            )


def _refuse_collinear(triangle: np.ndarray, centring: np.ndarray, names: list[str]) -> None:
    sizes = np.linalg.norm(triangle, axis=0)
    for column in np.flatnonzero(abs(triangle.diagonal()) <= 1e-9 * sizes)[:1]:
        involved = abs(centring @ null_weights(triangle, column)) * sizes > 1e-6 * sizes[column]
        raise InputError(
            f"The terms {listed(np.array(names)[involved], 12)} are collinear: "
            f"{names[column]!r} is a combination of the others. Leave one of them out."
        )


def _centring(x: Design, intercept: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The dense columns' means if there is an intercept, the centring matrix, and its inverse."""
    ones = x.at == intercept
    means = np.where(ones | (intercept is None), 0, x.dense.mean(axis=0))
    return (
        means,
        np.eye(len(ones)) - np.outer(ones, means),
        np.eye(len(ones)) + np.outer(ones, means),
    )


def _dense_basis(x: Design, names: list[str], intercept: int | None, orthogonal: bool) -> Basis:
    rows, terms = x.shape
    means, centring, uncentring = _centring(x, intercept)
    triangle = triangle_of(x.dense, means)
    if rows > terms:
        _refuse_collinear(triangle, centring, names)
    if orthogonal:
        root = triangle * np.sign(triangle.diagonal())[:, None] / np.sqrt(rows)
    else:
        root = np.diag(np.linalg.norm(triangle, axis=0) / np.sqrt(rows))
    forward, volume = centring @ solve_triangular(root, np.eye(terms)), -np.log(root.diagonal())
    if intercept is not None:
        constant = np.eye(terms)[intercept]
    else:
        constant = forward @ (x.dense.mean(axis=0) @ forward) if orthogonal else np.zeros(terms)
    return Basis(forward, root @ uncentring, constant, intercept, orthogonal, volume.sum())


def _indexed_basis(x: Design, names: list[str], intercept: int | None, orthogonal: bool) -> Basis:
    """The working basis, and then a second step that deals with the dummies."""
    rows, terms = x.shape
    means, centring, uncentring = _centring(x, intercept)
    dense, constant = np.isin(np.arange(terms), x.at), 1.0 * (np.arange(terms) == intercept)
    if rows > terms:
        dummies, explained, triangle = absorb(x, names, means, centring)
    if orthogonal:
        # The dense columns lose what the dummies explain, and the dummies are made orthonormal.
        root, scale = triangle / np.sqrt(rows), np.where(dense, 1, np.sqrt(rows))
        inverse, forward, log_size = dummies.root()
        forward, inverse = forward * scale, inverse * (1 / scale)[:, None]
        second_volume = np.log(scale).sum() - log_size
        if intercept is None:
            constant = dummies.solve(np.where(dense, 0, x.totals(np.ones(rows))))
    else:
        explained = np.zeros((terms, len(x.at)))
        root = np.diag(np.linalg.norm(x.dense - means, axis=0) / np.sqrt(rows))
        shares = np.where(dense, 0, x.totals(np.ones(rows)) / rows)
        centres = shares * (intercept is not None)
        sizes = np.where(dense, 1, np.sqrt(abs(shares - centres**2)))
        shift = sparse.csr_array(constant[:, None]) @ sparse.csr_array(centres[None])
        forward = (sparse.eye_array(terms) - shift) @ sparse.diags_array(1 / sizes)
        inverse, second_volume = sparse.diags_array(sizes) + shift, -np.log(sizes).sum()

    unroot = solve_triangular(root, np.eye(len(root))) if len(root) else root
    there, back = -explained @ unroot, explained @ uncentring
    there[x.at], back[x.at] = centring @ unroot, root @ uncentring
    to, fro = (with_columns(np.ones(terms), x.at, each) for each in (there, back))
    working = Basis(to, fro, constant, intercept, False, -np.log(root.diagonal()).sum())
    if orthogonal and intercept is None:  # The dense columns may add to what the dummies give.
        constant += there @ ((1 - x @ constant) @ (x @ there)) / rows
    forward, inverse = sparse.csr_array(to @ forward), sparse.csr_array(inverse @ fro)
    volume = working.log_volume + second_volume
    return Basis(forward, inverse, constant, intercept, orthogonal, volume, working)


def basis_of(x: Design, names: list[str], orthogonal: bool) -> Basis:
    """Refuses constant columns, and collinear ones unless there are more terms than rows."""
    columns = zip(x.at.tolist(), x.dense.T, strict=True)
    intercept = next((k for k, c in columns if names[k] == "Intercept" and (c == 1).all()), None)
    _refuse_constant(x, names, intercept)
    orthogonal = orthogonal and len(x) > len(names)
    return (_indexed_basis if x.factors else _dense_basis)(x, names, intercept, orthogonal)
