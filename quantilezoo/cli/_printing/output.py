"""Everything that goes to standard output."""

import re
import sys
from collections.abc import Iterable

import pandas as pd

import quantilezoo as qz
from quantilezoo._visible import visible
from quantilezoo.cli._printing import records
from quantilezoo.cli._printing.streams import say, writing_results

_FOR_PROGRAMS = {"csv": records.csv_lines, "json": records.json_lines}
#: Two lines of a model's description.
_CATEGORIES = re.compile(
    r"\n  response +(.*?), (?:ordinal|binary): .*\n  categories +(.*?)\n  identification", re.DOTALL
)


def write(lines: Iterable[str]) -> None:
    """A character that the output's encoding lacks is spelt as its escape."""
    encoding = sys.stdout.encoding or "utf-8"
    with writing_results():
        for line in lines:
            print(line.encode(encoding, "backslashreplace").decode(encoding))
        sys.stdout.flush()


def _for_programs(table: pd.DataFrame | pd.Series, form: str) -> Iterable[str]:
    """A file of figures outlives standard error, so chains that failed mark every line of it."""
    converged = table.attrs.get("converged", True)
    table = pd.DataFrame([table]) if table.ndim == 1 else table
    return _FOR_PROGRAMS[form](table if converged else table.assign(converged=False))


def note_categories(description: str) -> None:
    """Note the categories and any censoring on standard error.

    It is for output that does not describe the model, where a wrong order or code would go unseen.
    """
    if found := _CATEGORIES.search(description):
        say(visible("note: The categories of {} are {}.".format(*found.groups())))
    if found := re.search(r"\n  censoring +(.*)", description):
        say(f"note: The response has {found[1]}.")


def print_summary(
    overview: qz.results.Overview, criteria: pd.Series | pd.DataFrame | None, form: str
) -> None:
    if form in _FOR_PROGRAMS:
        table = overview.table if criteria is None else criteria
        lines = list(_for_programs(table, form))
    else:
        lines = [str(overview), *([] if criteria is None else ["", qz.results.as_text(criteria)])]
    try:
        write(lines)
    except OSError as error:
        # The sampling may have taken hours, and the terminal may still have room.
        if not isinstance(error, BrokenPipeError):
            say("\n".join(["note: Standard output failed, so the results follow here.", *lines]))
        raise


def print_table(table: pd.DataFrame, form: str, note: str = "") -> None:
    """Print a table in the format `form`. CSV and JSON leave the `note` out."""
    write([qz.results.as_text(table, note)] if form == "table" else _for_programs(table, form))
