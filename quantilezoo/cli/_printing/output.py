"""Everything that goes to standard output."""

import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pandas as pd

from quantilezoo.cli._printing import frames, layout, records
from quantilezoo.cli._printing.streams import say, writing_results
from quantilezoo.cli._printing.text import visible
from quantilezoo.cli._summary import Summary
from quantilezoo.models._describe import categories_with_counts

_FOR_PROGRAMS = {"csv": records.csv_lines, "json": records.json_lines}
_HEADINGS = {"contrast": "Contrast: {}", "quantile": "Quantile {}"}


def _write(lines: Iterable[str]) -> None:
    """A character that the output's encoding lacks is spelt as its escape."""
    encoding = sys.stdout.encoding or "utf-8"
    with writing_results():
        for line in lines:
            print(line.encode(encoding, "backslashreplace").decode(encoding))
        sys.stdout.flush()


def _note(text: str, width: int) -> list[str]:
    return ["", *layout.paragraph(text, width)] if text else []


def _table_lines(table: pd.DataFrame, width: int) -> Iterator[str]:
    """A contrast, or the quantile of a ranking, heads its rows and is not repeated in each."""
    kind = table.index.names[0]
    if table.index.nlevels == 1 or kind not in _HEADINGS:
        yield from layout.table_lines(table, width)
        return
    for number, (name, rows) in enumerate(table.groupby(level=0, sort=False)):
        yield from [""] * bool(number) + layout.heading(_HEADINGS[kind].format(name), width)
        yield from layout.table_lines(rows.droplevel(0), width)


def _summary_lines(summary: Summary, criteria: pd.DataFrame | None) -> Iterator[str]:
    width = shutil.get_terminal_size().columns
    yield from layout.description(str(summary.fit.model), width)
    yield ""
    for note in summary.notes:
        yield from layout.paragraph(note, width)
    extra = [] if criteria is None else [frames.criteria_section(criteria)]
    for section in summary.sections + extra:
        yield from ("", *layout.heading(section.title, width))
        yield from layout.table_lines(section.table.rename_axis(None), width)
        yield from _note(section.note, width)


def note_categories(model: Any) -> None:
    """For output that does not describe the model: a wrong order would otherwise go unseen."""
    if categories := categories_with_counts(model._regressions[0]):
        say(visible(f"note: The categories of {model._design.response.name} are {categories}."))


def print_summary(summary: Summary, criteria: pd.DataFrame | None, form: str) -> None:
    if form in _FOR_PROGRAMS:
        note_categories(summary.fit.model)
        lines = list(_FOR_PROGRAMS[form](summary.table if criteria is None else criteria))
    else:
        lines = list(_summary_lines(summary, criteria))
    try:
        _write(lines)
    except OSError as error:
        # The sampling may have taken hours, and the terminal may still have room.
        if not isinstance(error, BrokenPipeError):
            say("\n".join(["note: Standard output failed, so the results follow here.", *lines]))
        raise


def print_table(
    table: pd.DataFrame, form: str, as_text: Callable[[pd.DataFrame], pd.DataFrame], note: str = ""
) -> None:
    """`as_text` and `note` serve the reader's format only."""
    if form in _FOR_PROGRAMS:
        _write(_FOR_PROGRAMS[form](table))
        return
    width = shutil.get_terminal_size().columns
    _write(_table_lines(as_text(table), width))
    _write(_note(note, width))
