"""A fit as a reader meets it: the model, the run and the summary, in a terminal or on a page."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

from quantilezoo._warnings import ConvergenceWarning, DataWarning, counted
from quantilezoo.results import _markup as markup
from quantilezoo.results._folding import EXPLAINED
from quantilezoo.results._protocols import Clusters
from quantilezoo.results._sections import Section, slopes_sections, summary_sections
from quantilezoo.results._shown import Shown
from quantilezoo.results._text import paragraph, section_as_text

if TYPE_CHECKING:
    from quantilezoo.results._fit import Fit


class Overview:
    """A fit's model and summary, rounded and explained. Print it to read it.

    Parameters
    ----------
    fit : Fit
        The fit to describe.
    prob, robust, cluster
        As in `Fit.summary`. By default there are robust intervals for every quantile model but the
        joint one, and under weights, strata or clusters. If they cannot be computed, a warning
        says why. Unless `robust` is False, several quantiles also get `Fit.equal_slopes`.

    Attributes
    ----------
    table : DataFrame
        The summary that it shows, unrounded.

    Examples
    --------
    >>> import quantilezoo as qz
    >>> model = qz.LinearQuantile("foodexp ~ income", qz.datasets.load("engel"))
    >>> "robust_sd" in qz.results.Overview(model.fit(progressbar=False)).table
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
        self._fit, self._shown = fit, Shown(fit, prob, robust, cluster)
        self.table = self._shown.get(fit.summary)
        self._tested = robust is None or robust
        attrs, sizes = fit.idata.posterior.attrs, fit.idata.posterior.sizes
        self._notes = [
            f"Sampler {attrs['sampler']}: {counted(sizes['chain'], 'chain')} of {sizes['draw']:,} "
            f"draws, after {attrs['tuning_steps']:,} of tuning; seed {attrs['random_seed']}.",
            self._shown.sentences,
            *[EXPLAINED] * bool((level := fit._levels()[0]).folds),
        ]
        if level.effects:
            kept = f"{level.size:,} of the {level.whole_size:,} draws"
            self._notes.append(
                f"Predictions, effects and criteria use the {kept} that have the group effects."
            )
        self._title, self._details = markup.taken_apart(str(fit.model))

    @cached_property
    def _sections(self) -> list[Section]:
        """The sections are made on first use, since `table` alone needs no test of slopes."""
        found = [s for level in self._fit._levels() for s in summary_sections(level, self.table)]
        return [*found, *(slopes_sections(self._fit, self._shown.cluster) if self._tested else ())]

    def __repr__(self) -> str:
        details = (paragraph(key + value, len(key)) for key, value in self._details.items())
        model = "\n".join([paragraph(self._title, 4), *details])
        notes = "\n".join(map(paragraph, self._notes))
        return "\n\n".join([model, notes, *map(section_as_text, self._sections)])

    def _estimates(self) -> list[str]:
        """The notes and the tables, as pieces of HTML."""
        tables = (markup.tag("h3", each.title) + markup.table(each) for each in self._sections)
        return [*(markup.tag("p", note) for note in self._notes), *tables]

    def _repr_html_(self) -> str:
        return markup.for_notebook(self._title, self._details, self._estimates())


def _with_warnings(fit: "Fit", show: Callable[[Overview], str]) -> tuple[str, list[str]]:
    """The default overview's text, and its warnings as text too, since a `repr` should not warn."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        text = show(Overview(fit))
    ours = (w.message for w in caught if issubclass(w.category, DataWarning | ConvergenceWarning))
    return text, list(dict.fromkeys(f"Warning: {each}" for each in ours))


def as_plain_text(fit: "Fit") -> str:
    text, said = _with_warnings(fit, repr)
    return "\n\n".join([text, *map(paragraph, said)])


def as_html(fit: "Fit") -> str:
    text, said = _with_warnings(fit, Overview._repr_html_)
    return text + markup.in_notebook([markup.tag("p", each, "warning") for each in said])
