"""The ordinal models and tables of Rahman (2016) and of Rahman and Karnawat (2019)."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

import quantilezoo as qz
from case_studies._study import (
    QUARTILES,
    Study,
    by_level,
    criteria,
    fixed,
    interval,
    mean_and_sd,
    posteriors,
    published,
    side_by_side,
)
from quantilezoo.priors import InverseGamma, Normal, ScaledBeta

RAHMAN = 'Rahman (2016), "Bayesian quantile regression for ordinal models"'
RAHMAN_KARNAWAT = (
    'Rahman and Karnawat (2019), "Flexible Bayesian quantile regression in ordinal models"'
)

CRITERIA = """DIC and LOO estimate how badly a model would predict new rows, so lower is better. DIC
    is the deviance information criterion, and LOO is leave-one-out cross-validation."""
CELLS = """Each cell has a posterior mean, with its standard deviation in parentheses. "AL 0.25" is
    the AL model at the quantile 0.25, and the paper's figures stand beside ours."""

# The papers give each normal prior by its variance, and Normal takes a standard deviation.
_SCALE = InverseGamma(2.5, 4)

Cutpoints = tuple[float, float]


def rahman_models(
    formula: str, data: pd.DataFrame, cutpoints: Cutpoints | None = None, quantile: Any = QUARTILES
) -> dict[str, Any]:
    """The AL model and the probit, with the scale fixed or else two cut-points."""

    def priors(scale: str) -> dict[str, Any]:
        free = {"delta": Normal(0, 0.5)} if cutpoints is None else {scale: _SCALE}
        return {"beta": Normal(0, 1), **free}

    return {
        "AL": qz.OrdinalQuantile(
            formula, data, quantile=quantile, cutpoints=cutpoints, priors=priors("sigma")
        ),
        "Probit": qz.OrdinalProbit(formula, data, cutpoints=cutpoints, priors=priors("sigma2")),
    }


def karnawat_model(
    formula: str,
    data: pd.DataFrame,
    cutpoints: Cutpoints,
    error: str = "gal",
    free_gaps: bool = True,
) -> Any:
    """The quartiles under the priors of Rahman and Karnawat. Three categories have no free gap."""
    priors = {"beta": Normal(0, 10**0.5), "sigma": _SCALE}
    priors |= {"delta": Normal(0, 1)} if free_gaps else {}
    priors |= {"gamma": ScaledBeta(4, 4)} if error == "gal" else {}
    return qz.OrdinalQuantile(
        formula, data, quantile=QUARTILES, error=error, cutpoints=cutpoints, priors=priors
    )


def fit_all(study: Study, models: Mapping[str, Any], prefix: str = "") -> dict[str, qz.Fit]:
    """Fits named like "AL 0.25" and "Probit"."""
    fits: dict[str, qz.Fit] = {}
    for name, model in models.items():
        fits |= by_level(name, study.fit(prefix + name, model))
    return fits


def posterior_table(
    study: Study, fits: Mapping[str, qz.Fit], table: str, folded: str | None = None
) -> pd.DataFrame:
    """Set the means and sds beside a paper's. Return both means, and their gap in our sds."""
    theirs = published(table)
    ours = posteriors(fits).loc[theirs.index]
    study.table(side_by_side(mean_and_sd(ours), mean_and_sd(theirs)), folded)
    gap = (ours["mean"] - theirs["mean"]).abs() / ours["sd"]
    return pd.DataFrame({"ours": ours["mean"], "paper": theirs["mean"], "gap": gap})


def effects_table(
    study: Study,
    fits: Mapping[str, qz.Fit],
    table: str,
    categories: Sequence[str],
    change: float | None = None,
) -> pd.Series:
    """Set the changes in probability beside a paper's. Return the absolute differences."""
    theirs = published(table, keys=3)["effect"]
    found = {
        (model, variable): fit.effects(variable, change, robust=False)["mean"].droplevel("contrast")
        for model, fit in fits.items()
        for variable in theirs.index.unique("variable")
    }
    ours = pd.concat(found, names=theirs.index.names)
    cells = side_by_side(fixed(ours, 4), fixed(theirs, 4))
    study.table(cells.rename(dict(enumerate(categories, 1)), level="category"))
    return (ours - theirs).abs()


def dic_table(study: Study, fits: Mapping[str, qz.Fit], printed: Sequence[float]) -> pd.DataFrame:
    """`printed` holds the paper's DIC for each fit. Return the criteria, with that column."""
    found = criteria(fits).assign(paper=printed)
    columns = {"DIC": "dic", "DIC, paper": "paper", "LOO": "loo"}
    cells = pd.DataFrame({title: fixed(found[name], 1) for title, name in columns.items()})
    study.table(cells.T.rename_axis("criterion"))
    return found


def shape_table(study: Study, gal: Mapping[str, qz.Fit], rivals: pd.DataFrame) -> pd.DataFrame:
    """Set GAL's shape and fit beside AL's criteria, `rivals`. Return all, by quartile."""
    index = pd.Index(QUARTILES, name="quantile")
    found = pd.concat({name: fit.summary() for name, fit in gal.items()})
    gamma, skewness = (found.xs(name, level=1).set_axis(index) for name in ("gamma", "skewness"))
    dic = pd.DataFrame(
        {
            "GAL": criteria(gal)["dic"].to_numpy(),
            "AL": rivals["dic"].filter(like="AL").to_numpy(),
        },
        index,
    )
    columns = {
        "gamma [95% robust]": interval(gamma),
        "GAL skewness [95% robust]": interval(skewness),
        "AL skewness": fixed(al_skewness()),
        "GAL DIC": fixed(dic["GAL"], 1),
        "AL DIC": fixed(dic["AL"], 1),
    }
    study.table(pd.DataFrame(columns, index))
    return dic.join(skewness)


def lowest_dic(found: pd.DataFrame) -> str:
    """A sentence on the table that `dic_table` returns."""
    ours, theirs = found["dic"].idxmin(), found["paper"].idxmin()
    paper = "as in the paper" if ours == theirs else f'where the paper has "{theirs}"'
    return f'"{ours}" has the lowest DIC, {paper}.'


def al_skewness() -> pd.Series:
    return pd.Series({q: float(qz.custom_dists.gal_skewness(0, q)) for q in QUARTILES})
