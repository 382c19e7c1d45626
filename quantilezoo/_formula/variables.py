"""The variables of a formula, as syntax. Nothing here evaluates anything."""

import ast
import keyword
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from quantilezoo._formula.transforms import CONTRASTS, MODULES
from quantilezoo._messages import Column, InputError, Piece

#: A name in backticks, or a string.
QUOTED = r"""`[^`]*`|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_WORD = re.compile(rf"{QUOTED}|(?<![.\w])[^\W\d]\w*", re.DOTALL)
_STATEMENT_WORDS = set(keyword.kwlist) - {
    *("and", "or", "not", "if", "else", "in", "is", "for", "lambda", "True", "False", "None")
}


def name_of(node: ast.Name) -> str:
    return node.id[1:-1] if node.id.startswith("`") else node.id


def _parsed(text: str) -> ast.Expression:
    """A name that needs backticks keeps them in its node, so that unparsing writes them again."""
    stem = "name"
    while stem in unicodedata.normalize("NFKC", text):
        stem += "_"
    names: dict[str, str] = {}

    def stand_in(found: re.Match[str]) -> str:
        word = found[0]
        # Python would read the micro sign as the Greek mu, which names another column.
        legal = word not in _STATEMENT_WORDS and unicodedata.is_normalized("NFKC", word)
        if word[0] in "'\"" or (word[0] != "`" and legal):
            return word
        names[alias := f"{stem}{len(names)}"] = word.strip("`")
        return f" {alias} "

    source = _WORD.sub(stand_in, text).strip()
    try:
        tree = ast.parse(source, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"The formula's expression {text!r} cannot be read. A column whose name has spaces or "
            "signs, or is a word of Python such as lambda, goes between backticks."
        ) from None
    quoted = set(names.values())
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and (name := names.get(node.id, node.id)) in quoted:
            node.id = f"`{name}`"
    return tree


class _ColumnNames(ast.NodeTransformer):
    """Makes plain names of the other two ways to write a column: Q("a name"), and a.name."""

    def __init__(self, dotted: Collection[str]) -> None:
        self.dotted = dotted

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
                return ast.copy_location(ast.Name(f"`{name}`", ast.Load()), node)
        callee = node.func
        self.generic_visit(node)
        if isinstance(callee, ast.Attribute):  # x.max() is a method, even beside a column x.max
            node.func = callee
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if (name := ast.unparse(node)) in self.dotted:
            return ast.copy_location(ast.Name(f"`{name}`", ast.Load()), node)
        return self.generic_visit(node)


def _is_method_of_namesake(node: ast.AST, columns: Collection[str]) -> bool:
    """Beside a column named np, np.mean() is that column's mean, and np.mean(x) still NumPy's."""
    match node:
        case ast.Call(ast.Attribute(ast.Name(name), method), args) if name in columns:
            given = args and any(isinstance(each, ast.Name) for each in ast.walk(args[0]))
            return hasattr(pd.Series, method) and not given
    return False


class Syntax:
    """An expression's tree, with each name told apart as a function's or a value's.

    The two kinds are looked up apart, so a column may share its name with a transform.
    """

    def __init__(self, text: str, columns: Collection[str]) -> None:
        self.tree: ast.Expression = _ColumnNames(columns).visit(_parsed(text))
        self.nodes = list(ast.walk(self.tree))
        self.calls = [node for node in self.nodes if isinstance(node, ast.Call)]
        self.callers: set[ast.AST] = {call.func for call in self.calls}
        #: The arguments of lambdas, and the variables of comprehensions.
        self.bound: set[str] = set()
        methods = {call.func for call in self.calls if _is_method_of_namesake(call, columns)}
        for node in self.nodes:
            match node:
                case ast.Call(ast.Name("C"), [_, *rest], keywords):
                    coding = [*rest, *(each.value for each in keywords)]
                    self.callers |= {n for n in coding if getattr(n, "id", "") in CONTRASTS}
                case ast.Attribute(ast.Name(name)) if name in MODULES and node not in methods:
                    self.callers.add(node.value)
                case ast.arg(name) | ast.Name(name, ast.Store()):
                    self.bound.add(name)

    def names(self, within: ast.AST | None = None, functions: bool = False) -> tuple[str, ...]:
        """The names of values, or else of functions, each once."""
        nodes = self.nodes if within is None else ast.walk(within)
        found = (n for n in nodes if isinstance(n, ast.Name) and (n in self.callers) == functions)
        return tuple(dict.fromkeys(map(name_of, found)))


@dataclass(frozen=True)
class Variable:
    """One factor of a term: a column, an expression in columns, or a number such as the 1."""

    #: What the coefficients are called after. An expression's label is also its text.
    label: str
    kind: Literal["column", "expression", "number"]
    #: The columns, or constants of the context, that it reads, and the functions that it calls.
    values: tuple[str, ...] = ()
    functions: tuple[str, ...] = ()
    #: The column that it is, unchanged, and the column that stands directly inside its C().
    bare: str | None = None
    coded: tuple[str, ...] = ()
    #: An expression as it was typed, with the parentheses that its label does without.
    typed: str = field(default="", compare=False)

    @classmethod
    def column(cls, name: str) -> "Variable":
        # A column named 1 must not pass for the intercept.
        return cls("`1`" if name == "1" else name, "column", (name,), bare=name)

    @classmethod
    def expression(cls, text: str, columns: Collection[str]) -> "Variable":
        """Its label has Python's own spacing and quotes, so that two spellings are one variable."""
        label = ast.unparse(_parsed(text)).replace("\n", " ")
        syntax, coded = Syntax(label, columns), []
        for call in syntax.calls:
            match call:
                case ast.Call(ast.Name("C"), [ast.Name() as inner, *_]):
                    coded.append(name_of(inner))
        values = tuple(n for n in syntax.names() if n in columns or n not in syntax.bound)
        body, functions = syntax.tree.body, syntax.names(functions=True)
        bare = name_of(body) if isinstance(body, ast.Name) and label.startswith("Q(") else None
        return cls(label, "expression", values, functions, bare, tuple(coded), text)

    @property
    def named(self) -> Piece:
        """For a message. Only a column as it stands is a `Column`."""
        return Column(self.label) if self.label == self.bare else Piece(repr(self.label))

    def syntax(self) -> Syntax:
        """A new tree each time, which the caller may change."""
        return Syntax(self.label, self.values)


Term = tuple[Variable, ...]
Terms = tuple[Term, ...]


def term_name(term: Term) -> str:
    return ":".join(variable.label for variable in term)


def in_order(terms: Collection[Term]) -> Terms:
    """The intercept, then the main effects, then the interactions."""
    return tuple(sorted(terms, key=lambda term: sum(each.kind != "number" for each in term)))


def variables_of(*sums: Terms | None) -> list[Variable]:
    """Each once, in order of appearance, and without the numbers."""
    found = (variable for terms in sums for term in terms or () for variable in term)
    return [variable for variable in dict.fromkeys(found) if variable.kind != "number"]


def values_of(*sums: Terms | None) -> list[str]:
    return list(dict.fromkeys(name for each in variables_of(*sums) for name in each.values))
