"""What maketables asks of a fit, to set it beside other packages' results."""

import numpy as np
import pandas as pd
from scipy.special import stdtr

from quantilezoo.results._estimands.parameters import figures, parameters
from quantilezoo.results._intervals import Intervals
from quantilezoo.results._names import Names
from quantilezoo.results._posterior import QuantilePosterior
from quantilezoo.results._tables import foot

#: The keys that maketables has for some of the foot's rows.
_KEYS = {"Rows": "N", "Clusters": "n_clusters", "First-stage F": "fstat_1st", "SD": "se_type"}


def coefficients(intervals: Intervals) -> pd.DataFrame:
    posts, names, tables = intervals.posts, Names(intervals.store.model), []
    rows = posts[0].parameters
    plain = (rows["variable"] == "beta") & (rows["term"] == "")
    places = np.flatnonzero(
        plain & rows["label"].where(plain, "").map(names.smooth_of).isna()
        | (rows["variable"] == "eta")
    )
    labels = pd.Index([k or "eta" for k in rows["label"].iloc[places]], name="Coefficient")
    intervals.warn()
    for post in posts:
        found = figures(intervals, post, places).set_axis(["b", "se", "ci95l", "ci95u"], axis=1)
        found["t"], found["p"], values = found["b"] / found["se"], np.nan, post.values(places)
        if intervals.covariances and len(places):
            degrees = intervals.standard_error(parameters(post, places, values))[1]
            found["p"] = 2 * stdtr(degrees, -abs(found["t"]))
        elif not intervals.robust:
            # One draw is added to the smaller tail, since no sample can show that a tail is empty.
            beyond = np.minimum((values <= 0).sum(axis=0), (values >= 0).sum(axis=0))
            found["p"] = np.minimum(1, 2 * (beyond + 1) / (len(values) + 1))
        tables.append(found.set_axis(labels + f" at {post.tau:g}" if posts[1:] else labels))
    return pd.concat(tables)


def statistics(intervals: Intervals) -> dict[str, int | str]:
    found = foot.facts(intervals, Names(intervals.store.model)) | foot.kind_of(intervals, "sd")
    if intervals.posts[0].tau:
        found = {"Quantile": ", ".join(f"{post.tau:g}" for post in intervals.posts), **found}
    return {_KEYS.get(label, label): value for label, value in found.items()}


def fixed_effects(post: QuantilePosterior) -> str | None:
    """The terms with many levels and the smooths, which have no rows among the coefficients."""
    names, terms = (
        Names(post.model),
        post.parameters.query("variable == 'beta' and term != ''")["term"],
    )
    found = [
        ":".join(p.column or p.variable.label for p in names.pieces(t)) or t for t in terms.unique()
    ]
    found += [each.variable.label for each in post.design.formulas.smooths]
    # maketables would take a plus for the start of another term.
    return "+".join(name.replace("+", "\N{FULLWIDTH PLUS SIGN}") for name in found) or None
