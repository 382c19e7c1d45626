"""List, load and describe the data sets."""

import os
import textwrap
from importlib import resources

import pandas as pd

from quantilezoo._messages import InputError
from quantilezoo.datasets._catalogue import CATALOGUE, Dataset

_TEXT_WIDTH = 88


def names() -> list[str]:
    """List the data sets.

    Returns
    -------
    list of str
        The names that `load` and `describe` take.

    Examples
    --------
    >>> from quantilezoo import datasets
    >>> datasets.names()
    ['anes96', 'education', 'engel', 'mroz', 'nhanes', 'tax_policy', 'wagepan']
    """
    return sorted(CATALOGUE)


def load(name: str, *, folder: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Load a data set.

    All but two ship with the package. "education" and "tax_policy" belong to the R package bqror:
    they are downloaded on first use, checked against their SHA-256 and kept in the user's cache
    folder. Reading them needs the extra ``files``.

    Parameters
    ----------
    name : str
        One of `names()`.
    folder : path, optional
        A folder that holds ``Educational_Attainment.RData`` or ``Policy_Opinion.RData``. The
        default is the environment variable ``QUANTILEZOO_DATA``. With either, nothing is
        downloaded. The data sets that ship with the package ignore it.

    Returns
    -------
    pandas.DataFrame
        A new copy of the table.

    Raises
    ------
    ValueError
        If the name is unknown.
    OSError
        If the file cannot be fetched, is not in `folder`, or has the wrong checksum.

    Examples
    --------
    >>> from quantilezoo import datasets
    >>> datasets.load("mroz").shape
    (753, 22)
    """
    dataset = _look_up(name)
    if dataset.remote is not None:
        # Imported here because Pooch is slow to import and the bundled tables do not need it.
        from quantilezoo.datasets._remote import read_remote

        return read_remote(dataset.remote, folder)
    with (resources.files("quantilezoo.datasets") / "tables" / f"{name}.csv").open("rb") as file:
        text = pd.read_csv(file, dtype=object)
    words = [column for column in text if pd.to_numeric(text[column], "coerce").isna().all()]
    whole = [column for column in text if text[column].str.isdigit().eq(True).all()]
    kinds = dict.fromkeys(text, "float64") | dict.fromkeys(words, "str")
    # The float parser of pandas 2 can miss the last digit; Python's own does not.
    return text.astype(kinds).astype(dict.fromkeys(whole, "int64"))


def describe(name: str) -> str:
    """Give a data set's credit, its terms of use and the meaning of each column.

    Parameters
    ----------
    name : str
        One of `names()`.

    Returns
    -------
    str
        Text to print. Nothing is downloaded.

    Examples
    --------
    >>> from quantilezoo import datasets
    >>> print(datasets.describe("engel"))
    engel: Income and spending on food of 235 Belgian households.
    Credit: Engel (1857), as used by Koenker and Bassett (1982).
    Terms: Public domain.
    Columns:
      income   yearly household income, in Belgian francs
      foodexp  yearly household spending on food, in Belgian francs
    """
    dataset = _look_up(name)
    width = max(map(len, dataset.columns))
    about = {f"{name}: ": dataset.summary, "Credit: ": dataset.credit, "Terms: ": dataset.terms}
    columns = {f"  {column:{width}}  ": meaning for column, meaning in dataset.columns.items()}
    return f"{_hang(about)}\nColumns:\n{_hang(columns)}"


def _hang(entries: dict[str, str]) -> str:
    return "\n".join(
        textwrap.fill(text, _TEXT_WIDTH, initial_indent=label, subsequent_indent=" " * len(label))
        for label, text in entries.items()
    )


def _look_up(name: str) -> Dataset:
    if name not in CATALOGUE:
        raise InputError(f"There is no data set {name!r}. The known ones: {', '.join(names())}.")
    return CATALOGUE[name]
