"""Arithmetic outside I(), which the algebra of terms would take for something else."""

from collections.abc import Iterator
from typing import NoReturn

from formulaic.parser.types import ASTNode

from quantilezoo._formula.formulas.terms import Node, Side
from quantilezoo._formula.formulas.variables import Term, Variable, variables_of
from quantilezoo._labels import spelt
from quantilezoo._messages import InputError
from quantilezoo._warnings import listed

_TIGHTNESS = {"+": 1, "-": 1, "*": 2, "/": 2, "**": 3}


def operations(root: Node | None) -> Iterator[tuple[str, ASTNode]]:
    """Each sign with its node, the inner ones first."""
    waiting, found = [root], []
    while waiting:
        if isinstance(node := waiting.pop(), ASTNode):
            waiting += node.args
            found.append((node.operator.symbol, node))
    return reversed(found)


def outer_sums(root: Node | None) -> Iterator[ASTNode]:
    """The + and - that join the whole of a sum, from the last to the first."""
    while isinstance(root, ASTNode) and root.operator.symbol in ("+", "-"):
        yield root
        root = root.args[0]


def _inside(term: Term) -> str:
    """A term as it would be written inside I()."""

    def written(variable: Variable) -> str:
        if variable.kind == "column":
            return spelt(str(variable.bare))
        return variable.label[1:] if variable.label.startswith("I(") else variable.label

    return " * ".join(map(written, term))


def as_arithmetic(side: Side, node: Node, tightness: int = 0) -> str:
    """A part of the tree as it would be written inside I().

    `tightness` is the precedence of the operator around it, which decides on parentheses.
    """
    if not isinstance(node, ASTNode):
        return _inside((side.variable_of(node.token),))
    if not node.args:
        return "."
    sign = {":": "*", "^": "**"}.get(node.operator.symbol, node.operator.symbol)
    own, (*first, last) = _TIGHTNESS.get(sign, 2), node.args
    left = as_arithmetic(side, first[0], own + (sign == "**")) if first else ""
    gap = " " * bool(first and sign != "**")
    text = f"{left}{gap}{sign}{gap}{as_arithmetic(side, last, own + 1)}"
    return f"({text})" if own < tightness else text


def is_typed_one(node: Node) -> bool:
    """Whether the user wrote this 1. formulaic adds its own for the intercept, and for a 0."""
    return not isinstance(node, ASTNode) and node.token == "1" and node.source_start is not None


def _exponent(node: ASTNode, side: Side) -> str:
    return next(map(_inside, side.terms_of(node.args[1])), "")


def _check_power(node: ASTNode, side: Side) -> None:
    base = [term for term in side.terms_of(node.args[0]) if variables_of((term,))]
    if len(base) == 1 and _exponent(node, side) != "1":
        raise InputError(
            f"In a formula, a power crosses {_inside(base[0])} with itself, which changes nothing. "
            f"For the power, write I({as_arithmetic(side, node)})."
        )


def squared(node: ASTNode, side: Side) -> list[tuple[Variable, bool]]:
    """Each variable that a product multiplies by itself, and whether it does nothing else."""
    left, right = map(side.terms_of, node.args)
    return [
        (variable, len(others) == 1)
        for one, others in ((left, right), (right, left))
        for term in others
        for variable in term
        if len(one) == 1 and variable in one[0] and variable.kind != "number"
    ]


def refuse_square(variable: Variable) -> NoReturn:
    name = _inside((variable,))
    raise InputError(
        f"The formula multiplies {name} by itself, which in a formula leaves it as it is. "
        f"For its square, write I({name}**2). Otherwise write it only once in the product."
    )


def _check_removal(node: ASTNode, side: Side) -> None:
    *first, last = node.args
    present, removed = side.terms_of(first[0]) if first else [], side.terms_of(last)
    known, variables = set(map(frozenset, present)), {v for term in present for v in term}
    if any(frozenset(term) in known for term in removed):
        return
    for term in removed:
        # Leaving out an interaction that is not there is harmless, and so is saying again what a
        # dot leaves out, such as the response.
        if _inside(term) == "1" or (len(term) > 1 and variables.issuperset(term)):
            continue
        if side.has_dot and all(variable.kind == "column" for variable in term):
            if absent := [variable.bare for variable in term if variable.bare not in side.columns]:
                raise InputError(
                    f"The formula removes {listed(absent)}, but the data have no such column. "
                    f"Correct the name, or leave it out. They have {listed(side.columns, 20)}."
                )
            continue
        before = _inside(present[-1]) if present else ""
        if before == "1" and not is_typed_one(first[0]):
            before = ""
        raise InputError(
            f"In a formula, '-' removes a term, and there is no term {_inside(term)} before it. "
            f"To subtract, write I({f'{before} - ' if before else '-'}{_inside(term)})."
        )


def refuse_misreadings(side: Side, arithmetic: bool) -> None:
    """Refuse a huge power, and if asked any `arithmetic` that would vanish without a trace."""
    found = list(operations(side.tree()))
    powers = [node for sign, node in found if sign in ("**", "^")]
    # Before any is expanded, which could take for ever.
    for node in powers:
        base, power = len(side.terms_of(node.args[0])), _exponent(node, side)
        if power.isdecimal() and (int(power) > 100 or base ** int(power) > 10**7):
            raise InputError(f"Crossing terms {power} times over makes too many of them.")
    if not arithmetic:
        return
    # Powers go first, so that the advice on (x - 3)**2 has the whole of it.
    for node in powers:
        _check_power(node, side)
    for sign, node in found:
        if sign in ("*", ":"):
            for variable in (variable for variable, alone in squared(node, side) if alone):
                refuse_square(variable)
        elif sign == "-":
            _check_removal(node, side)
