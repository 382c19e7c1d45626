"""Arithmetic outside I(), which the algebra of terms would take for something else."""

from collections.abc import Collection, Iterator

from formulaic.parser.types import ASTNode

from quantilezoo._warnings import warn
from quantilezoo.models._data.formulas.terms import Node, Side
from quantilezoo.models._data.formulas.variables import Term, Variable, spelt


def _operations(root: Node | None) -> Iterator[tuple[str, list[Node]]]:
    """Each sign with its operands, the inner ones first."""
    waiting, found = [root], []
    while waiting:
        if isinstance(node := waiting.pop(), ASTNode):
            waiting += node.args
            found.append((node.operator.symbol, list(node.args)))
    return reversed(found)


def _inside(term: Term) -> str:
    """A term as it would be written inside I()."""

    def written(variable: Variable) -> str:
        if variable.kind == "column":
            return spelt(str(variable.bare))
        return variable.label[1:] if variable.label.startswith("I(") else variable.label

    return " * ".join(map(written, term))


def _check_power(base: list[Term], exponent: list[Term], sign: str) -> None:
    power = "+".join(map(_inside, exponent))
    if len(base) == 1 and power != "1":
        one = _inside(base[0]) if len(base[0]) == 1 else f"({_inside(base[0])})"
        raise ValueError(
            f"In a formula, {one}{sign}{power} crosses {one} with itself, which changes nothing. "
            f"For the power, write I({one}**{power})."
        )


def _check_product(left: list[Term], right: list[Term]) -> None:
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
        warn(message)
        return


def _check_removal(
    present: list[Term], removed: list[Term], side: Side, columns: Collection[str]
) -> None:
    known = set(map(frozenset, present))
    if any(frozenset(term) in known for term in removed):
        return
    for term in removed:
        # A dot already leaves out the response and the cluster. Saying so again is harmless.
        if _inside(term) == "1" or (side.has_dot and all(v.bare in columns for v in term)):
            continue
        before = _inside(present[-1]) if present and _inside(present[-1]) != "1" else ""
        raise ValueError(
            f"In a formula, '-' removes a term, and there is no term {_inside(term)} before it. "
            f"To subtract, write I({f'{before} - ' if before else '-'}{_inside(term)})."
        )


def refuse_huge_powers(side: Side) -> None:
    """Before any is expanded, which could take for ever."""
    for sign, args in _operations(side.tree()):
        if sign in ("**", "^"):
            base, exponent = (side.terms_of(arg) for arg in args)
            power = _inside(exponent[0]) if exponent else ""
            if power.isdecimal() and (int(power) > 100 or len(base) ** int(power) > 10**7):
                raise ValueError(f"Crossing terms {power} times over makes too many of them.")


def refuse_arithmetic(side: Side, columns: Collection[str]) -> None:
    """Refuse a power, a square or a subtraction that would vanish without a trace."""
    for sign, args in _operations(side.tree()):
        if sign in ("**", "^"):
            _check_power(side.terms_of(args[0]), side.terms_of(args[1]), sign)
        elif sign in ("*", ":"):
            _check_product(side.terms_of(args[0]), side.terms_of(args[1]))
        elif sign == "-":
            present = side.terms_of(args[0]) if len(args) == 2 else []
            _check_removal(present, side.terms_of(args[-1]), side, columns)


def refuse_ratios(side: Side, numeric: Collection[Variable], dummies: Collection[Variable]) -> None:
    """a / b nests b within a. Between numbers, that makes sense only if a is a dummy."""
    for sign, args in _operations(side.tree()):
        if sign == "/":
            above, below = (side.terms_of(arg) for arg in args)
            top, bottom = ({v for term in terms for v in term} for terms in (above, below))
            if top | bottom <= set(numeric) and not top <= set(dummies):
                a, b = (" + ".join(map(_inside, terms)) for terms in (above, below))
                a, b = (f"({text})" if " " in text else text for text in (a, b))
                raise ValueError(
                    f"In a formula, {a} / {b} nests one term within the other. For the ratio, "
                    f"write I({a} / {b}). For the nesting, write {a} + {a}:{b}."
                )
