"""Tell a file's format from its first bytes, and hand it to its reader."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

from quantilezoo.cli._reading import readstat
from quantilezoo.cli._reading.containers import first_bytes, on_disk
from quantilezoo.cli._reading.delimited import read_delimited
from quantilezoo.cli._reading.excel import read_xls, read_xlsx
from quantilezoo.cli._reading.parquet import read_parquet
from quantilezoo.cli._reading.r_data import read_r
from quantilezoo.cli._reading.request import Request, notify
from quantilezoo.cli._reading.typed import Stored, assemble

_Reader = Callable[[Path, Request], pd.DataFrame]

_READERS: dict[bytes, _Reader] = {
    rb"PK\x03\x04": read_xlsx,
    rb"\xd0\xcf\x11\xe0": read_xls,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": readstat.read_stata,
    rb"\$FL[23]": readstat.read_spss,
    rb"(?s).{456,480}SPSSPORT": readstat.read_spss_portable,
    rb"\x00{12}\xc2\xea\x81\x60": readstat.read_sas,
    rb"HEADER RECORD\*{7}LIB": readstat.read_sas_transport,
    rb"PAR1[\x00-\x08\x0e-\x1f]": read_parquet,
    rb"RD[AX][23]\n|X\n\x00\x00\x00|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}": read_r,
}
_BINARY_SUFFIXES = {
    *(".xlsx", ".dta", ".sav", ".por", ".sas7bdat", ".xpt", ".parquet", ".rds", ".rda", ".rdata")
}

# The options that only some formats have a use for.
_USED_BY: dict[str, set[_Reader]] = {
    "delimiter": {read_delimited},
    "encoding": {read_delimited, *_READERS.values()}
    - {read_xlsx, read_parquet, readstat.read_spss_portable},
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
        return reader(path, request)


def read_frame(frame: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Treat a table that is in memory already as one from a file."""
    return assemble(list(frame), lambda position: Stored(frame.iloc[:, position]), request)


def _choose_reader(path: Path) -> _Reader:
    if not (start := first_bytes(path)):
        raise ValueError("the file is empty.")
    reader = next((each for pattern, each in _READERS.items() if re.match(pattern, start)), None)
    if reader is None and path.suffix.lower() in _BINARY_SUFFIXES:
        raise ValueError(
            f"its contents are not those of a {path.suffix} file. It is damaged, or if it is "
            "text, rename it to end in .csv."
        )
    return reader or read_delimited


def _report_idle_options(reader: _Reader, request: Request) -> None:
    for option, readers in _USED_BY.items():
        if getattr(request.options, option) and reader not in readers:
            notify(f"--{option.replace('_', '-')} has no effect on this kind of file.")
