"""Reading formulas: their parts, the columns they use, and whether they are safe to evaluate."""

import ast
import inspect
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS, basis_spline, stateful_transform
from formulaic.utils.code import sanitize_variable_names

from quantilezoo._warnings import warn


@stateful_transform
def _spline(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
    """formulaic's `bs`, but extending its end pieces to new values, with a warning."""
    if "knots" in _state and "extrapolation" not in options:
        low, high = _state["lower_bound"], _state["upper_bound"]
        if outside := int(np.sum((x < low) | (x > high))):
            warn(f"The spline of {getattr(x, 'name', 'a column')!r} was fitted from {low:g} to "
                 f"{high:g}, and is extrapolated for {outside} rows.")  # fmt: skip
        options["extrapolation"] = "extend"
    return basis_spline(x, *args, _state=_state, **options)


_ADDED = ("sqrt", "abs", "log1p", "expm1", "square", "sin", "cos", "minimum", "maximum")
FUNCTIONS: dict[str, Any] = {"bs": _spline} | {name: getattr(np, name) for name in _ADDED}
_SAFE_ATTRIBUTES = {
    "np": {*_ADDED, "log", "log2", "log10", "exp", "power", "sign", "tanh", "arcsinh", "cbrt"}
    | {"floor", "ceil", "round", "clip", "where", "pi", "e"},
    "contr": {"treatment", "sum", "helmert", "diff", "poly", "SAS"},
}
_SAFE_NODES = (
    *(ast.Expression, ast.Constant, ast.Name, ast.Load, ast.List, ast.Tuple, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)
_TOKENS = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"|.", re.DOTALL)


def _outermost(text: str, marks: str) -> Iterator[int]:
    """Where the marks stand outside every bracket and quotation."""
    depth = 0
    for token in _TOKENS.finditer(text):
        depth -= token[0] in ")]}"
        if depth == 0 and token[0] in marks:
            yield token.start()
        depth += token[0] in "([{"


def _sides(text: str, example: str) -> tuple[str, str]:
    marks = list(_outermost(text, "~"))
    if len(marks) != 1 or not text[: marks[0]].strip():
        raise ValueError(f"{text!r} needs one '~' with a variable on its left, as in {example!r}.")
    return text[: marks[0]].strip(), text[marks[0] + 1 :].strip()


@dataclass(frozen=True)
class Parts:
    response: str
    regressors: str
    endogenous: str | None = None
    instruments: str = ""


def split(formula: Any) -> Parts:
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


def parse(text: str, available: Sequence[str] = ()) -> SimpleFormula:
    """One side of a formula. A dot stands for the `available` columns."""
    try:
        parsed = Formula(text, _context={"__formulaic_variables_available__": list(available)})
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"The formula's part {text!r} cannot be read: {reason}") from None
    if not isinstance(parsed, SimpleFormula):
        raise ValueError(f"The formula's part {text!r} must be one sum of terms, with no '|'.")
    return parsed


@dataclass
class Usage:
    """The names in a formula, each kind in order of appearance."""

    values: dict[str, None] = field(default_factory=dict)
    functions: dict[str, None] = field(default_factory=dict)
    #: Columns that stand alone as a factor, or directly inside C().
    bare: set[str] = field(default_factory=set)
    coded: set[str] = field(default_factory=set)
    #: Expressions that go beyond arithmetic and named functions.
    unsafe: list[str] = field(default_factory=list)


def _read_expression(expression: str, usage: Usage) -> None:
    aliases: dict[str, str] = {}
    try:
        tree = ast.parse(sanitize_variable_names(expression, {}, aliases), mode="eval")
    except SyntaxError:
        raise ValueError(f"The formula's expression {expression!r} cannot be read.") from None
    callers: set[ast.AST] = set()
    for node in ast.walk(tree):
        safe = isinstance(node, _SAFE_NODES)
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                usage.values[name] = None
            case ast.Call(func=ast.Name(id="C"), args=[ast.Name(id=name), *_]):
                usage.coded.add(aliases.get(name, name))
            case ast.Attribute(value=ast.Name(id=name)) if name in _SAFE_ATTRIBUTES:
                callers.add(node.value)
                safe = node.attr in _SAFE_ATTRIBUTES[name]
            case ast.Name(id=name):
                (usage.functions if node in callers else usage.values)[aliases.get(name, name)] = (
                    None
                )
        if isinstance(node, ast.Call):
            callers.add(node.func)
            safe = isinstance(node.func, ast.Name | ast.Attribute)
        if not safe:
            usage.unsafe.append(expression)


def usage_of(*factors: Any) -> Usage:
    usage = Usage()
    for factor in factors:
        if factor.eval_method.value == "lookup":
            usage.values[factor.expr] = None
            usage.bare.add(factor.expr)
        elif factor.eval_method.value == "python":
            _read_expression(factor.expr, usage)
    return usage


def factors_of(*formulas: SimpleFormula | None) -> list[Any]:
    return [factor for formula in formulas for term in formula or () for factor in term.factors]


def is_built_in(name: str) -> bool:
    return name in TRANSFORMS or name in FUNCTIONS


def require_safe(usage: Usage, context: Mapping[str, Any], columns: Any) -> None:
    names = [*usage.functions, *(name for name in usage.values if name not in columns)]
    unknown = [name for name in names if not is_built_in(name) and name not in context]
    if found := [*unknown, *usage.unsafe]:
        raise ValueError(
            f"The stored formula uses {found[0]!r}, which is not a known transform and could run "
            "any code. Pass your own functions as context={name: function}, or trusted=True if "
            "you trust the file."
        )


def callers_functions(names: Sequence[str]) -> dict[str, Any]:
    """The functions and modules of these names where the user wrote the formula.

    Other values are not looked up: a misspelt column must not find some stray variable.
    """
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("quantilezoo."):
        frame = frame.f_back
    scope = {**frame.f_globals, **frame.f_locals} if frame else {}
    found = {name: scope.get(name) for name in names if not is_built_in(name)}
    return {k: v for k, v in found.items() if callable(v) or isinstance(v, ModuleType)}
