"""The one place where a formula's text becomes code, and the checker that untrusted text passes."""

import ast
import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.utils.layered_mapping import LayeredMapping

from quantilezoo._formula import operators, transforms
from quantilezoo._formula.frames import is_time
from quantilezoo._formula.operators import Value, kind_of
from quantilezoo._formula.rounding import is_nearly_constant
from quantilezoo._formula.transforms import ELEMENTWISE, FUNCTIONS, RENAMED, State
from quantilezoo._formula.variables import Syntax, Variable, name_of
from quantilezoo._limits import MAX_TERMS
from quantilezoo._messages import Argument, Column, InputError, Message, Phrase
from quantilezoo._warnings import listed

#: Each turns a column into one number, as a method or as a function of NumPy.
STATISTICS = frozenset({"mean", "median", "min", "max", "std", "var", "sum", "quantile"})
_DATE_FIELDS = {"year", "quarter", "month", "day", "hour", "days", *RENAMED, *RENAMED.values()}
_OF_MODULES = {
    "np": {*ELEMENTWISE, "log", "log2", "log10", "exp", "power", "sign", "tanh", "arcsinh", "cbrt"}
    | {"floor", "ceil", "round", "clip", "where", "pi", "e", *STATISTICS},
    "contr": {"treatment", "sum", "helmert", "diff", "poly", "SAS"},
}
_NODES = (
    *(ast.Expression, ast.Constant, ast.Name, ast.Load, ast.List, ast.Tuple),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)


class Scope(NamedTuple):
    """What a formula may use."""

    #: Whether the text is the user's own, or comes from a file that the user vouches for.
    trusted: bool
    context: Mapping[str, object]
    #: Whether s() is a smooth.
    smooths: bool = False

    @property
    def names(self) -> dict[str, object]:
        """All that it may use beside the columns and the built-in transforms."""
        smooth = {transforms.SMOOTH: transforms.straight_part} if self.smooths else {}
        return {**self.context, **smooth}


def callers_functions(names: Iterable[str]) -> dict[str, object]:
    """The functions and modules of these names where the user called the package.

    Other values are not looked up: a misspelt column must not find some stray variable.
    """
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("quantilezoo."):
        frame = frame.f_back
    scope, found = {**frame.f_globals, **frame.f_locals} if frame else {}, {}
    for name in names:
        value = scope.get(name)
        if name not in FUNCTIONS and (callable(value) or isinstance(value, ModuleType)):
            found[name] = value
        elif inspect.isfunction(value) and value.__module__ == scope.get("__name__"):
            raise InputError(
                f"The formula's {name}() could be the built-in transform or your own function. For "
                f"yours, pass context={{{name!r}: {name}}}. For the built-in one, rename yours."
            )
    return found


def _is_allowed(node: ast.AST, syntax: Syntax) -> bool:
    match node:
        case ast.Call(func):
            return isinstance(func, ast.Name | ast.Attribute)
        case ast.keyword(name):
            return name is not None and not name.startswith("_")
        case ast.Attribute(ast.Name(module) as owner, name) if (
            module in _OF_MODULES and owner in syntax.callers
        ):
            return name in _OF_MODULES[module]
        case ast.Attribute(_, name) if node in syntax.callers:
            return name in STATISTICS
        case ast.Attribute(ast.Attribute(_, "dt"), name):
            return name in _DATE_FIELDS
        case ast.Attribute(_, name):
            return name == "dt"
    return isinstance(node, _NODES)


def has_other_python(syntax: Syntax) -> bool:
    """Whether it has more than names, constants, arithmetic, comparisons and plain calls."""
    return not all(_is_allowed(node, syntax) for node in syntax.nodes)


def require_safe(syntax: Syntax, context: Collection[str], columns: Collection[str]) -> None:
    """Refuse all but columns, built-in transforms, and what the caller has put in `context`."""
    names = [*syntax.names(functions=True), *(n for n in syntax.names() if n not in columns)]
    unknown = [name for name in names if name not in FUNCTIONS and name not in context]
    python = has_other_python(syntax)
    if python or unknown:
        culprit = ast.unparse(syntax.tree) if python else unknown[0]
        own = Phrase("" if python else "your own functions as context={name: function}, or ", "")
        problem = f"uses {culprit!r}, which is not a known transform and could run any code. Pass "
        mend = own, Argument("trusted", True), " if you trust the file."
        raise InputError("The stored formula ", problem, *mend)


def _hook(name: str, *args: ast.expr, keywords: list[ast.keyword] | None = None) -> ast.Call:
    return ast.Call(ast.Name(f"hook {name}", ast.Load()), list(args), keywords or [])


