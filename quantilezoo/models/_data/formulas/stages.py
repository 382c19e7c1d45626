"""A model's whole formula: the response, the regressors, a first stage and an offset."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import astuple, dataclass, field

from quantilezoo._warnings import listed, warn
from quantilezoo.models._data.formulas.algebra import refuse_arithmetic, refuse_huge_powers
from quantilezoo.models._data.formulas.terms import Side, in_order, masked
from quantilezoo.models._data.formulas.variables import (
    Terms,
    Variable,
    term_name,
    values_of,
    variables_of,
)


def _outermost(text: str, marks: str) -> Iterator[int]:
    """Where the marks stand outside every bracket and quotation."""
    depth = 0
    for place, character in enumerate(masked(text)):
        depth -= character in ")]}"
        if depth == 0 and character in marks:
            yield place
        depth += character in "([{"


def _sides(text: str, example: str) -> tuple[str, str]:
    marks = list(_outermost(text, "~"))
    if len(marks) != 1 or not text[: marks[0]].strip():
        raise ValueError(f"{text!r} needs one '~' with a variable on its left, as in {example!r}.")
    return text[: marks[0]].strip(), text[marks[0] + 1 :].strip()


@dataclass(frozen=True)
class Parts:
    """The pieces of the text."""

    response: str
    regressors: str
    endogenous: str | None = None
    instruments: str = ""


def split(formula: object) -> Parts:
    """Take "y ~ x + [d ~ w]" apart. The regressors are then "x + d"."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be a string such as 'y ~ x', not {type(formula).__name__}.")
    response, right = _sides(formula, "y ~ x")
    if not right:
        raise ValueError(f"formula {formula!r} has nothing after '~'. Write 1 for an intercept.")
    edges = list(_outermost(right, "[]"))
    if len(edges) > 2:
        raise ValueError("The formula has two endogenous variables in brackets; one is supported.")
    if len(edges) != 2:
        return Parts(response, right)
    before, inside, after = right[: edges[0]], right[edges[0] + 1 : edges[1]], right[edges[1] + 1 :]
    if before.strip()[-1:] not in ("", "+") or after.strip()[:1] not in ("", "+", "-"):
        raise ValueError(f"[{inside}] must be added with '+': it cannot enter an interaction.")
    if "~" not in inside or not inside.rpartition("~")[2].strip():
        raise ValueError(f"[{inside}] names no instrument. Write [endogenous ~ instrument].")
    endogenous, instruments = _sides(inside, "[endogenous ~ instrument]")
    return Parts(response, before + endogenous + after, endogenous, instruments)


@dataclass(frozen=True)
class Formulas:
    """The expanded formula. The response, the offset and the endogenous variable are one term."""

    parts: Parts
    response: Terms
    regressors: Terms
    offset: Terms | None = None
    endogenous: Terms | None = None
    first_stage: Terms | None = None
    #: The sums as they were written, unless the formula comes from a saved fit.
    sides: Sequence[Side] = field(default=(), compare=False)

    @property
    def right(self) -> tuple[Terms | None, ...]:
        """Everything that a prediction needs."""
        return self.regressors, self.first_stage, self.offset

    @property
    def variables(self) -> list[Variable]:
        return variables_of(self.response, *self.right, self.endogenous)


def _single(text: str, role: str, columns: Collection[str], rules: int) -> Terms:
    side = Side(f"0 + {text}", columns, rules)
    refuse_huge_powers(side)
    # "y - 1" and "y**2" come to the one term y, which is not what they say.
    arithmetic = rules > 1 and len(side.tokens) > 3
    if role == "endogenous variable" and "+" in side.tokens[2:] and len(side.terms()) > 1:
        raise ValueError(f"{text!r} names two endogenous variables or more; one is supported.")
    terms = () if arithmetic else side.terms()
    if len(terms) != 1 or len(terms[0]) != 1 or terms[0][0].kind == "number":
        mended = re.sub(r"\s*\^\s*", "**", text)
        raise ValueError(
            f"The {role} {text!r} must be one variable. Put arithmetic inside I(): I({mended})."
        )
    return terms


def _first_stage(parts: Parts, regressors: Terms, endogenous: Terms, instruments: Terms) -> Terms:
    if endogenous[0] not in regressors:
        raise ValueError(f"The endogenous variable {parts.endogenous!r} is removed with '-'.")
    if not instruments:
        raise ValueError(f"[{parts.endogenous} ~ {parts.instruments}] names no instrument.")
    known = set(map(frozenset, regressors))
    if twice := [term_name(term) for term in instruments if frozenset(term) in known]:
        raise ValueError(
            f"The instrument {listed(twice)} is also a regressor. An instrument must be "
            "left out of the second stage."
        )
    first_stage = in_order([*(term for term in regressors if term not in endogenous), *instruments])
    if shared := set(values_of(endogenous)) & set(values_of(first_stage)):
        raise ValueError(
            f"The endogenous variable {listed(shared)} also enters another term, which would "
            "be a second endogenous variable; one is supported."
        )
    return first_stage


def expand(
    formula: str, offset: str | None, names: Sequence[object], cluster: str | None, rules: int
) -> Formulas:
    """Read a formula for data whose columns have these `names`. Nothing is evaluated."""
    parts, columns = split(formula), dict.fromkeys(n for n in names if isinstance(n, str))
    response = _single(parts.response, "response", columns, rules)
    offsets: Terms | None = None
    endogenous = instruments = first_stage = None
    if offset in columns:
        offsets = ((Variable.column(str(offset)),),)
    elif offset is not None:
        offsets = _single(offset, "offset", columns, rules)
    sides = []

    def read(text: str, available: Sequence[str] = ()) -> Terms:
        sides.append(side := Side(text, columns, rules, available))
        refuse_huge_powers(side)
        if rules > 1:
            refuse_arithmetic(side, columns)
        return side.terms()

    if parts.endogenous is not None:
        endogenous = _single(parts.endogenous, "endogenous variable", columns, rules)
        instruments = read(f"0 + {parts.instruments} - 1")
    taken = {cluster, *values_of(response, offsets, instruments)}
    regressors = read(parts.regressors, [name for name in columns if name not in taken])
    if sides[-1].has_dot and (unnamed := [n for n in names if not isinstance(n, str)]):
        warn(f"The dot leaves out the columns {listed(unnamed)}, whose names are not text.")
    if endogenous is not None and instruments is not None:
        first_stage = _first_stage(parts, regressors, endogenous, instruments)
    return Formulas(parts, response, regressors, offsets, endogenous, first_stage, sides)


def written_expressions(
    formula: str, offset: str | None, columns: Collection[str], rules: int
) -> list[Variable]:
    """Every expression in the text, whether or not it ends up in a term."""
    texts = [*astuple(split(formula)), None if offset in columns else offset]
    tokens = (token for text in texts if text for token in Side(text, columns, rules).tokens)
    return [each for each in tokens if isinstance(each, Variable) and each.kind == "expression"]
