"""What the caller asked for, which decides what is worth an error or a notice."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

import pandas as pd

from quantilezoo._labels import Uses
from quantilezoo._messages import Argument, Column
from quantilezoo._warnings import listed
from quantilezoo.files._missing import MissingValues
from quantilezoo.files._notes import Notes, fitted_columns
from quantilezoo.files._options import Options, names_in
from quantilezoo.files._text.spelling import tidy
from quantilezoo.files._wording import HEADER_ROW, SHEET, no_column, notify, refusal


class Request:
    """The user's options, the columns that may be used, and what they are for."""

    def __init__(
        self, options: Options, columns: Iterable[str] | Uses | None, like: pd.DataFrame | None
    ) -> None:
        self.options, self.fitted = options, {} if like is None else fitted_columns(like)
        # A formula's names need not all be columns, and a new file need not have a response.
        self._required = [] if isinstance(columns, Uses) else names_in("columns", columns)
        if not isinstance(columns, Uses):
            names = map(str, self.fitted) if columns is None else self._required
            columns = Uses(set(names), all_columns=columns is None and like is None)
        self.uses = columns
        #: The names of the columns to read, or None to read them all.
        self.columns = None if columns.all_columns else set(map(tidy, columns.names))
        self.missing = MissingValues(options, self.fitted)
        self.notes: defaultdict[str, Notes] = defaultdict(Notes)
        #: By column, two cells that differ as text and have become one number.
        self.merged: dict[str, list[str]] = {}
        #: All the table's columns, once a reader has found them.
        self.names: list[str] = []
        self._unused = set(map(tidy, columns.unused))

    def wants(self, name: str) -> bool:
        return name not in self._unused and (self.columns is None or name in self.columns)

    def wants_numbers(self, name: str) -> bool:
        """Whether a column must come out as numbers or truth values, whatever labels it has."""
        return self.fitted[name].is_numeric if name in self.fitted else name in self.options.codes

    def leave_out(self, name: str) -> None:
        """Forget a column that holds no data."""
        self._unused.add(name)
        self.names.remove(name)

    def notify(self, name: str, *pieces: str) -> None:
        """Give a notice about a column, if the column may be used."""
        if self.wants(name):
            notify("Column ", Column(name), " ", *pieces)

    def distinct_names(self, names: Sequence[str]) -> list[str]:
        """Name the unnamed columns by position, and refuse a repeated name that may be used."""
        distinct: dict[str, int] = {}
        for position, name in enumerate(names, 1):
            if name in distinct and self.wants(name):
                twins = f"columns {distinct[name]} and {position} are both named "
                mend = ". Rename one; or, if the names are on another line, pass "
                raise refusal(twins, Column(name), mend, HEADER_ROW)
            chosen = name
            while not chosen or chosen in distinct or (chosen != name and chosen in names):
                chosen = f"{chosen or 'column'}_{position}"
            distinct[chosen] = position
        named = {"columns": self._required, "text": self.options.text, "codes": self.options.codes}
        for argument, name in ((a, n) for a in named for n in named[a] if n not in distinct):
            raise no_column(argument, name, distinct)
        self.names = list(distinct)
        return list(distinct)

    def choose(self, tables: Mapping[str, Collection[str]], kind: str) -> str:
        """Pick one of a file's tables, given the column names of each (none if it is no table)."""
        if (asked := self.options.sheet) is not None:
            by_position = {str(position): name for position, name in enumerate(tables, 1)}
            if (name := asked if asked in tables else by_position.get(asked)) is None:
                raise refusal(
                    Argument("sheet", asked),
                    f" names no {kind}. The file has {listed(tables, 30)}.",
                )
            return name
        scores = {
            name: (len(set(names) & (self.columns or set())), min(len(names), 2))
            for name, names in tables.items()
        }
        best = [name for name, score in scores.items() if score == max(scores.values())]
        return only_one(best, [name for name in tables if tables[name]], kind)


def only_one(best: Sequence[str], choices: Collection[str], kind: str) -> str:
    """The table that fits best, if only one does. A notice names the other `choices`."""
    if len(best) > 1:
        several = f"more than one {kind} could be meant: {listed(best, 30)}."
        raise refusal(several, " Pick one by its name with ", SHEET)
    if len(choices) > 1:
        notify(f"Reading the {kind} {best[0]!r} of {listed(choices)}; ", SHEET, " picks another.")
    return best[0]
