"""Group effects as lme4 writes them, such as (1 + days | subject)."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

from quantilezoo._formula.formulas.terms import Side, masked
from quantilezoo._formula.formulas.variables import Terms, Variable
from quantilezoo._messages import InputError


@dataclass(frozen=True)
class GroupTerm:
    #: The columns whose values together make a level.
    factor: tuple[str, ...]
    #: The terms that vary by level.
    varying: Terms
    correlated: bool
    #: 0 for the response's stage, and 1 for a first stage.
    stages: tuple[int, ...]


@dataclass(frozen=True)
class Written:
    """The text on either side of the bar."""

    varying: str
    factor: str
    correlated: bool

    def __str__(self) -> str:
        return f"({self.varying} {'|' if self.correlated else '||'} {self.factor})"


def _with_bars(text: str) -> Iterator[tuple[int, list[int], int]]:
    """The outermost parentheses that hold a bar, which in a call would be Python's "or"."""
    depth, start, bars = 0, 0, list[int]()
    for place, sign in enumerate(plain := masked(text)):
        if sign in "([{":
            start, bars = (start, bars) if depth else (place, [])
            depth += 1
        elif sign == "|" and depth == 1:
            bars.append(place)
        elif sign in ")]}":
            depth -= 1
            if not depth and bars and sign == ")" and not re.search(r"[\w`]$", plain[:start]):
                yield start, bars, place


def without_groups(text: str) -> tuple[str, tuple[Written, ...]]:
    """A sum of terms without its group effects, and those."""
    found = []
    for start, bars, end in reversed(list(_with_bars(text))):
        before, whole, after = text[:start].strip(), text[start : end + 1], text[end + 1 :].strip()
        if before[-1:] not in ("", "+") or after[:1] not in ("", "+", "-"):
            raise InputError(f"{whole} must be added with '+': it cannot enter an interaction.")
        varying, factor = text[start + 1 : bars[0]].strip(), text[bars[-1] + 1 : end].strip()
        if not (varying and factor) or bars[-1] - bars[0] > 1:
            raise InputError(
                f"{whole} cannot be read. Write what varies, a bar, and then the grouping column, "
                "as in (1 | school) or (1 + days | subject)."
            )
        found.append(Written(varying, factor, correlated=len(bars) == 1))
        text = f"{before.removesuffix('+').strip() or 1} {after}".strip()
    return text, tuple(reversed(found))


def column_of(variable: Variable) -> str | None:
    """The column that a variable is, as it stands or inside C()."""
    return variable.bare or (
        variable.coded[0]
        if re.fullmatch(r"C\([^(),]*\)", masked(variable.label)) and variable.coded
        else None
    )


def factors_of(written: Written, columns: Collection[str], rules: int) -> list[tuple[str, ...]]:
    """a/b stands for a and a:b."""
    side = Side(f"0 + {written.factor}", columns, rules)
    for token in side.tokens[2:]:
        if token not in (":", "/") and not (isinstance(token, Variable) and column_of(token)):
            raise InputError(
                f"In {written}, what follows the bar must be a column, or columns joined by ':' or "
                "'/'. Give crossed groupings a term each, and make any other grouping a column "
                "first."
            )
    return [tuple(str(column_of(each)) for each in term) for term in side.terms()]


def group_terms(
    written: Written,
    read: Callable[[str], Terms],
    columns: Collection[str],
    rules: int,
    stages: tuple[int, ...],
) -> list[GroupTerm]:
    if not (varying := read(written.varying)):
        raise InputError(f"Nothing varies in {written}. Write 1 for an intercept.")
    factors = factors_of(written, columns, rules)
    return [GroupTerm(factor, varying, written.correlated, stages) for factor in factors]
