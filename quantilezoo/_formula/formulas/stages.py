"""A model's whole formula: the response, the regressors, a first stage and an offset."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import ASTNode, Token

from quantilezoo._formula.formulas.algebra import operations, outer_sums, refuse_misreadings
from quantilezoo._formula.formulas.groups import GroupTerm, Written, group_terms, without_groups
from quantilezoo._formula.formulas.smooths import SmoothTerm, refuse_smooths, without_smooths
from quantilezoo._formula.formulas.terms import Side, in_order, masked
from quantilezoo._formula.formulas.variables import (
    Terms,
    Variable,
    term_name,
    values_of,
    variables_of,
)
from quantilezoo._messages import Argument, InputError, Message
from quantilezoo._warnings import listed

_PARSER = DefaultFormulaParser(include_intercept=False, feature_flags={"twosided", "multistage"})
#: formulaic's tree drops brackets, so each becomes an operator that tells square from round.
_MARKS = {"~": "~", "[": "* [", "]": "] +", "(": ": (", ")": ") +", "{": ": (", "}": ") +"}


def _outline(formula: str) -> ASTNode:
    """formulaic's tree of the formula's tildes and brackets alone.

    Its names, such as at12, are the positions in the text on either side of each of those marks.
    """
    text = masked(formula)
    try:
        # A tilde in a call is Python's "not", and no sign of the formula.
        signs = (token.source_loc for token in tokenize(text) if token.kind is Token.Kind.OPERATOR)
        outside = {place for start, end in signs for place in range(start, end + 1)}
        marks = [(k, c) for k, c in enumerate(text) if c in _MARKS and (c != "~" or k in outside)]
        words = (f"at{k} {_MARKS[mark]} at{k + 1}" for k, mark in marks)
        return _PARSER.get_ast(" + ".join(["at0", *words, f"at{len(text)}"]))
    except (FormulaicError, AttributeError) as error:  # formulaic raises the latter on "[ )".
        reason = "a bracket, a quote or a % is unmatched or misplaced."
        if "`~`" in str(error):
            reason = "it needs one '~', and one more only in [endogenous ~ instrument]."
        raise InputError(f"The formula {formula!r} cannot be read: {reason}") from None


def _span(node: ASTNode) -> slice:
    """Where a part of the outline lies in the formula."""
    args = (arg for _, each in operations(node) for arg in each.args)
    places = [int(arg.token.removeprefix("at")) for arg in args if isinstance(arg, Token)]
    return slice(min(places), max(places))


def _sides(formula: str, node: ASTNode, example: str) -> list[str]:
    if node.operator.symbol != "~" or not formula[_span(node.args[0])].strip():
        text = formula[_span(node)]
        raise InputError(f"{text!r} needs one '~' with a variable on its left, as in {example!r}.")
    return [formula[_span(side)].strip() for side in node.args]


@dataclass(frozen=True)
class Parts:
    """The pieces of the text."""

    response: str
    regressors: str
    endogenous: str | None = None
    instruments: str = ""
    #: The group effects that were taken out of the regressors, and out of the instruments.
    groups: tuple[Written, ...] = ()
    first_stage_groups: tuple[Written, ...] = ()

    @property
    def sums(self) -> list[str]:
        """All that is a sum of terms."""
        varying = (each.varying for each in (*self.groups, *self.first_stage_groups))
        return [
            *filter(
                None, [self.response, self.regressors, self.endogenous, self.instruments, *varying]
            )
        ]

    @property
    def factors(self) -> list[str]:
        return [each.factor for each in (*self.groups, *self.first_stage_groups)]


def split(formula: object) -> Parts:
    """Take "y ~ x + [d ~ w]" apart. The regressors are then "x + d"."""
    if not isinstance(formula, str):
        problem = f" must be a string such as 'y ~ x', not {type(formula).__name__}."
        raise TypeError(Message(Argument("formula"), problem))
    response, regressors = _sides(formula, root := _outline(formula), "y ~ x")
    if not regressors:
        raise InputError(f"formula {formula!r} has nothing after '~'. Write 1 for an intercept.")
    summands = (each.args[1] for each in outer_sums(root.args[1]))
    stages = [s.args[1] for s in summands if isinstance(s, ASTNode) and s.operator.symbol == "*"]
    if not stages:
        regressors, groups = without_groups(regressors)
        return Parts(response, regressors, groups=groups)
    if len(stages) > 1:
        raise InputError("The formula has two endogenous variables in brackets; one is supported.")
    inside = formula[span := _span(stages[0])]
    before, after = formula[_span(root.args[1]).start : span.start - 1], formula[span.stop + 1 :]
    if before.strip()[-1:] not in ("", "+") or after.strip()[:1] not in ("", "+", "-"):
        raise InputError(f"[{inside}] must be added with '+': it cannot enter an interaction.")
    if "~" not in inside or not inside.rpartition("~")[2].strip():
        raise InputError(f"[{inside}] names no instrument. Write [endogenous ~ instrument].")
    endogenous, instruments = _sides(formula, stages[0], "[endogenous ~ instrument]")
    regressors, groups = without_groups((before + endogenous + after).strip())
    instruments, first_stage_groups = without_groups(instruments)
    return Parts(response, regressors, endogenous, instruments, groups, first_stage_groups)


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
    groups: tuple[GroupTerm, ...] = ()
    smooths: tuple[SmoothTerm, ...] = ()

    def varying(self, stage: int) -> Terms:
        """What the group effects and the smooths of a stage are multiplied by or made from."""
        slopes = (term for each in self.groups if stage in each.stages for term in each.varying)
        return *slopes, *((each.variable,) for each in self.smooths if stage in each.stages)

    @property
    def right(self) -> tuple[Terms | None, ...]:
        """Everything that a prediction needs, but for the `grouped` columns."""
        return self.regressors, self.first_stage, self.offset, self.varying(0), self.varying(1)

    @property
    def grouped(self) -> list[str]:
        """The columns whose values are the levels of groups."""
        return list(dict.fromkeys(name for each in self.groups for name in each.factor))

    @property
    def variables(self) -> list[Variable]:
        return variables_of(self.response, *self.right, self.endogenous)


def _single(text: str, role: str, columns: Collection[str], rules: int) -> Terms:
    side = Side(f"0 + {text}", columns, rules)
    refuse_misreadings(side, arithmetic=False)
    # "y - 1" and "y**2" come to the one term y, which is not what they say.
    arithmetic = rules > 1 and len(side.tokens) > 3
    if role == "endogenous variable" and "+" in side.tokens[2:] and len(side.terms()) > 1:
        raise InputError(f"{text!r} names two endogenous variables or more; one is supported.")
    terms = () if arithmetic else side.terms()
    if len(terms) != 1 or len(terms[0]) != 1 or terms[0][0].kind == "number":
        mended = re.sub(r"\s*\^\s*", "**", text)
        raise InputError(
            f"The {role} {text!r} must be one variable. Put arithmetic inside I(): I({mended})."
        )
    return terms


def _first_stage(
    parts: Parts, regressors: Terms, endogenous: Terms, instruments: Terms, varying: Terms
) -> Terms:
    if endogenous[0] not in regressors:
        raise InputError(f"The endogenous variable {parts.endogenous!r} is removed with '-'.")
    if not instruments:
        raise InputError(f"[{parts.endogenous} ~ {parts.instruments}] names no instrument.")
    known = set(map(frozenset, regressors))
    if twice := [term_name(term) for term in instruments if frozenset(term) in known]:
        raise InputError(
            f"The instrument {listed(twice)} is also a regressor. An instrument must be "
            "left out of the second stage."
        )
    first_stage = in_order([*(term for term in regressors if term not in endogenous), *instruments])
    if shared := set(values_of(endogenous)) & set(values_of(first_stage, varying)):
        raise InputError(
            f"The endogenous variable {listed(shared)} also enters another term, which would "
            "be a second endogenous variable; one is supported."
        )
    return first_stage


def expand(
    formula: str,
    offset: str | None,
    names: Sequence[object],
    reserved: Collection[str | None] | None,
    rules: int,
    smooths: bool = False,
) -> Formulas:
    """Read a formula for data whose columns have these `names`. Nothing is evaluated.

    A dot leaves out the `reserved` columns. `smooths` says whether s() is a smooth.
    """
    parts, columns = split(formula), dict.fromkeys(n for n in names if isinstance(n, str))
    response = _single(parts.response, "response", columns, rules)
    offsets = endogenous = instruments = first_stage = None
    if offset is not None:
        column = ((Variable.column(offset),),)
        offsets = column if offset in columns else _single(offset, "offset", columns, rules)
    sides = []

    def read(text: str, available: Sequence[str] = ()) -> Terms:
        sides.append(side := Side(text, columns, rules, available))
        refuse_misreadings(side, arithmetic=rules > 1)
        return side.terms()

    if parts.endogenous is not None:
        endogenous = _single(parts.endogenous, "endogenous variable", columns, rules)
        instruments = read(f"0 + {parts.instruments} - 1")
    both = (0,) if endogenous is None else (0, 1)
    groups = [
        term
        for stages, written in ((both, parts.groups), ((1,), parts.first_stage_groups))
        for each in written
        for term in group_terms(each, read, columns, rules, stages)
    ]
    grouped = [name for each in groups for name in each.factor]
    taken = {*(reserved or ()), *values_of(response, offsets, instruments), *grouped}
    regressors = read(parts.regressors, [name for name in columns if name not in taken])
    if sides[-1].has_dot and (unnamed := [n for n in names if not isinstance(n, str)]):
        raise InputError(
            f"The dot cannot take the columns {listed(unnamed)}, whose names are not text. Drop "
            "them, or use data.rename(columns=str)."
        )
    curves, slopes = list[SmoothTerm](), tuple(term for each in groups for term in each.varying)
    if smooths:
        refuse_smooths(response, "the response")
        refuse_smooths(offsets or (), "an offset")
        refuse_smooths(endogenous or (), "the endogenous variable")
        refuse_smooths(slopes, "in a group effect")
        heights = [
            g.factor[0] for g in groups if not g.factor[1:] and not variables_of(g.varying[:1])
        ]
        regressors, curves = without_smooths(regressors, columns, heights, both)
        if instruments is not None:
            instruments, more = without_smooths(
                instruments, columns, [*heights, *values_of(regressors)], (1,)
            )
            curves += more
    if endogenous is not None and instruments is not None:
        varying = *slopes, *((each.variable,) for each in curves)
        first_stage = _first_stage(parts, regressors, endogenous, instruments, varying)
    sums = response, regressors, offsets, endogenous, first_stage
    return Formulas(parts, *sums, sides, tuple(groups), tuple(curves))


def written_expressions(
    formula: str, offset: str | None, columns: Collection[str], rules: int
) -> list[Variable]:
    """Every expression in the text, whether or not it ends up in a term."""
    parts = split(formula)
    texts = [*parts.sums, *parts.factors, None if offset in columns else offset]
    tokens = (token for text in texts if text for token in Side(text, columns, rules).tokens)
    return [each for each in tokens if isinstance(each, Variable) and each.kind == "expression"]
