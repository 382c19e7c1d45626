"""Penalised splines as mgcv writes them: s(x, k=10, by=g).

In the sum of terms a smooth leaves its straight part, which is x less its mean and is called s(x).
"""

import ast
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from quantilezoo._formula.formulas.groups import column_of
from quantilezoo._formula.formulas.terms import in_order
from quantilezoo._formula.formulas.transforms import SMOOTH
from quantilezoo._formula.formulas.variables import Term, Terms, Variable, term_name
from quantilezoo._labels import spelt
from quantilezoo._messages import InputError

_KNOTS, _LEAST_KNOTS, _MOST_KNOTS = 10, 3, 200


@dataclass(frozen=True)
class SmoothTerm:
    #: Its straight part.
    variable: Variable
    knots: int
    #: The column whose levels each have a curve.
    by: str | None
    #: As in `GroupTerm`.
    stages: tuple[int, ...]


def _variable(node: ast.expr, columns: Collection[str]) -> Variable:
    if isinstance(node, ast.Name):
        return Variable.column(node.id.strip("`"))
    return Variable.written(ast.unparse(node), columns, dotted=True)


def refuse_smooths(terms: Terms, place: str) -> None:
    for term in terms:
        if any(SMOOTH in each.functions for each in term):
            raise InputError(
                f"{term_name(term)!r} cannot be {place}. Add s(x) as a term of its own."
            )


def _read(
    term: Term, columns: Collection[str], stages: tuple[int, ...]
) -> tuple[SmoothTerm, Variable]:
    """The smooth, and the variable inside it."""
    syntax, usage = term[0].syntax(), "Write s(x), s(x, k=20) or s(x, by=g)."
    calls = [each for each in syntax.calls if getattr(each.func, "id", "") == SMOOTH]
    if term[1:] or calls != [syntax.tree.body]:
        raise InputError(
            f"In {term_name(term)!r}, s() must be a term of its own, and in no interaction or "
            "expression. For a curve at each level of g, write s(x, by=g)."
        )
    call, label = calls[0], term[0].label
    options = {each.arg: each.value for each in call.keywords}
    if len(call.args) != 1 or not options.keys() <= {"k", "by"}:
        raise InputError(f"{label!r} cannot be read: a smooth has one variable. {usage}")
    knots = getattr(options.get("k", ast.Constant(_KNOTS)), "value", None)
    if type(knots) is not int or not _LEAST_KNOTS <= knots <= _MOST_KNOTS:
        span = f"from {_LEAST_KNOTS} to {_MOST_KNOTS}"
        raise InputError(f"In {label!r}, k must be a whole number {span}, written out.")
    by = None
    match options.get("by"):
        case ast.Constant(str(name)):
            by = name
        case None | ast.Constant(None):
            pass
        case ast.expr() as node if (by := column_of(_variable(node, columns))) is None:
            raise InputError(f"In {label!r}, by must be a column, whose levels each get a curve.")
    straight = Variable.written(f"{SMOOTH}({ast.unparse(call.args[0])})", columns, dotted=True)
    return SmoothTerm(straight, knots, by, stages), _variable(call.args[0], columns)


def without_smooths(
    terms: Terms, columns: Collection[str], grouped: Sequence[str], stages: tuple[int, ...]
) -> tuple[Terms, list[SmoothTerm]]:
    """The terms with each smooth's straight part in its place, and the smooths.

    Curves by level also get an intercept for each level, unless another term or the `grouped`
    columns already give them one.
    """
    found, smooths = list[Term](), list[SmoothTerm]()
    for term in terms:
        if not any(SMOOTH in each.functions for each in term):
            found.append(term)
            continue
        smooth, inner = _read(term, columns, stages)
        if any((each.variable, each.by) == (smooth.variable, smooth.by) for each in smooths):
            raise InputError(f"The formula has the smooth {smooth.variable.label} twice.")
        smooths.append(smooth)
        straight = inner if (inner,) in terms else smooth.variable
        if smooth.by is None:
            found.append((straight,))
            continue
        own = [t[0] for t in terms if len(t) == 1 and smooth.by in (t[0].bare, *t[0].coded)]
        coded = Variable.written(f"C({spelt(smooth.by)})", columns, dotted=True)
        factor = next((each for each in own if each.coded), coded)
        found += [(factor,)] * (not own and smooth.by not in grouped) + [(straight, factor)]
    return in_order(list(dict.fromkeys(found))), smooths
