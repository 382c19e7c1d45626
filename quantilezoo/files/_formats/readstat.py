"""Read the files of Stata, SPSS and SAS, through pyreadstat."""

import mmap
import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from quantilezoo.files._columns.typed import Stored, assemble, declared_in
from quantilezoo.files._formats.libraries import reading_with
from quantilezoo.files._notes import Code
from quantilezoo.files._request import Request
from quantilezoo.files._text.spelling import tidy
from quantilezoo.files._wording import bad_column, refusal

if TYPE_CHECKING:
    from pyreadstat import metadata_container as Metadata

_STATA_PERIODS = {
    **dict.fromkeys("cC", "milliseconds"),
    **{"d": "days", "w": "weeks", "m": "months", "q": "quarters", "h": "half-years"},
}
_TRANSPORT_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")


@dataclass(frozen=True)
class _Format:
    function: str
    kind: str
    #: Which of pyreadstat's arguments the function takes.
    takes_encoding: bool = True
    keeps_missing: bool = True
    #: These formats may change a name's case, and their programs ignore it.
    ignores_case: bool = False

    def __call__(self, path: Path, request: Request) -> pd.DataFrame:
        return _read(self, path, request)


STATA = _Format("read_dta", "a Stata file")
SPSS = _Format("read_sav", "an SPSS file")
SPSS_PORTABLE = _Format(
    "read_por",
    "an SPSS portable file",
    takes_encoding=False,
    keeps_missing=False,
    ignores_case=True,
)
SAS = _Format("read_sas7bdat", "a SAS file", ignores_case=True)


def read_sas_transport(path: Path, request: Request) -> pd.DataFrame:
    """Read an .xpt file."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        members = len(_TRANSPORT_MEMBER.findall(content))
    if members > 1:  # pyreadstat would take the second for further rows of the first.
        raise refusal(f"it holds {members} data sets. Export one of them to a file of its own.")
    form = _Format("read_xport", "a SAS transport file", keeps_missing=False, ignores_case=True)
    return _read(form, path, request)


def _read(form: _Format, path: Path, request: Request) -> pd.DataFrame:
    encoding = {"encoding": request.options.encoding} if form.takes_encoding else {}
    with reading_with("pyreadstat", form.kind) as pyreadstat:
        read = partial(getattr(pyreadstat, form.function), str(path), **encoding)
        stored_names = read(metadataonly=True)[1].column_names
        spelt = {name.casefold(): name for name in request.uses.names if form.ignores_case}
        names = [spelt.get(name.casefold(), tidy(name)) for name in stored_names]
        used = [old for old, new in zip(stored_names, names, strict=True) if request.wants(new)]
        if form.keeps_missing:
            read = partial(read, user_missing=True)
        # One column at least is needed to count the rows.
        read = partial(read, disable_datetime_conversion=not used)
        try:
            frame, about = read(usecols=used or stored_names[:1])
        except OverflowError:
            frame, beyond = None, next(name for name in used if _overflows(read, name))
    if frame is None:
        problem = "has a date format, but holds a number that is no date of the years 1 to 9999."
        raise bad_column(beyond, problem, " Correct the value or the format.")

    def load(position: int) -> Stored:
        values = frame[stored_names[position]]
        # pyreadstat converts only the commonest date formats, and leaves the others as numbers.
        found = re.match(r"%-?t(.)", about.original_variable_types.get(values.name) or "")
        stored = _column(values, about)
        if found and found[1] in _STATA_PERIODS and stored.values.dtype.kind in "if":
            counted = f"as Stata counts them: {_STATA_PERIODS[found[1]]} from 1960."
            request.notify(names[position], "holds dates, which are read ", counted)
        return stored

    return assemble(names, load, request)


def _overflows(read: partial[object], name: str) -> bool:
    try:
        read(usecols=[name])
    except OverflowError:
        return True
    return False


def _column(values: pd.Series, about: "Metadata") -> Stored:
    labels: dict[Code, str] = dict(about.variable_value_labels.get(values.name, {}).items())
    declared: list[Code] = []
    if about.readstat_variable_types[values.name] != "string":
        # Among numbers, pyreadstat gives the missing value .a as the letter a.
        letters = [*about.missing_user_values.get(values.name, ()), *labels]
        tags: dict[Code, str] = {
            letter: f".{letter}" for letter in letters if isinstance(letter, str)
        }
        for letter, tag in tags.items():
            if values.dtype.kind == "O":
                values = values.astype(object).mask(values == letter, tag)
            declared.append(tag)
        labels = {tags.get(code, code): label for code, label in labels.items()}
    spans = about.missing_ranges.get(values.name, ())
    ranges = [[each["lo"], each["hi"]] for each in spans if isinstance(each, dict)]
    for low, high in ranges:
        declared += declared_in(values, labels, low, high)
    return Stored(values, labels, declared, ranges)
