"""From a data file to a DataFrame. `read` is also in the top-level package."""

from quantilezoo.files._lookup import lookup
from quantilezoo.files._read import read

__all__ = ["lookup", "read"]
