"""The one place where a formula's text becomes code, and where untrusted text is checked first."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.utils.layered_mapping import LayeredMapping

from quantilezoo._formula.formulas import operators
from quantilezoo._formula.formulas.methods import apply_function
from quantilezoo._formula.formulas.operators import Value
from quantilezoo._formula.formulas.safety import require_safe
from quantilezoo._formula.formulas.transforms import (
    FUNCTIONS,
    RENAMED,
    SMOOTH,
    TYPES,
    State,
    refuse_open_cycle,
    straight_part,
)
from quantilezoo._formula.formulas.variables import Syntax, Variable, name_of
from quantilezoo._formula.frames import is_time
from quantilezoo._formula.rounding import DOUBLE, is_nearly_constant
from quantilezoo._limits import MAX_TERMS
from quantilezoo._messages import Column, InputError, Message, Phrase
from quantilezoo._warnings import listed

#: The version of what a formula means. A saved fit keeps the one that it was made under.
RULES = 2


@dataclass(frozen=True)
class Scope:
    """What a formula may use."""

    #: Whether the text is the user's own, or comes from a file that the user vouches for.
    trusted: bool
    context: Mapping[str, object] = field(default_factory=dict)
    rules: int = RULES
    #: Whether s() is a smooth.
    smooths: bool = False

    @property
    def names(self) -> dict[str, object]:
        """All that it may use beside the columns and the built-in transforms."""
        return {**self.context, SMOOTH: straight_part} if self.smooths else dict(self.context)


@dataclass(frozen=True)
class Vetting:
    """Asks for a new model's data to be checked. It holds each column's relative rounding."""

    precisions: Mapping[str, float]

    def precision(self, *variables: Variable) -> float:
        names = (name for variable in variables for name in variable.values)
        return max((self.precisions.get(name, DOUBLE) for name in names), default=DOUBLE)


def _is_statistic(value: Value) -> bool:
    # pandas takes formulaic's wrapper of a whole column for a scalar.
    return pd.api.types.is_scalar(value) and not isinstance(value, FactorValues)


def _hook(name: str, *args: ast.expr, keywords: list[ast.keyword] | None = None) -> ast.Call:
    return ast.Call(ast.Name(f"hook {name}", ast.Load()), list(args), keywords or [])


class _Rewriter(ast.NodeTransformer):
    """Sends calls and operators through hooks. No text can spell the names that this gives."""

    def __init__(self, syntax: Syntax, columns: pd.Index, rules: int) -> None:
        self.syntax, self.rules = syntax, rules
        calls = sorted(syntax.calls, key=lambda node: (node.end_lineno, node.end_col_offset))
        repeated = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
        inner = {n for top in syntax.nodes if isinstance(top, repeated) for n in ast.walk(top)}
        # A call's state is kept under its number. One that runs many times has none.
        self.keys = {
            node: str(number)
            for number, node in enumerate(calls)
            if node not in inner and any(name in columns for name in syntax.names(node))
        }

    def visit_Name(self, node: ast.Name) -> ast.AST:
        kind = "function" if node in self.syntax.callers else "value"
        return ast.Name(f"{kind} {name_of(node)}", node.ctx)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if getattr(node.value, "attr", None) == "dt":
            node.attr = RENAMED.get(node.attr, node.attr)
        return self.generic_visit(node)

    def visit_arg(self, node: ast.arg) -> ast.AST:
        return ast.arg(f"value {node.arg}")

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        key = ast.Constant(self.keys.get(node))
        return _hook("call", key, node.func, *node.args, keywords=node.keywords)

    def _operation(self, node: ast.AST) -> ast.AST:
        match self.generic_visit(node):
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
                name, operands = type(sign).__name__, [left, right]
            case ast.UnaryOp(prefix, operand) if not isinstance(operand, ast.Constant):
                name, operands = type(prefix).__name__, [operand]
            case _:
                return node
        mended = self.rules > 1 and name in operators.OPERATIONS
        return _hook("operate", ast.Constant(name), *operands) if mended else node

    visit_BinOp = visit_UnaryOp = visit_Compare = _operation


@dataclass(frozen=True)
class _Run:
    """One evaluation of one variable."""

    frame: pd.DataFrame
    scope: Scope
    state: State
    #: Whether these are the fitted rows, from which statistics are taken.
    learning: bool
    #: The rounding of the variable's columns, if it is being vetted.
    precision: float | None

    def call(
        self, key: str | None, function: Callable[..., Value], /, *args: Value, **options: Value
    ) -> Value:
        if getattr(function, "__is_stateful_transform__", False):
            self._check_learning(args, options)
            if self.precision is not None and function is FUNCTIONS[RULES]["cc"]:
                refuse_open_cycle(*args, **options)
            names = LayeredMapping(LayeredMapping(self.frame, name="data"), self.scope.context)
            state = {} if key is None else self.state.setdefault(key, {})
            return function(*args, _state=state, _context=names, **options)
        if key in self.state:
            return self.state[key]
        if self.scope.rules == 1:
            found = function(*args, **options)
        elif isinstance(function, np.ufunc):
            found = operators.apply_ufunc(function, args, options, self.precision is not None)
        else:
            found = apply_function(function, args, options, self.precision is not None)
        # A statistic of a column, such as its mean, is that of the fitted rows for ever after.
        if self.learning and key is not None and _is_statistic(found):
            self.state[key] = found
        return found

    def _check_learning(self, args: tuple[Value, ...], options: dict[str, Value]) -> None:
        if args and is_time(args[0]):  # NumPy would count them in some unit since 1970.
            raise InputError(
                "It needs numbers, not dates or durations. Take .dt.year of a date, or .dt.days "
                "of a duration."
            )
        sizes = [*args[1:2], options.get("df", 0), options.get("degree", 0)]
        if any(operators.kind_of(n) == "i" and not np.ndim(n) and n > MAX_TERMS for n in sizes):
            raise InputError(f"It asks for more than {MAX_TERMS:,} terms.")
        varies = self.precision is not None and args and operators.kind_of(args[0]) == "f"
        if varies and is_nearly_constant(args[0], self.precision or DOUBLE):
            raise InputError("What it transforms is constant but for rounding. Leave it out.")


def _reason(error: Exception, variable: Variable, frame: pd.DataFrame) -> str | Exception:
    """Python's and pandas' own words, unless they would not name the culprit."""
    if isinstance(error, NameError) and (name := str(error.name).partition(" ")[2]):
        mend = Phrase(f"Pass it as context={{{name!r}: ...}}", "Only Python can supply it")
        return Message(f"It uses {name!r}, which is not known here. ", mend, ".")
    others = [name for name in variable.values if name in frame and not is_time(frame[name])]
    if isinstance(error, AttributeError) and ".dt accessor" in str(error) and others:
        has = f" has values such as {listed(frame[others[0]].head(1))}. Make dates of them first."
        return Message("It needs dates, but column ", Column(others[0]), has)
    return error


def evaluate(
    variable: Variable,
    frame: pd.DataFrame,
    scope: Scope,
    state: State,
    learning: bool = False,
    vetting: Vetting | None = None,
) -> Value:
    """A variable's values at the rows of `frame`. While `learning`, it fills `state`."""
    if variable.kind == "column":
        return frame[variable.bare]
    syntax = variable.syntax()
    if not scope.trusted:
        require_safe(syntax, scope.names, frame.columns)

    known = {**FUNCTIONS[scope.rules], **scope.names}
    run = _Run(frame, scope, state, learning, vetting.precision(variable) if vetting else None)
    names: dict[str, object] = {
        "__builtins__": {},
        "hook call": run.call,
        "hook operate": partial(operators.operate, vetting=vetting is not None),
    }
    names |= {f"function {n}": known[n] for n in syntax.names(functions=True) if n in known}
    values = {**TYPES, **known, **scope.context}
    names |= {f"value {n}": v for n, v in values.items() if n in syntax.names()}
    # Copies, since a function may write into its argument.
    names |= {f"value {n}": frame[n].copy() for n in syntax.names() if n in frame}
    try:
        tree = _Rewriter(syntax, frame.columns, scope.rules).visit(syntax.tree)
        code = compile(ast.fix_missing_locations(tree), "<formula>", "eval")
        with np.errstate(all="ignore"):
            return eval(code, names)
    except MemoryError:
        raise
    except Exception as error:  # A transform, or the user's own function, may raise any kind.
        reason = _reason(error, variable, frame)
        raise InputError(f"{variable.label!r} cannot be evaluated. ", reason) from error
