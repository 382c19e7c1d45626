"""The numbers with which surveys record that there is no answer.

A number counts only if it is a customary code and also stands apart from the column's other
values. So 9 is a code beside a scale from 1 to 5, and an answer on a scale from 0 to 10.
"""

import math

import numpy as np

_WIDTHS = range(2, 10)
#: 97 to 99, 997 to 999 and so on, and the 99.9 or 999.99 of a measurement.
_NINES = {10.0**width - less for width in _WIDTHS for less in (1, 2, 3)} | {
    float("9" * width + decimals) for width in _WIDTHS for decimals in (".9", ".99")
}
#: 95, 996, 77, 888 and the like, which are also ordinary values more often than the nines are.
_RARER = {10.0**width - less for width in _WIDTHS for less in (4, 5)} | {
    float(digit * width) for width in _WIDTHS for digit in "678"
}
_HIGH = {7.0, 8.0, 9.0} | _NINES | _RARER
_LOW = {-code for code in {*map(float, range(1, 10)), *_NINES, *_RARER}}

#: How unlikely a gap must be, had the values merely thinned out, to count as evidence.
_CHANCE_ON_A_SCALE, _CHANCE_IN_A_MEASUREMENT = 5e-3, 1e-4
#: With this many rows at its last point, a scale has ended rather than thinned out.
_ROWS_AT_AN_END = 10
#: A tail that thins out seldom leaves so many rows on one value beyond a gap.
_ROWS_IN_A_HEAP = 5
#: With fewer rows than this, gaps between values are to be expected.
_FEWEST_ROWS = 20


def codes_set_apart(values: np.ndarray) -> dict[float, int]:
    """The codes among the values, lowest first, each with its number of rows."""
    if not np.isfinite(values).all():
        values = values[np.isfinite(values)]
    # Nearly every column is cleared here, without being sorted.
    if not len(values) or (_plain(values.min()) not in _LOW and _plain(values.max()) not in _HIGH):
        return {}
    distinct, rows = np.unique(values, return_counts=True)
    low, high = _run(distinct, _LOW), _run(distinct[::-1], _HIGH)
    # Each end is judged without the codes that the other end may have.
    start = low if low < len(distinct) and distinct[low] >= 0 else int((distinct[:low] < -9).sum())
    end = len(distinct) - _at_the_top(distinct[start:], rows[start:], high)
    start = _at_the_bottom(distinct[:end], rows[:end], low)
    found = [*range(start), *range(end, len(distinct))]
    return {float(distinct[position]): int(rows[position]) for position in found}


def beyond_doubt(values: np.ndarray, codes: dict[float, int]) -> dict[float, bool]:
    """Whether each of the codes that stand apart is too far off, or too common, to be chance."""
    if not codes:
        return {}
    rest = values[np.isfinite(values) & ~np.isin(values, list(codes))]

    # Two other values, such as the doses 0.1 and 0.25, do not show where a column's range ends.
    ranged = len(distinct := np.unique(rest)) > 2 or _is_scale(distinct)

    def is_sure(code: float) -> bool:
        gap = abs(rest - code).min()
        far = abs(_plain(code)) in _NINES and gap >= 2 * np.ptp(rest)
        # A measurement with decimals hardly ever has a whole number as its only negative value.
        whole = code < 0 <= rest.min() and (rest % 1 > 0).mean() > 0.95
        return bool(far or whole or (ranged and codes[code] >= _ROWS_IN_A_HEAP))

    return {code: is_sure(code) for code in codes}


def codes_among_words(numbers: np.ndarray) -> set[float]:
    """The only numbers among labels are codes, if all are customary and none is a small count."""
    found = set(numbers.tolist())
    return found if found <= _LOW | _NINES else set()


def _plain(value: float) -> float:
    """99.9 as it was typed, although a file stored it in single precision."""
    return float(value) if value % 1 == 0 else float(f"{value:.7g}")


def _run(values: np.ndarray, codes: set[float]) -> int:
    """How many of the first values are customary codes."""
    return next((k for k, value in enumerate(values) if _plain(value) not in codes), len(values))


def _is_scale(values: np.ndarray) -> bool:
    return bool(values[0] % 1 == 0 and (np.diff(values) == 1).all())


def _unlikely(gap_in_steps: float, rows: int, chance: float) -> bool:
    """Whether a thinning tail would seldom put all these rows at the far side of the gap."""
    return gap_in_steps >= 2 and rows * math.log(gap_in_steps) > -math.log(chance)


def _apart(values: np.ndarray, rows: np.ndarray, count: int) -> bool:
    """Whether the last `count` of the rising values stand apart from the others."""
    rest, codes, coded_rows = values[:-count], values[-count:], int(rows[-count:].sum())
    if len(rest) < 2:
        return False
    gap = codes[0] - rest[-1]
    if abs(codes[0]) < 10 and _is_scale(rest) and rest[0] <= 1:
        if codes.tolist() == [7] and gap < 3:  # Days of the week often skip 6.
            return False
        ended = gap >= 3 and rows[-count - 1] >= _ROWS_AT_AN_END
        return ended or _unlikely(gap, coded_rows, _CHANCE_ON_A_SCALE)
    if abs(codes[0]) < 10 and not (rest % 1).any():
        return False
    # The oldest person may be 88 by chance, which is no code just because 999 follows.
    nines = _plain(codes[0]) in _NINES or codes[0] in (8, 9)
    far = gap >= (rest[-1] - rest[0]) * (1 if nines else 2) and codes[0] >= 1.5 * rest[-1]
    if abs(codes[0]) < 10:  # A single digit lies within the reach of many measurements.
        return bool(far and coded_rows > 1)
    step = np.median(np.diff(rest[-10:]))
    return bool(far or (nines and _unlikely(gap / step, coded_rows, _CHANCE_IN_A_MEASUREMENT)))


def _at_the_top(values: np.ndarray, rows: np.ndarray, most: int) -> int:
    """The longest run of last values, up to `most`, that stands apart."""
    return next((count for count in range(most, 0, -1) if _apart(values, rows, count)), 0)


def _at_the_bottom(values: np.ndarray, rows: np.ndarray, most: int) -> int:
    if np.array_equal(values, -values[::-1]):  # A scale such as -2, -1, 1, 2.
        return 0
    negative = int((values < 0).sum())
    if 0 < negative <= most and _only_codes_are_negative(values, rows, negative):
        return negative
    count = _at_the_top(-values[::-1], rows[::-1], most)
    # Beside -9, a lone -1 is a code too, unless the scale runs from -1 to 1.
    return count + bool(count and count + 1 == negative and values[count] == -1 and values[-1] > 1)


def _only_codes_are_negative(values: np.ndarray, rows: np.ndarray, negative: int) -> bool:
    """Whether the column is one that cannot be negative, were it not for its codes."""
    codes, rest = values[:negative], values[negative:]
    if len(rest) < 2 or rows.sum() < _FEWEST_ROWS:
        return False
    if rest[0] >= 1:
        return True
    if not np.isin([0, 1, 2], rest).all():
        return len(rest) >= _FEWEST_ROWS and (rows[:negative].sum() > 1 or codes[0] <= -7)
    # Whole numbers run through zero, as a difference does. Only -1 beside a familiar scale, or
    # in far more rows than 0, is suspect.
    familiar = rest[-1] in (10, 100) and rows[-1] >= _ROWS_AT_AN_END
    piled_up = rest[-1] > 3 and rows[0] >= _ROWS_AT_AN_END + 2 * rows[1]
    return bool(codes.tolist() == [-1] and (familiar or piled_up))
