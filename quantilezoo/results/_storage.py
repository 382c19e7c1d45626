"""The saved format: one NetCDF file. docs/saved-fits.md is its specification."""

import io
import json
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from quantilezoo._messages import InputError
from quantilezoo._version import __version__
from quantilezoo._writing import NETCDF, write_whole
from quantilezoo.results import _columns, _typed_json
from quantilezoo.results._digest import DIGEST, GROUP, digest_of, seal
from quantilezoo.results._protocols import Model

FORMAT_VERSION = 3
#: What reading a recipe raises when a field is missing, or is not of its kind.
DAMAGE = (LookupError, TypeError, AttributeError, ArithmeticError, RecursionError)
_UNREADABLE = (OSError, ValueError, KeyError, RuntimeError)


@dataclass(frozen=True)
class Saved:
    version: int
    recipe: dict[str, Any]
    #: The fitted rows, and which of the original rows they are.
    frame: pd.DataFrame
    kept: np.ndarray
    #: The index of all the original rows, which only formats 1 and 2 have.
    index: pd.Index | None
    #: The rows of weight 0, all the unfitted rows of the design, and the columns that place those.
    outside: np.ndarray
    unfitted: np.ndarray
    places: list[pd.Series]
    groups: dict[str, xr.Dataset]


def _model_group(model: Model) -> xr.Dataset:
    design, recipe = model._design, model._recipe()
    frame, places = design.trimmed()
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    data, recipe["columns"] = _columns.encode([each for _, each in frame.items()], "used")
    labels, recipe["index"] = _columns.encode(levels, "label")
    others, recipe["outside"] = _columns.encode(places, "outside")
    marks = {"kept": design.kept, "weightless": design.outside, "unfitted": design.unfitted}
    rows = {name: xr.Variable("given", each.astype(np.int8)) for name, each in marks.items()}
    attrs = {
        "format_version": FORMAT_VERSION,
        "written_by": f"quantilezoo {__version__}",
        "recipe": _typed_json.dumps(recipe),
    }
    return xr.Dataset(data | labels | others | rows, attrs=attrs)


def _holds_finished_fit(path: str | PathLike[str]) -> bool:
    if Path(path).is_file():
        with suppress(*_UNREADABLE), h5py.File(path, "r", locking=False) as file:
            return "interrupted" not in file
    return False


def save(path: str | PathLike[str], model: Model, groups: dict[str, xr.Dataset]) -> None:
    if "interrupted" in groups and _holds_finished_fit(path):
        raise InputError(
            f"Cannot save to {path}: this fit was interrupted, and would replace a finished one. "
            "Save it under another name."
        )
    tree = xr.DataTree.from_dict(groups | {GROUP: _model_group(model)})
    # HDF5 crashes the process when a write fails under it, so it only ever writes to memory.
    image = io.BytesIO()
    tree.to_netcdf(image, engine="h5netcdf")
    seal(image)
    # Not `getbuffer`: a failure's traceback would keep the view, and Python 3.12 crashes when it
    # collects a `BytesIO` together with a view of it.
    write_whole(path, image.getvalue())


def _read_groups(path: Path) -> tuple[dict[str, xr.Dataset], str]:
    """The groups and their digest, from one opening of a file that may be replaced meanwhile."""
    with path.open("rb") as handle:
        if handle.read(len(NETCDF)) != NETCDF:
            raise InputError(f"{path} is not a saved fit: it is not a NetCDF-4 file.")
        try:
            digest = digest_of(handle)
            handle.seek(0)
            with xr.open_datatree(handle, engine="h5netcdf") as tree:
                return {k: node.to_dataset().load() for k, node in tree.children.items()}, digest
        except _UNREADABLE as error:
            problem = f"{path} cannot be read: it is truncated or damaged. ({error})"
            raise InputError(problem) from error


def _checked_version(path: str | PathLike[str], own: xr.Dataset, digest: str) -> int:
    version = own.attrs["format_version"]
    if not isinstance(version, int | np.integer) or version < 1:
        raise InputError(f"{path} is damaged: its format version is {version!r}.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, from a newer release "
            f"({own.attrs.get('written_by')}). This one reads up to {FORMAT_VERSION}: upgrade."
        )
    # A version that was set back must not turn the check off, so format 3's other marks count too.
    sealed = version > 2 or DIGEST in own.attrs or "unfitted" in own
    if sealed and str(own.attrs.get(DIGEST)) != digest:
        cause = "its data, recipe or draws no longer match its digest"
        raise InputError(
            f"{path} was changed or damaged after it was saved: "
            f"{cause if DIGEST in own.attrs else 'its digest is missing'}. Use an intact copy, or "
            "fit again. ArviZ's from_netcdf still reads the draws, unchecked."
        )
    return int(version)


def read(path: str | PathLike[str]) -> Saved:
    groups, digest = _read_groups(Path(path))
    own = groups.pop(GROUP, None)
    if own is None or "format_version" not in own.attrs:
        raise InputError(f"{path} is a NetCDF file, but not a fit that quantilezoo saved.")
    version = _checked_version(path, own, digest)
    try:
        recipe, old = (
            (json if version == 1 else _typed_json).loads(own.attrs["recipe"]),
            version < 3,
        )
        kept = own["kept"].to_numpy() > 0
        outside = own["weightless"].to_numpy() > 0 if "outside" in recipe else np.zeros_like(kept)
        unfitted = outside if old else own["unfitted"].to_numpy() > 0
        labels = _columns.decode(own, recipe["index"], "given" if old else "label", version)
        index = pd.MultiIndex.from_arrays(labels) if len(labels) > 1 else pd.Index(labels[0])
        frame = pd.concat(_columns.decode(own, recipe["columns"], "used", version), axis=1)
        frame, whole = (
            (frame.set_axis(index[kept]), index) if old else (frame.set_axis(index), None)
        )
        places = _columns.decode(own, recipe.get("outside", []), "outside", version)
        return Saved(version, recipe, frame, kept, whole, outside, unfitted, places, groups)
    except (*DAMAGE, ValueError) as error:
        raise InputError(f"{path} is damaged: its model cannot be read. ({error!r})") from error
