"""Read Stata and SPSS files."""

from pathlib import Path

import pandas as pd

from quantilezoo.cli._reading.labels import apply_labels
from quantilezoo.cli._reading.libraries import reading_with
from quantilezoo.cli._reading.request import Request
from quantilezoo.cli._reading.typed import assemble


def read_stata(path: Path, request: Request) -> pd.DataFrame:
    """Read a .dta file. The values . and .a to .z are missing."""
    return _read("read_dta", "a Stata file", path, request)


def read_spss(path: Path, request: Request) -> pd.DataFrame:
    """Read a .sav or .zsav file. The values that it declares user-missing are missing."""
    return _read("read_sav", "an SPSS file", path, request)


def _read(function: str, kind: str, path: Path, request: Request) -> pd.DataFrame:
    with reading_with("pyreadstat", kind) as pyreadstat:
        read = getattr(pyreadstat, function)
        frame, about = read(str(path), encoding=request.options.encoding, user_missing=False)
    labels = about.variable_value_labels
    return assemble(
        (
            (name, apply_labels(name, values, labels[name], request) if name in labels else values)
            for name, values in frame.items()
        ),
        request,
    )
