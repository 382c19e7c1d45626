"""Which columns a command needs, and how. The formula is only parsed here, never evaluated."""

import ast
from contextlib import suppress
from dataclasses import dataclass, field
from types import UnionType

from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize

from quantilezoo.models._data.formulas.terms import masked
from quantilezoo.models._data.formulas.variables import Syntax, name_of

#: Functions that leave a column of labels as it is, or that take it as categories.
_KEEP_LABELS = {"C", "I", "lag", "hashed"}
_COMPARE = {"isin", "between", "eq", "ne", "lt", "le", "gt", "ge"}


@dataclass
class Uses:
    """The names that may be columns, by what is done with them."""

    names: set[str] = field(default_factory=set)
    #: Whether any column may be needed, as when a dot stands for all. Then only `unused` are not.
    all_columns: bool = False
    unused: set[str] = field(default_factory=set)
    #: The response, if it is a column as it stands.
    response: str | None = None
    categorical: set[str] = field(default_factory=set)
    dates: set[str] = field(default_factory=set)
    #: The columns that serve as numbers, each with a place where it does.
    numeric: dict[str, str] = field(default_factory=dict)

    @property
    def columns(self) -> set[str] | None:
        return None if self.all_columns else self.names


def _column_of(node: ast.AST) -> str | None:
    """R's names have dots, so a.b may be a column too."""
    if isinstance(node, ast.Attribute):
        return ast.unparse(node)
    return name_of(node) if isinstance(node, ast.Name) else None


def _has_constant(kind: type | UnionType, *nodes: ast.AST) -> bool:
    """Whether one of these values is a constant of this kind, or a list that has one."""
    for node in nodes:
        match node:
            case ast.Constant(value=value) if isinstance(value, kind):
                return True
            case ast.UnaryOp(operand=inner) if _has_constant(kind, inner):
                return True
            case ast.List(elts=items) | ast.Tuple(elts=items) | ast.Set(elts=items):
                if _has_constant(kind, *items):
                    return True
    return False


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


def _read_expression(expression: str, uses: Uses) -> str | None:
    """Note what the expression does. Returns the column, if the expression is nothing more."""
    syntax = Syntax(expression, ())
    for node in syntax.nodes:
        if node not in syntax.callers and (name := _column_of(node)) is not None:
            uses.names.add(name)
        for name in filter(None, map(_column_of, _taken_as_numbers(node))):
            uses.numeric.setdefault(name, expression)
        match node:
            case ast.Call(func=ast.Name(id="C"), args=[first, *_]):
                uses.categorical.add(_column_of(first) or "")
            case ast.Attribute(value=times, attr="dt"):
                uses.dates.update(filter(None, map(_column_of, ast.walk(times))))
    return _column_of(syntax.tree.body)


def _read_formula(formula: str, uses: Uses) -> None:
    tokens = list(tokenize(masked(formula)))
    # Each token with its neighbours. A sum begins and ends the formula.
    texts = ["+", *(token.token for token in tokens), "+"]
    dots_are_added, removed = True, set()
    for position, token in enumerate(tokens):
        before, plain, after = texts[position : position + 3]
        end = (token.source_end or 0) + 1
        text = formula[end - len(plain) : end]
        kind, name = token.kind and token.kind.value, None
        stands_alone = before in ("~", "+", "-") and after in ("+", "-")
        if plain == ".":
            uses.all_columns = True
            dots_are_added &= stands_alone
        elif kind == "name" and before == "-" and stands_alone and uses.all_columns:
            removed.add(text)
        elif kind == "name":
            uses.names.add(name := text)
        elif kind == "python":
            name = _read_expression(text, uses)
        if name is not None and after == "~":
            if position == 0:
                uses.response = name
            elif before == "[":
                uses.numeric.setdefault(name, "the endogenous variable")
    if dots_are_added and "." not in texts[texts.index("-") if removed else len(texts) :]:
        uses.unused = removed - uses.names


def uses_in(formula: str, offset: str | None = None, cluster: str | None = None) -> Uses:
    """`offset` is a column or an expression, and `cluster` a column."""
    uses = Uses()
    if cluster is not None:
        uses.names.add(cluster)
        uses.categorical.add(cluster)
    if offset is not None:
        uses.names.add(offset)
        uses.numeric[offset] = "--offset"
        with suppress(FormulaicError, ValueError):  # Then it can only be a column's name.
            _read_formula(offset, uses)
    with suppress(FormulaicError, ValueError):  # The model will say what is wrong.
        _read_formula(formula, uses)
    return uses
