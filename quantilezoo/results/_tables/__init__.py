"""Tables for a paper, with terms down and quantiles or fits across."""

from collections.abc import Hashable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, TypeVar, cast

import pandas as pd

from quantilezoo._limits import one_of, whole_number
from quantilezoo._messages import Argument, InputError
from quantilezoo._visible import writable
from quantilezoo._warnings import listed
from quantilezoo._writing import write_whole
from quantilezoo.results._protocols import Clusters
from quantilezoo.results._shown import Shown
from quantilezoo.results._tables.formats import writer_of
from quantilezoo.results._tables.layout import laid_out, panel_of
from quantilezoo.results._tables.plugin import PlugIn
from quantilezoo.results._tables.rows import Style

if TYPE_CHECKING:
    from quantilezoo.results._fit import Fit

_Name = TypeVar("_Name", bound=Hashable)
_Path = str | PathLike[str] | None
_Terms = str | Sequence[str] | None


def _table(
    fits: Mapping[str, tuple["Fit", Shown]],
    named: bool,
    path: _Path,
    terms: _Terms,
    labels: Mapping[str, str] | None,
    uncertainty: str,
    digits: int | None,
) -> pd.DataFrame:
    if not isinstance(labels, Mapping | None) or not all(
        isinstance(text, str) for pair in (labels or {}).items() for text in pair
    ):
        raise TypeError(
            f"labels must be a dict of text such as {{'educ': 'Schooling'}}, not {labels!r}."
        )
    chosen = None if terms is None else [terms] if isinstance(terms, str) else list(terms)
    if chosen == []:
        raise InputError(Argument("terms"), " is empty. Leave it out to have every term.")
    style = Style(
        one_of("uncertainty", uncertainty, ("interval", "sd")),
        None if digits is None else whole_number("digits", digits, 0),
    )
    content = None if path is None else writer_of(path)
    panels = {name: panel_of(*own, style, chosen or (), labels or {}) for name, own in fits.items()}
    found = laid_out(panels, chosen, named)
    if path is not None and content:
        write_whole(path, content(found))
    return found.flat()


class Tabulating(PlugIn):
    """The methods of `Fit` that make tables for a paper."""

    def table(
        self,
        path: _Path = None,
        *,
        terms: _Terms = None,
        labels: Mapping[str, str] | None = None,
        uncertainty: str = "interval",
        digits: int | None = None,
        prob: float = 0.95,
        robust: bool | None = None,
        cluster: Clusters = None,
    ) -> pd.DataFrame:
        """A table for a paper, with terms down and quantiles across.

        Parameters
        ----------
        path : str or path, optional
            A file to write too. It ends in ``.tex``, ``.docx``, ``.html``, ``.md`` or ``.csv``.
        terms : str or list of str, optional
            The only rows to show, in this order: coefficients, factors, or rows of `summary`.
        labels : dict, optional
            Text to show for columns of the data, or for coefficients. It takes the place of any
            variable labels that the data's file had. A name that the fit lacks does no harm.
        uncertainty : {"interval", "sd"}
            What stands beside each posterior mean.
        digits : int, optional
            Decimal places. By default each row has enough to show two digits of its least sd.
        prob, robust, cluster
            As in `plot_coefficients`.

        Returns
        -------
        DataFrame
            Of text. Its last rows describe the sample and the intervals. ``attrs["notes"]`` has
            the sentences that a file has under the table.

        Examples
        --------
        >>> import quantilezoo as qz
        >>> engel = qz.datasets.load("engel")
        >>> model = qz.LinearQuantile("foodexp ~ income", engel, quantile=[0.1, 0.9])
        >>> table = model.fit(random_seed=1, progressbar=False).table(digits=1)
        >>> table.loc[["income", "Rows", "Interval"], "0.9"].tolist()
        ['0.7 [0.6, 0.8]', '235', '95% robust']
        """
        fit = cast("Fit", self)
        own = {"Estimate": (fit, Shown(fit, prob, robust, cluster))}
        return _table(own, False, path, terms, labels, uncertainty, digits)


def table(
    fits: Mapping[_Name, "Fit"],
    path: _Path = None,
    *,
    terms: _Terms = None,
    labels: Mapping[str, str] | None = None,
    uncertainty: str = "interval",
    digits: int | None = None,
    prob: float = 0.95,
    robust: bool | None = None,
    cluster: Clusters = None,
) -> pd.DataFrame:
    """A table for a paper, with several fits side by side.

    Parameters
    ----------
    fits : dict of Fit
        By the names that head their columns. Their models, terms and data may differ.
    path, terms, labels, uncertainty, digits, prob, robust, cluster
        As in `Fit.table`. By default each fit has the interval that is to be reported for it.

    Returns
    -------
    DataFrame
        As from `Fit.table`. If any fit has a quantile, the columns go by fit and by quantile.

    Examples
    --------
    >>> import quantilezoo as qz
    >>> mroz = qz.datasets.load("mroz")
    >>> fits = {
    ...     "short": qz.Probit("inlf ~ educ", mroz).fit(progressbar=False),
    ...     "long": qz.Probit("inlf ~ educ + age", mroz).fit(progressbar=False),
    ... }
    >>> qz.table(fits, labels={"educ": "Schooling"}).index.tolist()
    ['Intercept', 'Schooling', 'age', 'Rows', 'Interval']
    """
    if not (isinstance(fits, Mapping) and fits):
        raise TypeError("fits must be a dict of Fit objects by name.")
    if others := [name for name, fit in fits.items() if not isinstance(fit, Tabulating)]:
        raise TypeError(
            f"fits must be a dict of Fit objects, and {listed(others)} is something else. "
            "maketables.ETable sets a fit beside another package's result."
        )
    named = {str(name): (fit, Shown(fit, prob, robust, cluster)) for name, fit in fits.items()}
    if len({writable(name).strip() for name in named}) < len(fits):
        raise InputError(f"The fits' names {listed(fits)} would not all look different.")
    return _table(named, True, path, terms, labels, uncertainty, digits)
