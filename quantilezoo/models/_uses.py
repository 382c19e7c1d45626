"""Which columns a model needs, and how. The formula is only parsed here, never evaluated."""

import ast
import inspect
from collections.abc import Sequence
from contextlib import suppress
from types import UnionType

from quantilezoo._formula.formulas.evaluation import RULES
from quantilezoo._formula.formulas.groups import factors_of
from quantilezoo._formula.formulas.stages import expand, split
from quantilezoo._formula.formulas.terms import Side
from quantilezoo._formula.formulas.variables import Variable, name_of
from quantilezoo._formula.limits import STATED
from quantilezoo._labels import Uses
from quantilezoo._messages import Argument
from quantilezoo.models._model import Model

#: Functions that leave a column of labels as it is, or that take it as categories.
_KEEP_LABELS = {"C", "I", "lag", "hashed"}
_COMPARE = {"isin", "between", "eq", "ne", "lt", "le", "gt", "ge"}


def _column_of(node: ast.AST) -> str | None:
    """R's names have dots, so a.b may be a column too."""
    if isinstance(node, ast.Attribute):
        return ast.unparse(node)
    return name_of(node) if isinstance(node, ast.Name) else None


def _has_constant(kind: type | UnionType, *nodes: ast.AST) -> bool:
    """Whether one of these values is a constant of this kind, or a list that has one."""
    items = (item for node in nodes for item in getattr(node, "elts", [node]))
    unsigned = (item.operand if isinstance(item, ast.UnaryOp) else item for item in items)
    return any(isinstance(item, ast.Constant) and isinstance(item.value, kind) for item in unsigned)


def _taken_as_numbers(node: ast.AST) -> list[ast.expr]:
    """The operands of one operation that cannot be labels."""
    match node:
        case ast.BinOp(left=left, right=right):
            return [left, right]
        case ast.UnaryOp(operand=operand):
            return [operand]
        case ast.Compare(left=left, comparators=rest) if _has_constant(int | float, left, *rest):
            return [left, *rest]
        case ast.Call(func=ast.Name(id=name)) if name in _KEEP_LABELS:
            return []
        case ast.Call(func=ast.Name() | ast.Attribute(value=ast.Name(id="np")), args=arguments):
            return [] if _has_constant(str, *arguments) else arguments
        case ast.Call(func=ast.Attribute(value=owner, attr=method), args=arguments):
            return [owner] if method in _COMPARE and _has_constant(int | float, *arguments) else []
    return []


def _note_expression(variable: Variable, uses: Uses) -> None:
    syntax = variable.syntax()
    for node in syntax.nodes:
        if node not in syntax.callers and (name := _column_of(node)) is not None:
            uses.names.add(name)
        for name in filter(None, map(_column_of, _taken_as_numbers(node))):
            uses.numeric.setdefault(name, variable.typed)
        match node:
            case ast.Call(func=ast.Name(id="C"), args=[first, *_]):
                uses.categorical.add(_column_of(first) or "")
            case ast.keyword(arg="by", value=by):
                uses.categorical.add(name := _column_of(by) or str(getattr(by, "value", "")))
                uses.names.update(filter(None, [name]))
            case ast.Attribute(value=times, attr="dt"):
                uses.dates.update(filter(None, map(_column_of, ast.walk(times))))


def _note(text: str | None, uses: Uses) -> str | None:
    """Note what a part of a formula does. Returns the column, if the part is nothing more."""
    side = Side(text or "", (), RULES)
    uses.all_columns |= side.has_dot
    variables = [token for token in side.tokens if isinstance(token, Variable)]
    for variable in variables:
        uses.names.update(variable.values)
        if variable.kind == "expression":
            _note_expression(variable, uses)
    return variables[0].bare if len(side.tokens) == len(variables) == 1 else None


def columns_for(
    model: type[Model],
    formula: str,
    *,
    offset: str | None = None,
    cluster: str | Sequence[str] | None = None,
    time: str | None = None,
    weights: str | None = None,
    frequencies: str | None = None,
    strata: str | None = None,
    left: float | str | None = None,
    right: float | str | None = None,
    censored: str | None = None,
) -> Uses:
    """Tell `read` which columns a model will need, and what it will do with them.

    `read` then converts the dates that the formula takes apart, orders an ordinal response, and
    refuses a labelled column where the model needs numbers. What a formula subtracts from its dot
    is not read, and comes back empty.

    Parameters
    ----------
    model : class
    formula, offset, cluster, time, weights, frequencies, strata, left, right, censored : str
        As the model will be given them.

    Returns
    -------
    object
        For ``read(path, columns=...)``. Its one public attribute is `response`: the response's
        column, or None if the response is an expression.

    Examples
    --------
    >>> import quantilezoo as qz
    >>> needed = qz.models.columns_for(qz.Probit, "inlf ~ log(age)")
    >>> list(qz.read(qz.datasets.load("mroz"), columns=needed))
    ['inlf', 'age']
    """
    if not (isinstance(model, type) and issubclass(model, Model)):
        raise TypeError(f"model must be a model's class, such as qz.Probit, not {model!r}.")
    uses, arguments = Uses(), inspect.signature(model).parameters
    if isinstance(censored, str) and (stated := STATED.fullmatch(censored)):
        censored = stated[1]
    clusters = list(cluster) if isinstance(cluster, list | tuple) else [cluster]
    uses.categorical = {name for name in (*clusters, strata, censored) if isinstance(name, str)}
    uses.categorical |= {part for name in uses.categorical for part in name.split(":")}
    uses.time = time if isinstance(time, str) else None
    uses.dates = {time} if isinstance(time, str) else set()
    amounts = {"weights": weights, "frequencies": frequencies, "left": left, "right": right}
    uses.numeric = {name: Argument(key) for key, name in amounts.items() if isinstance(name, str)}
    uses.names = {*uses.categorical, *uses.numeric, *uses.dates}
    if isinstance(offset, str):
        uses.names.add(offset)
        uses.numeric[offset] = Argument("offset")
        with suppress(ValueError):  # Then it can only be a column's name.
            _note(offset, uses)
    beside = set(uses.names)
    with suppress(ValueError):  # The model knows the columns, and will say better what is wrong.
        parts = split(formula)
        uses.response = response = _note(parts.response, uses)
        uses.ordinal = response if "categories" in arguments else None
        if "categories" in arguments or "event" in arguments:
            uses.categorical.add(response or "")
        else:
            uses.numeric[response or ""] = "the response of this model"
        uses.numeric.setdefault(_note(parts.endogenous, uses) or "", "the endogenous variable")
        _note(f"{parts.regressors} + {parts.instruments or 1}", uses)
        for each in (*parts.groups, *parts.first_stage_groups):
            _note(each.varying, uses)
            grouped = {name for factor in factors_of(each, (), RULES) for name in factor}
            uses.names |= grouped
            uses.categorical |= grouped
            beside |= grouped
        if uses.all_columns:
            kept = expand(formula, None, sorted(uses.names), None, RULES).variables
            uses.unused = uses.names.difference(beside, *(each.values for each in kept))
    return uses
