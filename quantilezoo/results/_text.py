"""Tables and sentences for a terminal. No number is cut: what does not fit moves down."""

import shutil
import textwrap
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from quantilezoo._formula.survey import Clusters
from quantilezoo._visible import visible
from quantilezoo.results import _sections
from quantilezoo.results._store import NOT_CONVERGED

_GAP = 2
_NARROWEST_LABEL = 12
#: Rich would take minutes over a large file's predictions, so pandas sets any longer table.
_MOST_FOR_RICH = 1_000


def paragraph(text: str, indent: int = 0) -> str:
    width = shutil.get_terminal_size().columns
    hanging = " " * (indent if indent < width / 2 else 4)
    return textwrap.fill(
        visible(text),
        width,
        subsequent_indent=hanging,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _blocks(sizes: pd.Series, room: int) -> list[list[str]]:
    """The columns in blocks that fit the `room`. Related ones are parted only if they must be."""
    blocks: list[list[str]] = []
    for _, family in sizes.groupby(_sections.family_of, sort=False):
        for names in [list(family.index)] if family.sum() <= room else [[n] for n in family.index]:
            if not blocks or sizes[blocks[-1] + names].sum() > room:
                blocks.append([])
            blocks[-1] += names
    return blocks


def _size(heading: str, cells: Iterable[str]) -> int:
    return _GAP + max(cell_len(line) for each in (heading, *cells) for line in each.split("\n"))


def width_of(table: pd.DataFrame) -> int:
    """The room that a table of text needs, if its long row labels wrap."""
    label = min(_size("", table.index) - _GAP, 2 * _NARROWEST_LABEL)
    return label + sum(_size(name, table[name]) for name in table)


def _heading(name: str) -> str:
    return "ineff" if name == "inefficiency" else name


def _block(cells: pd.DataFrame, margins: list[int], sizes: pd.Series) -> list[str]:
    """The lines of one block of columns.

    Cells go to Rich as `Text`, which it never reads as markup or emoji. Only the text of its output
    is kept, so there are no escape codes.
    """
    if len(cells) > _MOST_FOR_RICH:
        wide = not all("".join(level).isascii() for level in cells.index.levels)
        with pd.option_context("display.unicode.east_asian_width", wide):
            return cells.to_string(sparsify=False).split("\n")
    table, console = Table(box=None, padding=0), Console()
    for name, size in zip(cells.index.names, margins, strict=True):
        table.add_column(Text(name), width=size, overflow="fold")
    for name, size in sizes.items():
        table.add_column(Text(_heading(name)), width=size, justify="right", vertical="bottom")
    for labels, *row in cells.itertuples(name=None):
        table.add_row(*map(Text, [*labels, *row]))
    options = console.options.update_width(sum(margins) + sizes.sum())
    return ["".join(part.text for part in line) for line in console.render_lines(table, options)]


def table_as_text(table: pd.DataFrame) -> str:
    """Columns that do not fit follow in a further block, and a long row label of text wraps."""
    width = shutil.get_terminal_size().columns
    table, names = table.rename_axis(columns=None), [visible(n or "") for n in table.index.names]
    labels = [list(map(visible, table.index.get_level_values(k))) for k in range(len(names))]
    cells = table.map(lambda cell: "\n".join(map(visible, cell.split("\n"))))
    cells = cells.set_axis(pd.MultiIndex.from_arrays(labels, names=names))
    sizes = pd.Series({name: _size(_heading(name), cells[name]) for name in cells})
    *margins, last = map(_size, names, labels)
    room = max(width - sizes.groupby(_sections.family_of).sum().max(), width // 2) - sum(margins)
    least = last if table.index.get_level_values(-1).dtype.kind in "iuf" else _NARROWEST_LABEL
    margins.append(min(last - _GAP, max(room, least)))
    blocks = (_block(cells[b], margins, sizes[b]) for b in _blocks(sizes, width - sum(margins)))
    return "\n\n".join("\n".join(map(str.rstrip, lines)) for lines in blocks)


def section_as_text(section: _sections.Section) -> str:
    title = paragraph(section.title)
    rule = "-" * max(map(cell_len, title.split("\n")))
    text = "\n".join(filter(None, [title, rule, table_as_text(section.table)]))
    return "\n\n".join(filter(None, [text, paragraph(section.note)]))


def as_text(
    table: pd.DataFrame | pd.Series | Callable[..., pd.DataFrame],
    note: str = "",
    *,
    fit: Any = None,
    prob: float = 0.95,
    robust: bool | None = None,
    cluster: Clusters = None,
) -> str:
    """Round a table of results, and lay it out within the terminal's width.

    Parameters
    ----------
    table : DataFrame, Series or function
        A table that a `Fit`, `compare` or `Model.compare_samplers` returned. For a summary, see
        `Overview`. Or a function such as ``fit.predict``, which is called with `prob`, `robust`
        and `cluster`. The text says which intervals the table has.
    note : str
        A paragraph to go under the table.
    fit, prob, robust, cluster
        Only for a `table` that is a function. `fit` is the fit that it belongs to, and is then
        required. The others choose the intervals, as in `Overview`.

    Examples
    --------
    >>> from functools import partial
    >>> import quantilezoo as qz
    >>> fit = qz.Probit("inlf ~ educ", qz.datasets.load("mroz")).fit(progressbar=False)
    >>> qz.results.as_text(fit.effects("educ")).split()[:6]
    ['contrast', 'mean', 'sd', 'lower', 'upper', '+1']
    >>> "robust" in qz.results.as_text(partial(fit.effects, "educ"), fit=fit, cluster="age")
    True
    """
    if callable(table) and fit is not None:
        table = table(prob=prob, robust=robust, cluster=cluster)
    elif callable(table) or (fit, prob, robust) != (None, 0.95, None) or cluster is not None:
        raise TypeError("fit, prob, robust and cluster go with a function, and it needs fit.")
    said = table.attrs
    if "lower" in table and "interval" in said:
        design = f", {said['design']}" * bool(said["design"])
        note += f" With {100 * said['prob']:g}% {said['interval']} intervals{design}."
    note += f" {NOT_CONVERGED}" * (not said.get("converged", True))
    *sections, last = _sections.table_sections(table)
    last = last._replace(note=f"{note} {_sections.criteria_note(table)}".strip())
    return "\n\n".join(map(section_as_text, [*sections, last]))
