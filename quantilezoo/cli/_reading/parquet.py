"""Read Parquet files."""

from pathlib import Path

import pandas as pd

from quantilezoo.cli._reading.libraries import reading_with
from quantilezoo.cli._reading.request import Request
from quantilezoo.cli._reading.typed import assemble


def read_parquet(path: Path, request: Request) -> pd.DataFrame:
    """Read a Parquet file. An index that pandas saved with a name becomes a column."""
    with reading_with("pyarrow.parquet", "a Parquet file") as parquet, path.open("rb") as file:
        frame = parquet.ParquetFile(file).read(use_pandas_metadata=True).to_pandas()
    index = [
        (str(name), frame.index.get_level_values(level).to_series())
        for level, name in enumerate(frame.index.names)
        if name is not None and name not in frame
    ]
    return assemble([*index, *((str(name), values) for name, values in frame.items())], request)
