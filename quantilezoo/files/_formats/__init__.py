"""Tell a file's format from its first bytes, and hand it to its reader."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from copy import deepcopy
from pathlib import Path

import pandas as pd

from quantilezoo._labels import MERGED, titles_of
from quantilezoo._messages import Argument
from quantilezoo.files._columns.typed import Stored, assemble
from quantilezoo.files._formats import readstat
from quantilezoo.files._formats.containers import BINARY_SUFFIXES, first_bytes, on_disk
from quantilezoo.files._formats.delimited import read_delimited
from quantilezoo.files._formats.excel import read_xls, read_xlsx
from quantilezoo.files._formats.parquet import read_parquet
from quantilezoo.files._formats.r_data import read_r
from quantilezoo.files._notes import fitted_columns
from quantilezoo.files._request import Request
from quantilezoo.files._wording import notify, refusal

_Reader = Callable[[Path, Request], pd.DataFrame]

_READERS: dict[bytes, _Reader] = {
    rb"PK\x03\x04": read_xlsx,
    rb"\xd0\xcf\x11\xe0": read_xls,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": readstat.STATA,
    rb"\$FL[23]": readstat.SPSS,
    rb"(?s).{456,480}SPSSPORT": readstat.SPSS_PORTABLE,
    rb"\x00{12}\xc2\xea\x81\x60": readstat.SAS,
    rb"HEADER RECORD\*{7}LIB": readstat.read_sas_transport,
    rb"PAR1[\x00-\x08\x0e-\x1f]": read_parquet,
    rb"RD[AX][23]\n|X\n\x00\x00\x00|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}": read_r,
}

# The options that only some formats have a use for.
_USED_BY: dict[str, set[_Reader]] = {
    "delimiter": {read_delimited},
    "encoding": {read_delimited, *_READERS.values()}
    - {read_xlsx, read_parquet, readstat.SPSS_PORTABLE},
    "header_row": {read_delimited, read_xlsx, read_xls},
    "sheet": {read_xlsx, read_xls, read_r},
    "skip_lines": {read_delimited, read_xlsx, read_xls},
}


def read_file(name: str, request: Request) -> pd.DataFrame:
    """Read a file of any known format, which may be compressed, archived or piped."""
    with ExitStack() as cleanup:
        path = on_disk(name, request, cleanup)
        reader = _choose_reader(path)
        _report_idle_options(reader, request)
        if not len(frame := reader(path, request)):
            raise refusal("the table has no data.")
        return frame


def read_frame(frame: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Treat a table that is in memory already as one from a file."""
    _report_idle_options(None, request)
    names, titles = list(map(str, frame)), titles_of(frame.attrs)
    # The table may have been read before, and what was learned of it then still holds.
    request.notes |= {
        str(name): deepcopy(each.notes) for name, each in fitted_columns(frame).items()
    }
    request.merged |= frame.attrs.get(MERGED, {})
    return assemble(
        names, lambda k: Stored(frame.iloc[:, k], title=titles.get(names[k], "")), request
    )


def _choose_reader(path: Path) -> _Reader:
    if not (start := first_bytes(path)):
        raise refusal("the file is empty.")
    reader = next((each for pattern, each in _READERS.items() if re.match(pattern, start)), None)
    if reader is None and path.suffix.lower() in BINARY_SUFFIXES:
        raise refusal(
            f"its contents are not those of a {path.suffix} file. It is damaged, or if it is "
            "text, rename it to end in .csv."
        )
    return reader or read_delimited


def _report_idle_options(reader: _Reader | None, request: Request) -> None:
    for option, readers in _USED_BY.items():
        if getattr(request.options, option) and reader not in readers:
            notify(Argument(option, ""), " has no effect on this kind of file.")
