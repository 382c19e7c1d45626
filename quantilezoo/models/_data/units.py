"""From the labels of clusters and strata to the sampling units of a design."""

from collections.abc import Sized

import numpy as np
import pandas as pd

from quantilezoo._messages import Argument, Column, InputError, Message
from quantilezoo._numerics.units import Units
from quantilezoo._warnings import listed
from quantilezoo.models._data import frames
from quantilezoo.models._data.by_row import ARRAYS, PerRow, named, with_array
from quantilezoo.models._data.survey import Survey


def _subject(name: object) -> Message:
    return Message("The cluster ", repr(name) if name in ARRAYS else Column(name))


def _cluster_codes(
    source: pd.DataFrame, kept: np.ndarray, outside: np.ndarray, cluster: PerRow
) -> tuple[np.ndarray, str]:
    """The cluster codes of the fitted rows and then those of weight 0, and the column's name."""
    rows = np.append(np.flatnonzero(kept), np.flatnonzero(outside))
    # An array may leave out the rows that were dropped.
    length = len(cluster) if isinstance(cluster, Sized) and not isinstance(cluster, str) else None
    if length not in (None, len(kept)) and not outside.any():
        source, rows = source.iloc[rows, :0], np.arange(len(rows))
    source, name = with_array(source, "cluster", cluster)
    codes = pd.factorize(frames.select(source, [str(name)])[name].iloc[rows])[0]
    if missing := int((codes < 0).sum()):
        if codes[: kept.sum()].min() >= 0:
            raise InputError(
                _subject(name),
                f" is missing in {missing} of the rows of weight 0, which the design needs. A "
                "saved fit keeps only their own stratum and cluster, so after loading, give a "
                "label for every row in place of a column's name.",
            )
        which = "rows of the design" if outside.any() else "fitted rows"
        raise InputError(
            _subject(name),
            f" is missing in {missing} of the {which}. Give ",
            Argument("cluster", ""),
            " to the model, which drops those rows before the fit.",
        )
    return codes, str(name)


def _refuse_lonely(labels: pd.Index, name: str, unit: str, dropped: bool) -> None:
    some = "The stratum {} of " if len(labels) == 1 else "Each of the strata {} of "
    finer = ", or name its own smaller units as its clusters" * (unit == "cluster")
    raise InputError(
        some.format(listed(labels)),
        named("strata", name),
        f" has one {unit}, which cannot show how much {unit}s differ. Merge it with a similar "
        f"stratum{finer}, or leave out ",
        Argument("strata", ""),
        ", which tends to widen the intervals. If the data are a subset of a survey, keep the "
        "other rows too, with a weight of 0.",
        " That also keeps the units of rows that were dropped as incomplete." * dropped,
    )


def units_of(
    source: pd.DataFrame,
    kept: np.ndarray,
    outside: np.ndarray,
    survey: Survey[str],
    cluster: PerRow,
) -> Units:
    """`kept` and `outside` mark the rows of `source` that are fitted, and those of weight 0."""
    rows, fitted = np.append(np.flatnonzero(kept), np.flatnonzero(outside)), int(kept.sum())
    strata, labels, repeats = np.zeros(len(rows), int), pd.Index([0]), np.ones(len(rows), int)
    if survey.strata is not None:
        strata, labels = pd.factorize(source[survey.strata].iloc[rows])
    if survey.frequencies is not None:
        repeats = source[survey.frequencies].iloc[rows].to_numpy(float).astype(int)
    clusters, sizes, divided = None, np.bincount(strata, repeats).astype(int), 0
    if cluster is not None:
        codes, name = _cluster_codes(source, kept, outside, cluster)
        # Surveys often number the clusters afresh in every stratum.
        codes, cells = pd.factorize(codes * len(labels) + strata)
        clusters = codes[:fitted].repeat(repeats[:fitted])
        sizes, spans = np.bincount(cells % len(labels)), np.bincount(cells // len(labels))
        if len(spans) > sizes.max() or name != survey.cluster:
            divided = int((spans > 1).sum())
        if clusters.max() == 0:
            among = " in the rows of positive weight" * bool(outside.any())
            raise InputError(_subject(name), f" has one value{among}. Two clusters are the least.")
    if survey.strata is not None and (sizes < 2).any():
        unit = "row" if cluster is None else "cluster"
        _refuse_lonely(labels[sizes < 2], survey.strata, unit, len(rows) < len(source))
    return Units(clusters, strata[:fitted].repeat(repeats[:fitted]), sizes, divided)