class _Rewriter(ast.NodeTransformer):
    """Sends calls and operators through hooks. No text can spell the names that this gives."""

    def __init__(self, syntax: Syntax, columns: pd.Index) -> None:
        self.syntax = syntax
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
        return (
            _hook("operate", ast.Constant(name), *operands)
            if name in operators.OPERATIONS
            else node
        )

    visit_BinOp = visit_UnaryOp = visit_Compare = _operation


@dataclass
class Evaluation:
    """One evaluation of a variable at the rows of `frame`."""

    variable: Variable
    frame: pd.DataFrame
    scope: Scope
    #: What each call has taken from the fitted rows, and whether these are those rows.
    state: State
    learning: bool = False
    #: For a new model, whose values are vetted, the relative rounding of the variable's columns.
    precision: float | None = None

    def operate(self, name: str, *operands: Value) -> Value:
        return operators.operate(name, *operands, vetting=self.precision is not None)

    def apply(self, function: Callable[..., Value], args: list[Value], options: State) -> Value:
        return operators.call(function, args, options, self.precision is not None)

    def _call(
        self, key: str | None, function: Callable[..., Value], /, *args: Value, **options: Value
    ) -> Value:
        if getattr(function, "__is_stateful_transform__", False):
            self._check_transform(function, args, options)
            names = LayeredMapping(LayeredMapping(self.frame, name="data"), self.scope.context)
            state = {} if key is None else self.state.setdefault(key, {})
            return function(*args, _state=state, _context=names, **options)
        if key in self.state:
            return self.state[key]
        found = self.apply(function, list(args), options)
        # A statistic of a column, such as its mean, is that of the fitted rows for ever after.
        # pandas takes formulaic's wrapper of a whole column for a scalar.
        is_statistic = pd.api.types.is_scalar(found) and not isinstance(found, FactorValues)
        if self.learning and key is not None and is_statistic:
            self.state[key] = found
        return found

    def _check_transform(self, function: object, args: tuple[Value, ...], options: State) -> None:
        if args and is_time(args[0]):  # NumPy would count them in some unit since 1970.
            raise InputError(
                "It needs numbers, not dates or durations. Take .dt.year of a date, or .dt.days "
                "of a duration."
            )
        sizes = [*args[1:2], options.get("df", 0), options.get("degree", 0)]
        if any(kind_of(n) == "i" and not np.ndim(n) and n > MAX_TERMS for n in sizes):
            raise InputError(f"It asks for more than {MAX_TERMS:,} terms.")
        if self.precision is not None and args:
            if kind_of(args[0]) == "f" and is_nearly_constant(args[0], self.precision):
                raise InputError("What it transforms is constant but for rounding. Leave it out.")
            if function is FUNCTIONS["cc"]:
                transforms.refuse_open_cycle(*args, **options)

    def _reason(self, error: Exception) -> str | Exception:
        """Python's and pandas' own words, unless they would not name the culprit."""
        if isinstance(error, NameError) and (name := str(error.name).partition(" ")[2]):
            mend = Phrase(f"Pass it as context={{{name!r}: ...}}", "Only Python can supply it")
            return Message(f"It uses {name!r}, which is not known here. ", mend, ".")
        for name in self.variable.values if ".dt accessor" in str(error) else ():
            if name in self.frame and not is_time(column := self.frame[name]):
                has = f" has values such as {listed(column.head(1))}. Make dates of them first."
                return Message("It needs dates, but column ", Column(name), has)
        return error

    def values(self, labels: pd.Categorical | None = None) -> Value:
        """Any `labels` take the place of what the variable's outermost C() encodes."""
        variable, frame, scope = self.variable, self.frame, self.scope
        if variable.kind == "column":
            return frame[variable.bare]
        syntax = variable.syntax()
        if not scope.trusted:
            require_safe(syntax, scope.names, frame.columns)
        known = {**FUNCTIONS, **scope.names}
        values = {**transforms.TYPES, **known, **scope.context}
        names: State = {"__builtins__": {}, "hook call": self._call, "hook operate": self.operate}
        names |= {f"function {n}": known[n] for n in syntax.names(functions=True) if n in known}
        names |= {f"value {n}": values[n] for n in syntax.names() if n in values}
        # These are copies, since a function may write into its argument.
        names |= {f"value {n}": frame[n].copy() for n in syntax.names() if n in frame}
        try:
            tree = _Rewriter(syntax, frame.columns).visit(syntax.tree)
            if labels is not None:
                tree.body.args[2], names["hook labels"] = _hook("labels"), lambda: pd.Series(labels)
            code = compile(ast.fix_missing_locations(tree), "<formula>", "eval")
            with np.errstate(all="ignore"):
                return eval(code, names)
        except MemoryError:
            raise
        except Exception as error:  # A transform, or the user's own function, may raise any kind.
            problem = f"{variable.label!r} cannot be evaluated. "
            raise InputError(problem, self._reason(error)) from error
