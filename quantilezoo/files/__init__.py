"""From a data file to a DataFrame. `read` is also in the top-level package.

A reader for each format gives the columns in use as the file has them. Whatever the format, each
column then loses its missing values and gets the type that a model can use, or that a fit had.
"""

from quantilezoo.files._fitted import lookup
from quantilezoo.files._read import read

__all__ = ["lookup", "read"]
