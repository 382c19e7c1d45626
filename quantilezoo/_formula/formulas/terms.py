"""One side of a formula as a sum of terms. formulaic does the algebra, on stand-in names."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import ASTNode, Token
from formulaic.parser.types import Term as ParsedTerm

from quantilezoo._formula.formulas.variables import QUOTED, Term, Terms, Variable
from quantilezoo._messages import InputError

_PARSER = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.NONE)
Node: TypeAlias = ASTNode | Token


def masked(text: str) -> str:
    """The text at the same length, with nothing that looks like syntax inside any quotation."""
    return re.sub(QUOTED, lambda q: q[0][0] + "_" * (len(q[0]) - 2) + q[0][-1], text, flags=re.S)


def in_order(terms: Sequence[Term]) -> Terms:
    """The intercept, then the main effects, then the interactions."""
    return tuple(sorted(terms, key=lambda term: sum(each.kind != "number" for each in term)))


class Side:
    """A sum of terms as it was written. A dot stands for the `available` columns."""

    def __init__(
        self, text: str, columns: Collection[str], rules: int, available: Sequence[str] = ()
    ) -> None:
        self.text, self.columns, self._rules = text, columns, rules
        self._stand_ins: dict[Variable, str] = {}
        self._variables: dict[str, Variable] = {}
        #: The tokens but for parentheses, as variables or else as they are written.
        self.tokens: list[Variable | str] = []
        with self._reading():
            self._plain = self._with_stand_ins()
        self.has_dot = "." in self.tokens
        dotted = [self._stand_in(self._column(name)) for name in available if self.has_dot]
        self._context = {
            "__formulaic_variables_available__": dotted,
            "__formulaic_variables_used_lhs__": [],
        }

    def _column(self, name: str) -> Variable:
        # Version 1 of the rules took a column named 1 for the intercept.
        intercept = self._rules == 1 and name == "1"
        return Variable(name, "number") if intercept else Variable.column(name)

    def _stand_in(self, variable: Variable) -> str:
        if variable.kind == "number":
            return variable.label
        name = self._stand_ins.setdefault(variable, f"variable{len(self._stand_ins)}")
        self._variables[name] = variable
        return name

    def _with_stand_ins(self) -> str:
        pieces = []
        for token in tokenize(masked(self.text)):
            end = (token.source_end or 0) + 1
            word = self.text[end - len(token.token) : end]
            quoted = self.text[token.source_start or 0] == "`"
            found: Variable | str = token.token
            if token.kind is Token.Kind.PYTHON:
                found = Variable.written(word, self.columns, dotted=self._rules > 1)
            elif token.kind is Token.Kind.NAME and (quoted or word != "."):
                found = self._column(word)
            elif token.kind is Token.Kind.OPERATOR and re.search(r"\w", token.token):
                found = "%in%" if token.token == "in" else "?"
            elif token.kind is Token.Kind.VALUE and word[0] in "'\"":
                raise InputError(
                    f"The formula has the text {word} where a column belongs. A name with spaces "
                    f"goes between backticks: `{word[1:-1]}`."
                )
            if token.kind is not Token.Kind.CONTEXT:
                self.tokens.append(found)
            pieces.append(found if isinstance(found, str) else self._stand_in(found))
        plain = " ".join(pieces)
        # Whatever formulaic makes of this, it holds no call, attribute or quotation.
        if odd := re.search(r"[^\w .+\-*/:^()\[\]%]", plain):
            if odd[0] == "|":
                raise self._refusal(
                    "must be one sum of terms, with no '|' but in a group effect, which has "
                    "parentheses of its own, as in y ~ x + (1 | g)."
                )
            raise self._refusal(
                "cannot be read: it has an unknown operator. Put comparisons and arithmetic inside "
                "I(), and odd names in backticks."
            )
        return plain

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
        """What a stand-in name, or a number, stands for."""
        return self._variables.get(word) or Variable(word, "number")

    def tree(self) -> Node | None:
        """formulaic's syntax tree, with the implicit intercept in it."""
        with self._reading():
            return _PARSER.get_ast(self._plain, context=self._context)

    def terms_of(self, node: Node) -> list[Term]:
        """The terms that a part of `tree` stands for."""
        with self._reading():
            return self._as_terms(node.to_terms(context=self._context))

    def terms(self) -> Terms:
        with self._reading():
            found = _PARSER.get_terms(self._plain, context=self._context)
        return in_order(self._as_terms(found.root))

    def _as_terms(self, found: Iterable[ParsedTerm]) -> list[Term]:
        return [tuple(self.variable_of(factor.expr) for factor in term.factors) for term in found]
