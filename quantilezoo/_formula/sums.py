"""A sum of terms, such as one side of a formula. formulaic does the algebra, on placeholders."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TypeAlias

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import ASTNode, Token

from quantilezoo._formula.variables import QUOTED, Terms, Variable, in_order
from quantilezoo._messages import InputError

_PARSER = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.NONE)
Node: TypeAlias = ASTNode | Token
_STRAY_SIGNS = {
    "|": "must be one sum of terms, with no '|' but in a group effect, which has parentheses of "
    "its own, as in y ~ x + (1 | g).",
    "~": "cannot be read: a formula needs one '~', and one more only in [endogenous ~ instrument].",
}
_UNKNOWN_SIGN = (
    "cannot be read: it has an unknown operator. Put comparisons and arithmetic inside I(), and "
    "odd names in backticks."
)


def masked(text: str) -> str:
    """The text at the same length, with nothing that looks like syntax inside any quotation."""
    return re.sub(QUOTED, lambda q: q[0][0] + "_" * (len(q[0]) - 2) + q[0][-1], text, flags=re.S)


class Sum:
    """A sum of terms as it was written. A dot stands for the `available` columns."""

    def __init__(self, text: str, columns: Collection[str], available: Sequence[str] = ()) -> None:
        self.text, self.columns = text, columns
        self._placeholders: dict[Variable, str] = {}
        self._variables: dict[str, Variable] = {}
        with self._reading():
            read = [(self._read(token), token.kind) for token in tokenize(masked(text))]
        #: The tokens but for parentheses, as variables or else as they are written.
        self.tokens = [token for token, kind in read if kind is not Token.Kind.CONTEXT]
        self._plain = " ".join(self._placeholder(token) for token, _ in read)
        # Whatever formulaic makes of this text, it holds no call, attribute or quotation.
        if odd := re.search(r"[^\w .+\-*/:^()\[\]%]", self._plain):
            raise self._refusal(_STRAY_SIGNS.get(odd[0], _UNKNOWN_SIGN))
        self.has_dot = "." in self.tokens
        dotted = [self._placeholder(Variable.column(name)) for name in available if self.has_dot]
        self._context = {
            "__formulaic_variables_available__": dotted,
            "__formulaic_variables_used_lhs__": [],
        }

    def _read(self, token: Token) -> Variable | str:
        end = (token.source_end or 0) + 1
        word = self.text[end - len(token.token) : end]
        quoted = self.text[token.source_start or 0] == "`"
        if token.kind is Token.Kind.PYTHON:
            return Variable.expression(word, self.columns)
        if token.kind is Token.Kind.NAME and (quoted or word != "."):
            return Variable.column(word)
        if token.kind is Token.Kind.OPERATOR and re.search(r"\w", token.token):
            return "%in%" if token.token == "in" else "?"
        if token.kind is Token.Kind.VALUE and word[0] in "'\"":
            raise InputError(
                f"The formula has the text {word} where a column belongs. A name with spaces "
                f"goes between backticks: `{word[1:-1]}`."
            )
        return token.token

    def _placeholder(self, token: Variable | str) -> str:
        if isinstance(token, str):
            return token
        name = self._placeholders.setdefault(token, f"variable{len(self._placeholders)}")
        self._variables[name] = token
        return name

    def _refusal(self, problem: str) -> InputError:
        return InputError(f"The formula's part {self.text!r} {problem}")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Puts formulaic's complaints in the writer's own names."""
        try:
            yield
        except InputError:
            raise
        except (FormulaicError, SyntaxError, ValueError, TypeError, StopIteration) as error:
            reason = str(error).partition("\n")[0]
            reason = re.sub(r"variable\d+", lambda name: self.variable_of(name[0]).label, reason)
            if "scal" in reason or "`**`" in reason:
                reason = "a number cannot stand there. Put arithmetic inside I(), as in I(x / 100)."
            raise self._refusal(f"cannot be read: {reason}") from None

    def variable_of(self, word: str) -> Variable:
        """What a placeholder, or a number, stands for."""
        return self._variables.get(word) or Variable(word, "number")

    @cached_property
    def tree(self) -> Node | None:
        """formulaic's syntax tree, with the implicit intercept in it."""
        with self._reading():
            return _PARSER.get_ast(self._plain, context=self._context)

    def operations(self, *signs: str) -> list[ASTNode]:
        """The nodes of the tree that have one of these signs, the inner ones first."""
        waiting, found = [self.tree], []
        while waiting:
            if isinstance(node := waiting.pop(), ASTNode):
                waiting += node.args
                found.append(node)
        return [node for node in reversed(found) if node.operator.symbol in signs]

    def powers(self) -> Iterator[tuple[ASTNode, str]]:
        """Each power with its exponent. One that would take for ever to expand is refused."""
        for node in self.operations("**", "^"):
            base, exponent = map(self.terms_of, node.args)
            power = exponent[0][0].label if exponent else ""
            if power.isdecimal() and (int(power) > 100 or len(base) ** int(power) > 10**7):
                raise InputError(f"Crossing terms {power} times over makes too many of them.")
            yield node, power

    def terms_of(self, node: Node) -> Terms:
        """The terms that a part of the tree stands for."""
        with self._reading():
            found = node.to_terms(context=self._context)
        return tuple(tuple(self.variable_of(each.expr) for each in term.factors) for term in found)

    def terms(self) -> Terms:
        list(self.powers())
        with self._reading():
            found = _PARSER.get_terms(self._plain, context=self._context).root
        return in_order([tuple(self.variable_of(each.expr) for each in t.factors) for t in found])
