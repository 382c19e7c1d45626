"""Operators that make sense between factors or dummies, but between numbers suggest arithmetic."""

from collections.abc import Callable
from typing import Literal

from formulaic.parser.types import ASTNode

from quantilezoo._formula.formulas import algebra
from quantilezoo._formula.formulas.algebra import as_arithmetic, is_typed_one
from quantilezoo._formula.formulas.terms import Node, Side
from quantilezoo._formula.formulas.variables import Variable, variables_of
from quantilezoo._messages import InputError

Holding = Literal["labels", "dummy", "numbers"]


class NumericAlgebra:
    """`holding` says what a variable's values are, and is asked only where that matters."""

    def __init__(self, side: Side, holding: Callable[[Variable], Holding]) -> None:
        self.side, self.holding = side, holding

    def _holdings(self, node: Node) -> set[Holding]:
        return set(map(self.holding, variables_of(tuple(self.side.terms_of(node)))))

    def _numbers(self, *nodes: Node) -> list[str]:
        terms = (term for node in nodes for term in self.side.terms_of(node))
        return [each.label for term in terms for each in term if each.kind == "number"]

    def _check_ratio(self, node: ASTNode) -> None:
        """a / b nests b within a. Between numbers, that makes sense only if a is a dummy."""
        above, below = node.args
        numbers = self._numbers(above, below)
        if "labels" in self._holdings(node) or (self._holdings(above) == {"dummy"} and not numbers):
            return
        a, b = (as_arithmetic(self.side, each, tightness=3) for each in node.args)
        nesting = f" For the nesting, write {a} + {a}:{b}." * (not numbers)
        raise InputError(
            "In a formula, '/' nests one term within another. For the ratio, write "
            f"I({as_arithmetic(self.side, node)}).{nesting}"
        )

    def _check_product(self, node: ASTNode) -> None:
        mended = f"I({as_arithmetic(self.side, node)})"
        for part in node.args:
            is_sum = any(algebra.outer_sums(part))
            if not isinstance(part, ASTNode) and self._numbers(part) not in ([], ["1"]):
                raise InputError(
                    f"The formula multiplies a term by {part.token}, which the coefficient's name "
                    f"does not show. Write {mended}."
                )
            elif is_sum and self._numbers(part) and "labels" not in self._holdings(node):
                raise InputError(
                    "In a formula, a sum in a product gives each of its parts a term, and so the "
                    f"{self._numbers(part)[0]} too. If you mean arithmetic, write {mended}. "
                    "Otherwise write the terms out, as in z + x:z."
                )
        # The square of a dummy is itself, so treated * (age + treated) means what it says.
        for variable, _ in () if self.side.has_dot else algebra.squared(node, self.side):
            if self.holding(variable) == "numbers":
                algebra.refuse_square(variable)

    def _check_inner_removal(self, node: ASTNode) -> None:
        *first, last = node.args
        idle = first and is_typed_one(last) and not self._numbers(*first)
        if idle and "labels" not in self._holdings(node):
            raise InputError(
                "Inside parentheses, - 1 changes nothing. To subtract, write "
                f"I({as_arithmetic(self.side, node)}). To drop the intercept, start with 0 +."
            )

    def check(self) -> None:
        unbracketed = set(algebra.outer_sums(root := self.side.tree()))
        for sign, node in algebra.operations(root):
            if sign == "/":
                self._check_ratio(node)
            elif sign in ("*", ":"):
                self._check_product(node)
            elif sign == "-" and node not in unbracketed:
                self._check_inner_removal(node)
