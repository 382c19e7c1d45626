"""Arithmetic outside I(), which the algebra of terms would take for something else."""

from collections.abc import Collection, Iterator

from formulaic.parser.types import ASTNode

from quantilezoo._labels import spelt
from quantilezoo._warnings import listed, warn
from quantilezoo.models._data.formulas.terms import Node, Side
from quantilezoo.models._data.formulas.variables import Term, Variable, variables_of

_TIGHTNESS = {"+": 1, "-": 1, "*": 2, "/": 2, "**": 3}


def operations(root: Node | None) -> Iterator[tuple[str, ASTNode]]:
    """Each sign with its node, the inner ones first."""
    waiting, found = [root], []
    while waiting:
        if isinstance(node := waiting.pop(), ASTNode):
            waiting += node.args
            found.append((node.operator.symbol, node))
    return reversed(found)


def _inside(term: Term) -> str:
    """A term as it would be written inside I()."""

    def written(variable: Variable) -> str:
        if variable.kind == "column":
            return spelt(str(variable.bare))
        return variable.label[1:] if variable.label.startswith("I(") else variable.label

    return " * ".join(map(written, term))


def as_arithmetic(side: Side, node: Node, tightness: int = 0) -> str:
    """A part of the tree as it would be written inside I(), beside a sign of that tightness."""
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
    """formulaic puts in a 1 of its own for the intercept, and for a 0."""
    return not isinstance(node, ASTNode) and node.token == "1" and node.source_start is not None


def _check_power(node: ASTNode, side: Side) -> None:
    base, exponent = (side.terms_of(arg) for arg in node.args)
    base = [term for term in base if variables_of((term,))]
    if len(base) == 1 and _inside(exponent[0] if exponent else ()) != "1":
        raise ValueError(
            f"In a formula, a power crosses {_inside(base[0])} with itself, which changes nothing. "
            f"For the power, write I({as_arithmetic(side, node)})."
        )


def _check_product(left: list[Term], right: list[Term], side: Side) -> None:
    for one, others in ((left, right), (right, left)):
        twice = [v for term in others for v in term if len(one) == 1 and v in one[0]]
        if not (twice := [variable for variable in twice if variable.kind != "number"]):
            continue
        name = _inside((twice[0],))
        message = (
            f"The formula multiplies {name} by itself, which in a formula leaves it as it is. "
            f"For its square, write I({name}**2)."
        )
        if len(others) == 1:
            raise ValueError(message)
        # "treated * (age + treated)" may be a careless way to ask for interactions.
        if not side.has_dot:
            warn(message)
        return


def _check_removal(node: ASTNode, side: Side, columns: Collection[str]) -> None:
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
            if absent := [variable.bare for variable in term if variable.bare not in columns]:
                warn(f"The formula removes {listed(absent)}, but the data have no such column.")
            continue
        before = _inside(present[-1]) if present else ""
        if before == "1" and not is_typed_one(first[0]):
            before = ""
        raise ValueError(
            f"In a formula, '-' removes a term, and there is no term {_inside(term)} before it. "
            f"To subtract, write I({f'{before} - ' if before else '-'}{_inside(term)})."
        )


def refuse_huge_powers(side: Side) -> None:
    """Before any is expanded, which could take for ever."""
    for sign, node in operations(side.tree()):
        if sign in ("**", "^"):
            base, exponent = (side.terms_of(arg) for arg in node.args)
            power = _inside(exponent[0]) if exponent else ""
            if power.isdecimal() and (int(power) > 100 or len(base) ** int(power) > 10**7):
                raise ValueError(f"Crossing terms {power} times over makes too many of them.")


def refuse_arithmetic(side: Side, columns: Collection[str]) -> None:
    """Refuse a power, a square or a subtraction that would vanish without a trace."""
    # Powers go first, so that the advice on (x - 3)**2 has the whole of it.
    for sign, node in sorted(operations(side.tree()), key=lambda each: each[0] not in ("**", "^")):
        if sign in ("**", "^"):
            _check_power(node, side)
        elif sign in ("*", ":"):
            _check_product(side.terms_of(node.args[0]), side.terms_of(node.args[1]), side)
        elif sign == "-":
            _check_removal(node, side, columns)
