"""The one checker of what a formula may hold when it comes from a file that is not trusted."""

import ast
from collections.abc import Collection

from quantilezoo._formula.formulas.transforms import ELEMENTWISE, RENAMED, is_built_in
from quantilezoo._formula.formulas.variables import Syntax
from quantilezoo._messages import Argument, InputError, Phrase

#: Each turns a column into one number, as a method or as a function of NumPy.
STATISTICS = frozenset({"mean", "median", "min", "max", "std", "var", "sum", "quantile"})
_DATE_FIELDS = {"year", "quarter", "month", "day", "hour", "days", *RENAMED, *RENAMED.values()}
_OF_MODULES = {
    "np": {*ELEMENTWISE, "log", "log2", "log10", "exp", "power", "sign", "tanh", "arcsinh", "cbrt"}
    | {"floor", "ceil", "round", "clip", "where", "pi", "e", *STATISTICS},
    "contr": {"treatment", "sum", "helmert", "diff", "poly", "SAS"},
}
_NODES = (
    *(ast.Expression, ast.Constant, ast.Name, ast.Load, ast.List, ast.Tuple),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)


def _is_allowed(node: ast.AST, syntax: Syntax) -> bool:
    match node:
        case ast.Call(func):
            return isinstance(func, ast.Name | ast.Attribute)
        case ast.keyword(name):
            return name is not None and not name.startswith("_")
        case ast.Attribute(ast.Name(module) as owner, name) if (
            module in _OF_MODULES and owner in syntax.callers
        ):
            return name in _OF_MODULES[module]
        case ast.Attribute(_, name) if node in syntax.callers:
            return name in STATISTICS
        case ast.Attribute(ast.Attribute(_, "dt"), name):
            return name in _DATE_FIELDS
        case ast.Attribute(_, name):
            return name == "dt"
    return isinstance(node, _NODES)


def beyond_transforms(syntax: Syntax) -> list[ast.AST]:
    """The nodes that are not a name, a constant, arithmetic, a comparison or a plain call."""
    return [node for node in syntax.nodes if not _is_allowed(node, syntax)]


def require_safe(syntax: Syntax, context: Collection[str], columns: Collection[str]) -> None:
    """Refuse all but columns, built-in transforms, and what the caller has put in `context`."""
    names = [*syntax.names(functions=True), *(n for n in syntax.names() if n not in columns)]
    unknown = [name for name in names if not is_built_in(name) and name not in context]
    python = bool(beyond_transforms(syntax))
    if python or unknown:
        culprit = ast.unparse(syntax.tree) if python else unknown[0]
        own = Phrase("" if python else "your own functions as context={name: function}, or ", "")
        problem = f"uses {culprit!r}, which is not a known transform and could run any code. Pass "
        mend = own, Argument("trusted", True), " if you trust the file."
        raise InputError("The stored formula ", problem, *mend)
