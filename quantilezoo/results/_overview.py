"""A fit as a reader meets it: the model, the run and the summary, in a terminal or on a page."""

import re
from typing import TYPE_CHECKING

from quantilezoo._messages import Message
from quantilezoo._warnings import counted, warn
from quantilezoo.results._folding import EXPLAINED
from quantilezoo.results._protocols import Clusters
from quantilezoo.results._sections import summary_sections
from quantilezoo.results._text import paragraph, section_as_text

if TYPE_CHECKING:
    from quantilezoo.results._fit import Fit

_WHY_ROBUST = (
    " The likelihood of a quantile model is only a working one, so the posterior's intervals can "
    "be too narrow or too wide. Report the robust ones, which do not rely on it."
)


class Overview:
    """A fit's model and summary, rounded and explained. Print it to read it.

    Parameters
    ----------
    fit : Fit
    prob, robust, cluster
        As in `Fit.summary`. By default there are robust intervals where the likelihood is a
        working one or there are clusters, or else a warning of why they could not be had.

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
        levels = fit._levels()
        working = not levels[0].regression.outcome.discrete
        clusters = fit.model._design.cluster_name if cluster is None else cluster
        try:
            wanted = working or clusters is not None if robust is None else robust
            self.table = fit.summary(prob, wanted, cluster)
        except ValueError as error:
            if robust is not None or cluster is not None:
                raise
            # A run that was cut short still deserves its plain summary.
            self.table = fit.summary(prob)
            warn(Message("There are no robust intervals: ", error))
        intervals = f"Intervals are {100 * prob:g}%."
        if "robust_sd" in self.table:
            by = f" by {clusters}" if isinstance(clusters, str) else ""
            intervals += _WHY_ROBUST * working
            intervals += f" Robust intervals are clustered{by}." * (clusters is not None)
        attrs, sizes = fit.idata.posterior.attrs, fit.idata.posterior.sizes
        self._notes = [
            f"Sampler {attrs['sampler']}: {counted(sizes['chain'], 'chain')} of {sizes['draw']:,} "
            f"draws, after {attrs['tuning_steps']:,} of tuning; seed {attrs['random_seed']}.",
            intervals,
            *[EXPLAINED] * bool(levels[0].folds),
        ]
        self._sections = [each for level in levels for each in summary_sections(level, self.table)]
        # Under its title, a model has lines of a key and a value, parted by two spaces or more.
        title, *details = re.split(r"\n(  [a-z]\S*(?: \S+)*  +)", str(fit.model))
        self._title = re.sub(r"\s*\n\s*", " ", title)
        self._details = dict(zip(details[::2], details[1::2], strict=True))

    def __repr__(self) -> str:
        details = (paragraph(key + value, len(key)) for key, value in self._details.items())
        model = "\n".join([paragraph(self._title, 4), *details])
        notes = "\n".join(map(paragraph, self._notes))
        return "\n\n".join([model, notes, *map(section_as_text, self._sections)])
