"""Values that are no observation: non-answers taken for amounts or ranks, and rows of totals."""

import ast

import numpy as np
import pandas as pd

from quantilezoo._checks import scales
from quantilezoo._formula.by_row import ARRAYS
from quantilezoo._formula.model_frame import ModelFrame
from quantilezoo._formula.variables import Variable, name_of
from quantilezoo._labels import KEEP_TOTALS, notes_on
from quantilezoo._messages import Argument, Column, InputError, Message, Phrase, Row
from quantilezoo._non_answers import TO_READ, check_answers, row_of_totals, rows_of_subtotals
from quantilezoo._warnings import counted

#: Methods that ask which value a row has, and not how large it is.
_BY_IDENTITY = {"isin", "eq", "ne", "map", "str"}


def _uses(variable: Variable) -> tuple[set[str], set[str]]:
    """The columns whose size or order an expression reads, and those that it only matches."""
    nodes, matched, coded = variable.syntax().nodes, set[ast.AST](), set[ast.AST]()
    for node in nodes:
        match node:
            case ast.Compare(left, [ast.Eq() | ast.NotEq()], [right]):
                matched |= {left, right}
            case ast.Attribute(owner, method) if method in _BY_IDENTITY:
                matched.add(owner)
            case ast.Call(ast.Name("C" | "hashed"), [first, *_]):
                coded.add(first)
    names = [node for node in nodes if isinstance(node, ast.Name) and node not in coded]
    return {name_of(n) for n in names if n not in matched}, {name_of(n) for n in names}


def _constants(variables: list[Variable], name: str) -> list[object]:
    """The values that the formula writes beside a column, and so has allowed for."""
    found: list[object] = []
    for variable in (v for v in variables if v.kind == "expression" and name in v.values):
        for node in variable.syntax().nodes:
            match node:
                case ast.Compare(_, _, parts) | ast.Call(ast.Attribute(_, "isin" | "eq"), parts):
                    items = (item for part in parts for item in getattr(part, "elts", [part]))
                    found += [ast.unparse(i).strip("'\"") for i in items]
    return found


def check_columns(frame: ModelFrame, order: list[object], exact: np.ndarray) -> None:
    """`order` has the response's categories, if any. `exact` marks the rows not censored."""
    data, variables, survey = frame.unrepeated, frame.formulas.variables, frame.survey
    response = frame.formulas.response[0][0]
    # A factor gives "Don't know" a term of its own, so only these columns are looked at.
    ranked, lumped = {survey.time}, {*survey.clusters, *frame.formulas.grouped}
    for variable in variables:
        if variable.bare is None:
            sizes, matched = _uses(variable)
            ranked, lumped = ranked | sizes, lumped | matched
        elif data[variable.bare].dtype != "category":
            ranked.add(variable.bare)
    for name, column in data.items():
        is_rating = name == response.bare and len(order) > 2
        if is_rating:
            column = pd.Series(pd.Categorical(column, order, ordered=True), name=name)
        elif name in ARRAYS or name not in ranked | lumped:
            continue
        elif name in response.values:  # A top code such as 999 is an answer, if it is a limit.
            column = column[exact[frame.originals]]
        has_order = column.dtype != "category" or column.cat.ordered
        as_amount = is_rating or (name in ranked and has_order)
        notes, written = notes_on(name, frame.source.attrs), _constants(variables, name)
        check_answers(column, notes, as_amount=as_amount, accepted=written)
        if as_amount and not is_rating and column.dtype == "category":
            scales.refuse_ranking(column, is_time=name == survey.time)


def refuse_totals(frame: ModelFrame) -> None:
    source, kept = frame.source, frame.kept
    if source.attrs.get(KEEP_TOTALS):
        return
    keep = Message(", pass ", Argument("keep_totals", True), TO_READ, ".")
    if (at := row_of_totals(source)) is not None and kept[at]:
        found = "The figures in ", Row(source.index[at]), " are the totals of the other rows."
        raise InputError(*found, " Leave that row out. If it is an observation", keep)
    if (labelled := rows_of_subtotals(source)) and (rows := labelled[1] & kept).any():
        name, labels = labelled[0], source[labelled[0]][rows].unique().tolist()
        raise InputError(
            Message(
                "Column ", Column(name), f" has {labels[0]!r} in {counted(int(rows.sum()), 'row')}"
            ),
            ", whose figures are the totals of the other rows. Leave those rows out",
            Phrase("", ", by naming that value in --missing"),
            Message(". If they are observations", keep),
        )
