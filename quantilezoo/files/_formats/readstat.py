"""Read the files of Stata, SPSS and SAS, through pyreadstat."""

import mmap
import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from quantilezoo.files._columns.typed import Stored, assemble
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
#: By the name of the format in pyreadstat's functions.
_KINDS = {
    "dta": "a Stata file",
    "sav": "an SPSS file",
    "por": "an SPSS portable file",
    "sas7bdat": "a SAS file",
    "xport": "a SAS transport file",
}


def _read(form: str, path: Path, request: Request) -> pd.DataFrame:
    encoding = {} if form == "por" else {"encoding": request.options.encoding}
    # These formats may change a name's case, and their programs ignore it.
    ignores_case = form in ("por", "sas7bdat", "xport")
    with reading_with("pyreadstat", _KINDS[form]) as pyreadstat:
        read = partial(getattr(pyreadstat, f"read_{form}"), str(path), **encoding)
        stored_names = read(metadataonly=True)[1].column_names
        spelt = {name.casefold(): name for name in request.uses.names if ignores_case}
        names = [spelt.get(name.casefold(), tidy(name)) for name in stored_names]
        used = [old for old, new in zip(stored_names, names, strict=True) if request.wants(new)]
        if form not in ("por", "xport"):  # Their functions lack this argument.
            read = partial(read, user_missing=True)
        # One column at least is needed to count the rows.
        read = partial(read, disable_datetime_conversion=not used)
        try:
            frame, about = read(usecols=used or stored_names[:1])
        except OverflowError:
            beyond = next(name for name in used if _overflows(read, name))
            problem = "has a date format, but holds a number that is no date of the years 1 to 9999"
            raise bad_column(beyond, problem, ". Correct the value or the format.") from None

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


STATA, SPSS = partial(_read, "dta"), partial(_read, "sav")
SPSS_PORTABLE, SAS = partial(_read, "por"), partial(_read, "sas7bdat")


def read_sas_transport(path: Path, request: Request) -> pd.DataFrame:
    """Read an .xpt file."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        members = len(_TRANSPORT_MEMBER.findall(content))
    if members > 1:  # pyreadstat would take the second for further rows of the first.
        raise refusal(f"it holds {members} data sets. Export one of them to a file of its own.")
    return _read("xport", path, request)


def _overflows(read: partial[object], name: str) -> bool:
    try:
        read(usecols=[name])
    except OverflowError:
        return True
    return False


def _column(values: pd.Series, about: "Metadata") -> Stored:
    labels: dict[Code, str] = dict(about.variable_value_labels.get(values.name, {}).items())
    tags: dict[Code, str] = {}
    if about.readstat_variable_types[values.name] != "string":
        # Among numbers, pyreadstat gives the missing value .a as the letter a.
        letters = [*about.missing_user_values.get(values.name, ()), *labels]
        tags = {letter: f".{letter}" for letter in letters if isinstance(letter, str)}
        for letter, tag in tags.items():
            if values.dtype.kind == "O":
                values = values.astype(object).mask(values == letter, tag)
        labels = {tags.get(code, code): label for code, label in labels.items()}
    spans = about.missing_ranges.get(values.name, ())
    ranges = [[each["lo"], each["hi"]] for each in spans if isinstance(each, dict)]
    title = about.column_names_to_labels.get(values.name) or ""
    return Stored(values, labels, list(tags.values()), ranges, title)
