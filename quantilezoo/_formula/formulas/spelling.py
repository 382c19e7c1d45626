"""Expressions that Python would read otherwise than their writer meant, and how to write them."""

import ast
from collections.abc import Collection

from quantilezoo._formula.formulas.variables import Syntax, Variable
from quantilezoo._messages import Argument, InputError

#: What users of R, Stata and plain Python write. The gap is for the first argument.
_ELSEWHERE = {
    **dict.fromkeys(["factor", "as.factor", "as_factor", "ordered"], "Write C({})"),
    "c": "Write C({}) for categories, or [a, b] for a list",
    "relevel": 'Write C({}, contr.treatment("baseline"))',
    "ln": "Write log({})",
    "ns": "Write cr({}, df=4)",
    "ifelse": "Write np.where({}, a, b)",
    "pow": "Write I({}**2)",
    "asinh": "Write np.arcsinh({})",
    **{name: f"Write np.{name}({{}})" for name in ("floor", "ceil", "round", "sign")},
    **{name: f"Write {{}}.{name}()" for name in ("mean", "median", "sum")},
    "sd": "Write {}.std()",
    **{f"p{end}": f"Write {end}imum({{}}, 0)" for end in ("min", "max")},
    **{end: f"Write {end}imum({{0}}, 0) for each row, or {{0}}.{end}()" for end in ("min", "max")},
    "offset": "A Poisson model takes it apart from the formula, as ",
}


def refuse_foreign_calls(variable: Variable, known: Collection[str]) -> None:
    """Says how to write a call that is spelt as another program would have it."""
    for call in variable.syntax().calls:
        name = ast.unparse(call.func).replace("`", "")
        if name in _ELSEWHERE and name.partition(".")[0] not in known:
            first = ast.unparse(call.args[0]) if call.args else "x"
            advice = _ELSEWHERE[name].format(first)
            match call.args:
                case [ast.List(parts) | ast.Tuple(parts)] if name in ("sum", "mean"):
                    total = " + ".join(map(ast.unparse, parts))
                    advice = f"Write I({total if name == 'sum' else f'({total}) / {len(parts)}'})"
            problem = f"The formula calls {name!r}, which is not a known transform. {advice}"
            raise InputError(problem, Argument(name, first) if name == "offset" else "", ".")


def _has_loose_logic(node: ast.Compare) -> bool:
    """Whether a side is an & or | with no parentheses round it, as in a == 1 | b."""
    first, *middle, last = node.left, *node.comparators
    loose = [first] * (first.col_offset == node.col_offset) + middle
    loose += [last] * (last.end_col_offset == node.end_col_offset)
    return any(isinstance(getattr(side, "op", None), ast.BitAnd | ast.BitOr) for side in loose)


def _mistake(node: ast.AST, syntax: Syntax, columns: Collection[str]) -> str | None:
    def varies(*parts: ast.AST) -> bool:
        return any(
            name in columns and name not in syntax.bound for p in parts for name in syntax.names(p)
        )

    match node:
        case ast.BinOp(left, ast.BitXor(), ast.Constant() | ast.UnaryOp(ast.USub()) as right):
            power = ast.unparse(ast.BinOp(left, ast.Pow(), right))
            simple = isinstance(left, ast.Name | ast.Call | ast.Constant)
            return f"^ is not a power there. Write **{f', as in {power}' * simple}"
        case ast.BoolOp(_, parts) if varies(*parts):
            return "'and' and 'or' do not work on columns. Write (a > 0) & (b > 0), and | for 'or'"
        case ast.UnaryOp(ast.Not(), part) if varies(part):
            return "'not' does not work on a column. Write ~, as in ~(a > 0)"
        case ast.IfExp(test) if varies(test):
            return "'if' does not work on a column. Write np.where(condition, a, b)"
        case ast.Compare(left, signs, rest) if varies(left, *rest):
            if _has_loose_logic(node):
                return (
                    "& and | bind more tightly than a comparison. Put each comparison in "
                    "parentheses, as in (a > 0) & (b == 1)"
                )
            if len(signs) > 1:
                return "comparisons cannot be chained. Write (1 < x) & (x < 3)"
            if isinstance(signs[0], ast.In | ast.NotIn | ast.Is | ast.IsNot):
                return "'in' and 'is' do not work row by row. Write (x == 1) | (x == 2)"
    return None


def refuse_misspellings(
    variable: Variable, columns: Collection[str], context: Collection[str]
) -> None:
    syntax = Syntax(variable.typed, variable.values)
    # A lag whose first rows the writer fills, as in lag(x).fillna(0), is deliberate.
    handled = {node.value for node in syntax.nodes if isinstance(node, ast.Attribute)}
    for node in syntax.nodes:
        mistake = _mistake(node, syntax, columns)
        match node:
            case ast.Call(ast.Name("lag"), [first, *_]) if not (
                node in handled or "lag" in context
            ):
                name = next(iter(syntax.names(first)), "x")
                mistake = (
                    "lag() cannot know the order of the rows, their gaps, or where a panel's "
                    f"units begin. Make the column first: data[{name!r}].shift(1), or in a panel "
                    f"data.groupby('unit')[{name!r}].shift(1)"
                )
            case ast.Call(ast.Name("Q")) if "Q" not in context:
                mistake = "Q() takes one name in quotes. Backticks do the same"
        if mistake:
            raise InputError(f"In {variable.label!r}, {mistake}.")
