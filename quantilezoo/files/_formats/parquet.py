"""Read Parquet files."""

from pathlib import Path

import pandas as pd

from quantilezoo._messages import Argument
from quantilezoo.files._columns.typed import Stored, assemble
from quantilezoo.files._formats.libraries import reading_with
from quantilezoo.files._request import Request
from quantilezoo.files._text.spelling import tidy


def read_parquet(path: Path, request: Request) -> pd.DataFrame:
    """Read a Parquet file. An index that pandas saved with a name becomes a column."""
    with reading_with("pyarrow.parquet", "a Parquet file") as parquet, path.open("rb") as file:
        source = parquet.ParquetFile(file)
        schema = source.schema_arrow
        in_index = (schema.pandas_metadata or {}).get("index_columns", [])
        names = [name for name in schema.names if name not in in_index]
        # One column at least is needed to count the rows.
        used = [name for name in names if request.wants(tidy(name))] or names[:1]
        frame = source.read(used, use_pandas_metadata=True).to_pandas()
    saved = (schema.pandas_metadata or {}).get("columns", [])
    # Parquet gives back categories of numbers as plain numbers, and forgets their order.
    for each in (each for each in saved if each["pandas_type"] == "categorical"):
        name = each["name"]
        as_numbers = request.wants_numbers(name) or name in request.uses.numeric
        if name in frame and frame[name].dtype.kind in "iuf" and not as_numbers:
            frame[name] = frame[name].convert_dtypes().astype(object).astype("category")
            if each["metadata"]["ordered"]:
                lost = "has ordered categories, whose order Parquet does not keep for numbers. "
                mend = "They are taken as rising. ", Argument("categories", ""), " gives another."
                request.notify(name, lost, *mend)
    index = {
        str(name): frame.index.get_level_values(level).to_series()
        for level, name in enumerate(frame.index.names)
        if name is not None and str(name) not in names
    }
    columns = index | {str(name): values for name, values in frame.items()}
    names = [*index, *names]
    return assemble(names, lambda position: Stored(columns[names[position]]), request)
