"""What the caller asked for, which decides what is worth an error or a notice."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import islice

from quantilezoo._warnings import warn
from quantilezoo.cli._reading.missing import MissingValues
from quantilezoo.cli._reading.options import FileOptions
from quantilezoo.cli._reading.purpose import Notes, Purpose
from quantilezoo.cli._reading.spelling import tidy

_MOST_LISTED = 5


def notify(message: str) -> None:
    """Tell the user what was left out, assumed or recoded."""
    warn(message)


def listing(values: Iterable[object], most: int = _MOST_LISTED) -> str:
    """Quote the first few values."""
    first = [repr(value) for value in islice(values, most + 1)]
    return ", ".join([*first[:most], "..."] if len(first) > most else first)


class Request:
    """The user's options, the columns that may be used (None for all), and what they are for."""

    def __init__(
        self, options: FileOptions, columns: Collection[str] | None, purpose: Purpose
    ) -> None:
        self.options, self.purpose = options, purpose
        self.columns = None if columns is None else {tidy(name) for name in columns}
        self.missing = MissingValues(options, purpose.fitted)
        #: All the table's columns, once a reader has found them.
        self.names: list[str] = []
        self._unused = {tidy(name) for name in purpose.unused}
        self._notes: dict[str, Notes] = {}

    def wants(self, name: str) -> bool:
        return name not in self._unused and (self.columns is None or name in self.columns)

    def asks_for_text(self, name: str) -> bool:
        return name in map(tidy, self.options.text)

    def asks_for_codes(self, name: str) -> bool:
        return name in map(tidy, self.options.codes)

    def wants_numbers(self, name: str) -> bool:
        """Whether a column must come out as numbers or truth values, whatever labels it has."""
        fitted = self.purpose.fitted.get(name)
        return self.asks_for_codes(name) if fitted is None else fitted.is_numeric

    def notes(self, name: str) -> Notes:
        return self._notes.setdefault(name, Notes())

    def leave_out(self, name: str) -> None:
        """Forget a column that holds no data."""
        self._unused.add(name)
        self.names.remove(name)

    def notify(self, name: str, message: str) -> None:
        """Give a notice about a column, if the column may be used."""
        if self.wants(name):
            notify(f"Column {name!r} {message}")

    def distinct_names(self, names: Sequence[str]) -> list[str]:
        """Name the unnamed columns by position, and refuse a repeated name that may be used."""
        distinct: dict[str, int] = {}
        for position, name in enumerate(names, 1):
            if name in distinct and self.wants(name):
                raise ValueError(
                    f"columns {distinct[name]} and {position} are both named {name!r}. Rename "
                    "one; or, if the names are on another line, pass --header-row."
                )
            chosen = name
            while not chosen or chosen in distinct or (chosen != name and chosen in names):
                chosen = f"{chosen or 'column'}_{position}"
            distinct[chosen] = position
        for flag, named in (("--text", self.options.text), ("--codes", self.options.codes)):
            for name in named:
                if tidy(name) not in distinct:
                    raise ValueError(f"{flag} {name} names none of {listing(distinct, 30)}.")
        self.names = list(distinct)
        return list(distinct)

    def choose(self, tables: Mapping[str, Collection[str]], kind: str) -> str:
        """Pick one of a file's tables, given the column names of each (none if it is no table)."""
        asked = self.options.sheet
        if asked is not None:
            by_position = {str(position): name for position, name in enumerate(tables, 1)}
            name = asked if asked in tables else by_position.get(str(asked))
            if name is None:
                raise ValueError(f"--sheet {asked} is no {kind} here: {listing(tables, 30)}.")
            return name
        if len(tables) == 1:
            return next(iter(tables))
        scores = {
            name: (len(set(names) & (self.columns or set())), min(len(names), 2))
            for name, names in tables.items()
        }
        best = [name for name, score in scores.items() if score == max(scores.values())]
        if len(best) > 1:
            raise ValueError(
                f"more than one {kind} could be meant: {listing(best, 30)}. Pick one with --sheet."
            )
        if sum(map(bool, tables.values())) > 1:
            notify(f"Reading the {kind} {best[0]!r} of {listing(tables)}; --sheet picks another.")
        return best[0]
