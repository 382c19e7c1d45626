"""The saved format: one NetCDF file. docs/saved-fits.md is its specification."""

import io
import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from quantilezoo import __version__
from quantilezoo._writing import write_whole
from quantilezoo.results import _columns

FORMAT_VERSION = 1
_GROUP = "quantilezoo"


@dataclass(frozen=True)
class Saved:
    recipe: dict[str, Any]
    #: The fitted rows, which of the original rows they are, and the index of all of those.
    frame: pd.DataFrame
    kept: np.ndarray
    index: pd.Index
    groups: dict[str, xr.Dataset]


def _model_group(model: Any) -> xr.Dataset:
    design = model._design
    index = design.source.index
    data, data_notes = _columns.encode([column for _, column in design.frame.items()], "used")
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    labels, label_notes = _columns.encode(levels, "given")
    recipe = {
        "model": next(c.__name__ for c in type(model).__mro__ if c.__module__.startswith(_GROUP)),
        "formula": model.formula,
        "arguments": model._arguments | {"cluster": design.cluster_name},
        "priors": {
            key: {
                "kind": type(prior).__name__,
                **{f.name: getattr(prior, f.name) for f in fields(prior)},
            }
            for key, prior in model._given_priors.items()
        },
        "columns": data_notes,
        "index": label_notes,
        "reading": model._reading,
    }
    attrs = {
        "format_version": FORMAT_VERSION,
        "written_by": f"quantilezoo {__version__}",
        "recipe": json.dumps(recipe, default=_columns.to_json),
    }
    return xr.Dataset(
        {**data, **labels, "kept": ("given", design.kept.astype(np.int8))}, attrs=attrs
    )


def save(path: Any, model: Any, groups: dict[str, xr.Dataset]) -> None:
    tree = xr.DataTree.from_dict(groups | {_GROUP: _model_group(model)})
    # HDF5 crashes the process when a write fails under it, so it only ever writes to memory.
    image = io.BytesIO()
    tree.to_netcdf(image, engine="h5netcdf")
    write_whole(path, image.getbuffer())


def _read_groups(path: Path) -> dict[str, xr.Dataset]:
    with path.open("rb") as handle:
        if handle.read(4) != b"\x89HDF":
            raise ValueError(f"{path} is not a saved fit: it is not a NetCDF-4 file.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            return {name: node.to_dataset().load() for name, node in tree.children.items()}
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(f"{path} cannot be read: it is truncated or damaged. ({error})") from error


def read(path: Any) -> Saved:
    groups = _read_groups(Path(path))
    own = groups.pop(_GROUP, None)
    if own is None or "format_version" not in own.attrs:
        raise ValueError(f"{path} is a NetCDF file, but not a fit that quantilezoo saved.")
    if (version := own.attrs["format_version"]) != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, from a newer release "
            f"({own.attrs.get('written_by')}). This one reads version {FORMAT_VERSION}: upgrade."
        )
    try:
        recipe, kept = json.loads(own.attrs["recipe"]), own["kept"].to_numpy().astype(bool)
        labels = _columns.decode(own, recipe["index"], "given")
        index = pd.MultiIndex.from_arrays(labels) if len(labels) > 1 else pd.Index(labels[0])
        frame = pd.concat(_columns.decode(own, recipe["columns"], "used"), axis=1)
        return Saved(recipe, frame.set_axis(index[kept]), kept, index, groups)
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise ValueError(f"{path} is damaged: its model cannot be read. ({error!r})") from error
