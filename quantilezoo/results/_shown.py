"""Which interval a result has, and the words that say so."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from quantilezoo._limits import one_of, probability
from quantilezoo._messages import Argument, InputError, Message, to_keep, wording
from quantilezoo._warnings import counted, joined, warn
from quantilezoo.results._protocols import Clusters
from quantilezoo.results._robust import Robust

if TYPE_CHECKING:
    from quantilezoo.results._fit import Fit

_Table = TypeVar("_Table", pd.DataFrame, pd.Series)
NOT_CONVERGED = "The chains did not converge, so these figures are not to be relied on."


def marked(table: _Table, *fits: "Fit") -> _Table:
    """The table, with `attrs` that say whether the chains behind it converged."""
    table.attrs["converged"] = all(fit._converged for fit in fits)
    return table


def warnings_of(fit: "Fit", more: Iterable[str | Warning] = ()) -> list[str]:
    """The sentences under a result: the fit's cautions, and any that arose in making the result."""
    said = dict.fromkeys(map(wording.get(), to_keep([*fit.cautions, *more])))
    return [NOT_CONVERGED] * (not fit._converged) + [f"Warning: {each}" for each in said]


def figure_mark(fit: "Fit") -> str:
    """What ends a figure's caption."""
    return "" if fit._converged else f". {NOT_CONVERGED[:-1]}"


def _by(*columns: str | None) -> str:
    """An array has no name but the one that it is kept under, in parentheses."""
    names = [name for name in columns if name and name[0] != "("]
    return f" by {joined(names)}" if len(names) == len(columns) else ""


class Shown:
    """The choice between robust intervals and the posterior's, which every result makes here.

    With `robust=None` they are robust unless the likelihood is meant to describe the data, and the
    rows are independent with equal chances.
    """

    def __init__(self, fit: "Fit", prob: float, robust: bool | None, cluster: Clusters) -> None:
        one_of("robust", robust, (None, True, False))
        if cluster is not None and robust is not None and not robust:
            fault = " changes only the robust intervals, so it cannot go with "
            raise InputError(Argument("cluster"), fault, Argument("robust", False), ".")
        self.fit, self.prob, self.cluster = fit, probability("prob", prob), cluster
        self.levels, self.survey = fit._levels(), fit.model._design.survey_with(cluster)
        level = self.levels[0]
        #: Whether the likelihood only locates a quantile or a mean count. Binary and ordinal
        #: quantile models count too: their latent errors are only a working law.
        self.working = (
            (level.tau is not None and not level.joint)
            or level.regression.law.discrete
            or bool(level.regression.first_stage)
        )
        self._needed = self.working or not self.survey.is_simple
        self.robust = self._needed if robust is None else bool(robust)
        #: The arguments as they were given, to pass on to another table or plot.
        self.asked: dict[str, Any] = {"prob": prob, "robust": robust, "cluster": cluster}

    def required(self) -> Robust:
        """The robust covariances, which the fit keeps while `idata` has the same draws."""
        return Robust(self.levels, self.cluster, self.fit._covariances)

    @cached_property
    def covariance(self) -> Robust | None:
        """None for the posterior's intervals, and where the default robust ones cannot be had."""
        if not self.robust:
            return None
        try:
            found = self.required()
            for level in self.levels:
                found.margin(level)
        except (InputError, MemoryError) as error:
            if self.asked["robust"] or self.cluster is not None:
                raise
            warn(Message("There are no intervals. ", error))
            return None
        return found

    @property
    def lacking(self) -> bool:
        """Whether the means stand alone, since no other interval may pass for a robust one."""
        return self.robust and self.covariance is None

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs |= {"interval": self.kind, "prob": self.prob, "design": self.qualifier[2:]}
        return marked(table, self.fit)

    def blanked(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table without the posterior's spread, if that would pass for a robust one."""
        if self.lacking:
            table.loc[:, table.columns.get_level_values(0).isin(["sd", "lower", "upper"])] = np.nan
        return table

    def finished(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table that was made with `covariance`, as the user is to have it."""
        return self.labelled(self.blanked(table))

    @property
    def kind(self) -> str:
        return "robust" if self.robust else "posterior"

    @property
    def name(self) -> str:
        return f"{100 * self.prob:g}% {self.kind} interval"

    @property
    def qualifier(self) -> str:
        """What follows the intervals' name: what they allow for, or a doubt about them."""
        if not self.robust:
            return ", which may be too narrow" * self._needed
        design, survey = self.fit.model._design, self.survey
        how = [f"weighted{_by(design.weights_name)}"] * bool(design.weights_name)
        how += [f"stratified{_by(survey.strata)}"] * bool(survey.strata)
        how += [f"clustered{_by(*survey.clusters)}"] * bool(survey.clusters)
        groups = ", ".join(dict.fromkeys(each.name for each in design.groupings))
        lags = "" if survey.lags is None else f" up to {counted(survey.lags, 'lag')}"
        allowed = [f"the groups of {groups}"] * bool(groups)
        allowed += [f"serial correlation{_by(survey.time)}{lags}"] * bool(survey.time)
        both = joined(how), f"allowing for {joined(allowed)}" * bool(allowed)
        return "".join(f", {words}" for words in both if words)

    @property
    def caption(self) -> str:
        """The words that say which intervals a figure shows."""
        return f"{self.name}s{self.qualifier}{figure_mark(self.fit)}"
