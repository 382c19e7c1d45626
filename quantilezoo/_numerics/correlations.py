"""Small correlation matrices, entry by entry, so that one formula serves NumPy and PyTensor.

A matrix is the list of its pairs (0, 1), (0, 2), ..., (1, 2), ..., each a number, an array over
draws or a tensor. The partial correlations are those of a C-vine, which are free of one another
(Lewandowski, Kurowicka and Joe, 2009).
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, TypeAlias

Entry: TypeAlias = Any
#: The rows of a lower triangular matrix.
Triangle = list[list[Entry]]


def pairs_of(size: int) -> list[tuple[int, int]]:
    return list(combinations(range(size), 2))


def _dot(first: Sequence[Entry], second: Sequence[Entry]) -> Entry:
    return sum(a * b for a, b in zip(first, second, strict=False))


def _rest(row: Sequence[Entry]) -> Entry:
    """The last entry that gives a row of a Cholesky factor the length 1."""
    return (1.0 - _dot(row, row)) ** 0.5


def cholesky_of(correlations: Sequence[Entry], size: int) -> Triangle:
    """The Cholesky factor of the matrix that has these correlations."""
    given, rows = dict(zip(pairs_of(size), correlations, strict=True)), list[list[Entry]]()
    for i in range(size):
        row: list[Entry] = []
        for j in range(i):
            row.append((given[j, i] - _dot(row, rows[j])) / rows[j][j])
        rows.append([*row, _rest(row)])
    return rows


def to_partial(correlations: Sequence[Entry], size: int) -> list[Entry]:
    rows = cholesky_of(correlations, size)
    return [rows[i][j] / _rest(rows[i][:j]) for j, i in pairs_of(size)]


def from_partial(partial: Sequence[Entry], size: int) -> list[Entry]:
    given, rows = dict(zip(pairs_of(size), partial, strict=True)), list[list[Entry]]()
    for i in range(size):
        row, left = [], 1.0
        for j in range(i):
            row.append(given[j, i] * left)
            left = left * (1.0 - given[j, i] ** 2) ** 0.5
        rows.append([*row, left])
    return [_dot(rows[j], rows[i]) for j, i in pairs_of(size)]


def decorrelated(root: Triangle, values: Sequence[Entry]) -> list[Entry]:
    """The root's inverse times the values, of which there may be only the first few."""
    found: list[Entry] = []
    for row, value in zip(root, values, strict=False):
        found.append((value - _dot(row, found)) / row[-1])
    return found


def correlated(root: Triangle, values: Sequence[Entry]) -> list[Entry]:
    """The root times independent standard normals, of which there may be only the first few."""
    return [_dot(row, values) for row in root[: len(values)]]
