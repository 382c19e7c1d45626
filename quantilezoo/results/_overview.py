"""A fit as a reader meets it, in a terminal or in a notebook."""

import shutil
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from quantilezoo._warnings import recording
from quantilezoo.results import _glance
from quantilezoo.results import _markup as markup
from quantilezoo.results._level import is_linear
from quantilezoo.results._protocols import Clusters
from quantilezoo.results._sections import Section, equal_slopes
from quantilezoo.results._shown import Shown, warnings_of
from quantilezoo.results._text import paragraph, table_as_text, width_of

if TYPE_CHECKING:
    from quantilezoo.results._fit import Fit

#: The lines of the printed model without which the coefficients could be misread.
_ESSENTIAL = ("categories", "identification", "likelihood", "censoring", "offset")


class Overview:
    """A fit's coefficients in one table, with its design, convergence and warnings. Print it.

    Parameters
    ----------
    fit : Fit
        The fit to describe.
    prob, robust, cluster
        As in `Fit.summary`.

    Attributes
    ----------
    table : DataFrame
        The summary behind it, whole and unrounded.

    Examples
    --------
    >>> import quantilezoo as qz
    >>> model = qz.LinearQuantile("foodexp ~ income", qz.datasets.load("engel"))
    >>> "90% robust" in str(qz.results.Overview(model.fit(progressbar=False), prob=0.9))
    True
    """

    def __init__(
        self,
        fit: "Fit",
        *,
        prob: float = 0.95,
        robust: bool | None = None,
        cluster: Clusters = None,
    ) -> None:
        self._shown = Shown(fit, prob, robust, cluster)
        with recording() as self._said:
            self.table = fit._summarised_by(self._shown)
        self._title, self._model = markup.taken_apart(str(fit.model))

    @cached_property
    def _details(self) -> dict[str, str]:
        """They are made on first use, since `table` alone needs no test of slopes."""
        shown, level = self._shown, self._shown.levels[0]
        lines = {key.strip(): text for key, text in self._model.items()}
        censored = not (level.regression.outcome.discrete or is_linear(level))
        found = {key: lines[key] for key in ("response",) * censored + _ESSENTIAL if key in lines}
        found["design"] = _glance.design_line(shown)
        if level.regression.first_stage:
            found["endogeneity"] = _glance.endogeneity_line(level, self.table)
        if not level.regression.outcome.discrete:
            with recording(quiet=True):  # The line says what was tested, and the report why.
                test = equal_slopes(shown)
            found |= {} if test is None else {"equal slopes": _glance.slopes_line(test)}
        return found | {"convergence": _glance.convergence_line(shown, self.table)}

    def _estimates(self, room: int) -> pd.DataFrame:
        """An interval stands beside its estimate if all then fit, or else on the lines under it."""
        table = _glance.estimates(self._shown, self.table)
        narrow = table.rename(columns=lambda name: name.replace(" ", "\n"))
        layouts = [table.replace("\n", " ", regex=True), table, narrow]
        layouts.append(narrow.replace({", ": ",\n", " to ": " to\n"}, regex=True))
        return next((each for each in layouts if width_of(each) <= room), table)

    def __repr__(self) -> str:
        table = table_as_text(self._estimates(shutil.get_terminal_size().columns))
        width = 2 + max(map(len, self._details))
        details = (paragraph(key.ljust(width) + text, width) for key, text in self._details.items())
        said = map(paragraph, warnings_of(self._shown.fit, self._said))
        parts = paragraph(self._title, 4), table, "\n".join(details), "\n".join(said)
        return "\n\n".join(filter(None, parts))

    def _pieces(self) -> list[str]:
        """The table and the lines under it, as HTML."""
        return [
            markup.table(Section("", self._estimates(10**6))),
            markup.definitions(self._details),
        ]

    def _repr_html_(self) -> str:
        pieces = self._pieces()
        said = (markup.tag("p", k, "warning") for k in warnings_of(self._shown.fit, self._said))
        return markup.for_notebook(self._title, [*pieces, *said])
