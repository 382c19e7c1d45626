"""Which columns a command needs, and how. The formula is only parsed here, never evaluated."""

import ast
from contextlib import suppress
from dataclasses import dataclass, field
from types import UnionType

from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize
from formulaic.utils.code import sanitize_variable_names

#: Functions that leave a column of labels as it is, or that take it as categories.
_KEEP_LABELS = {"C", "I", "Q", "lag", "hashed"}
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
    #: The columns that serve as numbers, each with a place where it does.
    numeric: dict[str, str] = field(default_factory=dict)

    @property
    def columns(self) -> set[str] | None:
        return None if self.all_columns else self.names


def _column_of(node: ast.AST, aliases: dict[str, str]) -> str | None:
    match node:
        case ast.Name(id=name):
            return aliases.get(name, name)
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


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
    aliases: dict[str, str] = {}
    tree = ast.parse(sanitize_variable_names(expression, {}, aliases), mode="eval").body
    functions = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    for node in ast.walk(tree):
        if node not in functions and (name := _column_of(node, aliases)) is not None:
            uses.names.add(name)
        elif isinstance(node, ast.Attribute):  # R's names have dots.
            uses.names.add(ast.unparse(node))
        for operand in _taken_as_numbers(node):
            if (name := _column_of(operand, aliases)) is not None:
                uses.numeric.setdefault(name, expression)
        match node:
            case ast.Call(func=ast.Name(id="C"), args=[first, *_]):
                uses.categorical.add(_column_of(first, aliases) or "")
    return _column_of(tree, aliases)


def _read_formula(formula: str, uses: Uses) -> None:
    tokens = list(tokenize(formula))
    # Each token with its neighbours. A sum begins and ends the formula.
    texts = ["+", *(token.token for token in tokens), "+"]
    dots_are_added, removed = True, set()
    for position, token in enumerate(tokens):
        before, text, after = texts[position : position + 3]
        kind, name = token.kind and token.kind.value, None
        stands_alone = before in ("~", "+", "-") and after in ("+", "-")
        if text == ".":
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
        with suppress(FormulaicError, SyntaxError):  # Then it can only be a column's name.
            _read_formula(offset, uses)
    try:
        _read_formula(formula, uses)
    except (FormulaicError, SyntaxError):
        uses.all_columns = True  # The model will say what is wrong.
    return uses
