"""From the labels of clusters and strata to the sampling units of a design."""

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from quantilezoo._formula import frames
from quantilezoo._formula.by_row import ARRAYS, named
from quantilezoo._formula.survey import Survey
from quantilezoo._messages import Argument, Column, InputError, Message
from quantilezoo._numerics.units import Units
from quantilezoo._warnings import listed

#: A survey that numbers its clusters afresh has a few in each of many strata. So labels that recur
#: are not read in that way if they outnumber both the strata and the first figure, or if the
#: responses under one label are so alike that chance is less likely than the second.
_FEW_LABELS, _LEAST_CHANCE = 5, 1e-3


def _subject(name: object) -> Message:
    return Message("The cluster ", repr(name) if name in ARRAYS else Column(name))


def unfitted_rows(source: pd.DataFrame, kept: np.ndarray, survey: Survey) -> np.ndarray:
    """The rows that were sampled but are not fitted, as they are incomplete or have the weight 0.

    They still show how many units each stratum has.
    """
    names = [*dict.fromkeys(filter(None, [*survey.clusters, survey.strata, survey.frequencies]))]
    found = ~kept & ~frames.missing_cells(source[names]).any(axis=1).to_numpy(bool)
    if survey.frequencies is not None:
        found &= source[survey.frequencies].to_numpy(float, na_value=0) > 0
    return found


def _refuse_missing(name: str, codes: np.ndarray, fitted: int) -> None:
    if missing := int((codes[:fitted] < 0).sum()):
        raise InputError(
            _subject(name),
            f" is missing in {missing} of the fitted rows. Give ",
            Argument("cluster", ""),
            " to the model, which drops those rows before the fit.",
        )
    if missing := int((codes < 0).sum()):
        raise InputError(
            _subject(name),
            f" is missing in {missing} of the rows that are incomplete or have the weight 0, which "
            "the design needs. A saved fit keeps only their own stratum and cluster, so after "
            "loading, give a label for every row in place of a column's name.",
        )


def _refuse_lonely(labels: pd.Index, name: str, unit: str) -> None:
    some = "The stratum {} of " if len(labels) == 1 else "Each of the strata {} of "
    raise InputError(
        some.format(listed(labels)),
        named("strata", name),
        f" has one {unit}, which cannot show how much {unit}s differ. If it was certain to be "
        "sampled, pass ",
        Argument("lonely", "certainty"),
        ". If not, pass ",
        Argument("lonely", "adjust"),
        ", which errs towards wider intervals, or merge it with a similar stratum. If the data are "
        "a subset of a survey, keep the other rows too, with a weight of 0.",
    )


def _chance_of_likeness(labels: np.ndarray, strata: np.ndarray, response: np.ndarray) -> float:
    """The p-value of an F test that the responses' mean rank differs by label, within strata."""
    means = pd.Series(response).rank().groupby([strata, labels]).mean()
    means -= means.groupby(level=0).transform("mean")
    shared = means.groupby(level=1).transform("mean")
    count, groups = labels.max(), len(np.unique(strata))
    if (spare := len(means) - groups - count) < 1 or not shared.any():
        return 1.0
    rest = max(np.square(means - shared).sum(), 1e-12)
    return fdtrc(count, spare, (shared @ shared / count) / (rest / spare))


def _refuse_spanning(name: str, strata: str) -> None:
    both = Argument("cluster", f"{strata}:{name}")
    raise InputError(
        "Labels of ",
        named("cluster", name),
        " recur under several values of ",
        named("strata", strata),
        ", and seem to be the same clusters. A cluster must lie within one stratum, so leave out ",
        Argument("strata", ""),
        ". If the labels only start afresh in each stratum, ",
        *(
            ["give each cluster a label of its own."]
            if {name, strata} & {*ARRAYS}
            else ["say so with ", both, "."]
        ),
    )


def units_of(
    source: pd.DataFrame,
    kept: np.ndarray,
    unfitted: np.ndarray,
    survey: Survey,
    name: str | None,
    response: pd.Series,
    stated: bool = True,
) -> Units:
    """The units whose labels are the column `name`, or else the rows.

    `kept` and `unfitted` mark the rows of `source` that are in the design. `response` has each
    fitted row as often as its frequency says. Only clusters that were `stated` with the
    strata, as a survey's design, may be numbered afresh in each.
    """
    if survey.strata is None and name is not None:
        # Without strata, a cluster that has no fitted row changes next to nothing.
        unfitted = unfitted & source[name].notna().to_numpy()
    rows, fitted = np.append(np.flatnonzero(kept), np.flatnonzero(unfitted)), int(kept.sum())
    strata, labels, repeats = np.zeros(len(rows), int), pd.Index([0]), np.ones(len(rows), int)
    if survey.strata is not None:
        strata, labels = pd.factorize(source[survey.strata].iloc[rows])
    if survey.frequencies is not None:
        repeats = source[survey.frequencies].iloc[rows].to_numpy(float).astype(int)
    own = np.arange(fitted).repeat(repeats[:fitted])
    clusters, sizes = None, np.bincount(strata, repeats).astype(int)
    if name is not None:
        _refuse_missing(name, given := pd.factorize(source[name].iloc[rows])[0], fitted)
        codes, cells = pd.factorize(given * len(labels) + strata)
        clusters, sizes = codes[own], np.bincount(cells % len(labels))
        if survey.strata is not None and len(cells) > (count := given.max() + 1):
            values = response.cat.codes if response.dtype == "category" else response
            afresh = stated and count == sizes.max() <= max(_FEW_LABELS, len(labels))
            seen = given[own], strata[own], values.to_numpy(float)
            if not afresh or _chance_of_likeness(*seen) < _LEAST_CHANCE:
                _refuse_spanning(name, survey.strata)
        if clusters.max() == 0:
            among = " in the fitted rows" * bool(unfitted.any())
            raise InputError(_subject(name), f" has one value{among}. Two clusters are the least.")
    if survey.strata is not None and (lonely := sizes < 2).any():
        unit = "row" if name is None else "cluster"
        if survey.lonely == "refuse":
            _refuse_lonely(labels[lonely], survey.strata, unit)
        if lonely[strata[own]].all():
            raise InputError(
                "Every stratum of ",
                named("strata", survey.strata),
                f" has one {unit}, so none can show how much {unit}s differ. Leave out ",
                Argument("strata", ""),
                ".",
            )
    return Units(clusters, strata[own], sizes, name, survey.lonely == "certainty")
