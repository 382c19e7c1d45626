"""One digest of all that a saved fit holds. docs/saved-fits.md says how it is computed.

It is taken from the values as the file stores them, so it does not depend on how any release of
xarray or pandas would decode them.
"""

import hashlib
import json
from collections.abc import Iterator
from typing import IO

import h5netcdf
import numpy as np

GROUP, DIGEST = "quantilezoo", "digest"


def _bytes(values: object) -> bytes:
    found = np.ravel(values)  # type: ignore[call-overload]
    if found.dtype.kind in "biufc":
        return found.astype(found.dtype.newbyteorder("<"), copy=False).tobytes()
    texts = (v if isinstance(v, bytes) else str(v).encode(errors="surrogateescape") for v in found)
    return b"".join(len(text).to_bytes(8, "little") + text for text in texts)


def _items(node: h5netcdf.Group | h5netcdf.Variable, path: str) -> Iterator[tuple[str, object]]:
    for name in sorted(node.attrs):
        if (path, name) != (f"/{GROUP}", DIGEST):
            yield f"{path}@{name}", node.attrs[name]
    if isinstance(node, h5netcdf.Variable):
        yield path + json.dumps([node.dimensions, node.shape, node.dtype.kind]), node[...]
    else:
        for name in sorted(node):
            yield from _items(node[name], f"{path}/{name}")


def _digest(file: h5netcdf.File) -> str:
    found = hashlib.sha256()
    for name, values in _items(file, ""):
        found.update(_bytes(name) + hashlib.sha256(_bytes(values)).digest())
    return found.hexdigest()


def seal(image: IO[bytes]) -> None:
    with h5netcdf.File(image, "r+") as file:
        file[GROUP].attrs[DIGEST] = _digest(file)


def digest_of(image: IO[bytes]) -> str:
    with h5netcdf.File(image, "r") as file:
        return _digest(file)
