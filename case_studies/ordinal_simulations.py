"""The simulation designs of Rahman (2016) and of Rahman and Karnawat (2019)."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import quantilezoo as qz
from case_studies import _rahman
from case_studies._study import (
    QUARTILES,
    SEED,
    Study,
    by_level,
    criteria,
    fixed,
    in_words,
    interval,
    options,
    panels,
    posteriors,
)

FORMULA = "y ~ x1 + x2"
ROWS = 300

Draw = Callable[[np.random.Generator], np.ndarray]


def uniform_covariates(rng: np.random.Generator) -> np.ndarray:
    return rng.uniform(size=(ROWS, 2))


def normal_covariates(rng: np.random.Generator) -> np.ndarray:
    return rng.multivariate_normal([0, 0], [[1, 0.25], [0.25, 1]], ROWS, method="cholesky")


def logistic_mixture(rng: np.random.Generator) -> np.ndarray:
    return rng.logistic(rng.choice([-5, 2], ROWS, p=[0.3, 0.7]))


def normal_mixture(rng: np.random.Generator) -> np.ndarray:
    low = rng.uniform(size=ROWS) < 0.3
    return rng.normal(np.where(low, -6, 5), np.where(low, 2, 1))


@dataclass(frozen=True)
class Design:
    title: str
    description: str
    beta: tuple[float, float, float]
    cutpoints: tuple[float, ...]
    covariates: Draw
    errors: Draw
    table: str
    printed_counts: tuple[int, ...]

    def simulate(self, seed: int = SEED) -> pd.DataFrame:
        rng = np.random.default_rng(seed)
        x = self.covariates(rng)
        latent = self.beta[0] + x @ self.beta[1:] + self.errors(rng)
        return pd.DataFrame(x, columns=["x1", "x2"]).assign(
            y=1 + np.digitize(latent, self.cutpoints)
        )


RAHMAN_1 = Design(
    "Rahman, design 1",
    "uniform covariates, and logistic errors centred at -5 (30% of them) or at 2",
    (-2, 3, 4),
    (0, 2, 3),
    uniform_covariates,
    logistic_mixture,
    "rahman_table_1",
    (107, 43, 36, 114),
)
RAHMAN_2 = Design(
    "Rahman, design 2",
    "correlated normal covariates, and errors from N(-6, 4) (30% of them) or N(5, 1)",
    (2, 2, 1),
    (0, 4),
    normal_covariates,
    normal_mixture,
    "rahman_table_2",
    (77, 38, 185),
)
KARNAWAT_1 = Design(
    "Rahman and Karnawat, design 1",
    "uniform covariates and logistic errors",
    (2, -3, 4),
    (0, 2, 4),
    uniform_covariates,
    lambda rng: rng.logistic(size=ROWS),
    "rahman_karnawat_table_1",
    (42, 81, 99, 78),
)
KARNAWAT_2 = Design(
    "Rahman and Karnawat, design 2",
    "uniform covariates, and centred chi-square errors with 4 degrees of freedom",
    (3, -7, 5),
    (0, 3, 6),
    uniform_covariates,
    lambda rng: rng.chisquare(4, ROWS) - 4,
    "rahman_karnawat_table_3",
    (74, 110, 65, 51),
)

PRINTED_DIC = {
    RAHMAN_1: [755.67, 721.81, 704.16, 721.56],
    RAHMAN_2: [540.61, 528.96, 526.19, 533.80],
}
# GAL at the quartiles, then AL.
PRINTED_CRITERIA = {
    KARNAWAT_1: {
        "log_likelihood": [-338, -340, -338, -346, -340, -348],
        "aic": [688, 691, 688, 701, 690, 706],
        "bic": [710, 714, 710, 720, 708, 724],
    },
    KARNAWAT_2: {
        "log_likelihood": [-318, -321, -333, -318, -331, -358],
        "aic": [649, 654, 678, 646, 673, 727],
        "bic": [671, 676, 700, 664, 692, 745],
    },
}
PRINTED_SKEWNESS = {KARNAWAT_1: [0.01, 0.20, 0.04], KARNAWAT_2: [np.nan, 1.31, 0.16]}
TRUE_SKEWNESS = {KARNAWAT_1: 0.0, KARNAWAT_2: np.sqrt(2)}


def introduce(study: Study, design: Design) -> pd.DataFrame:
    data = design.simulate()
    counts = tuple(data["y"].value_counts().sort_index().tolist())
    study.heading(design.title)
    study.text(f"""The design has {design.description}. The coefficients are {design.beta} and the
        cut-points {design.cutpoints}. The categories hold {counts} rows here, and
        {design.printed_counts} in the paper.""")
    return data


def add_posterior(study: Study, design: Design, fits: Mapping[str, qz.Fit]) -> None:
    caption = f"Posterior means and standard deviations (Table {design.table[-1]})"
    _rahman.posterior_table(study, fits, design.table, caption)


def best_by_dic(study: Study, models: Mapping[str, Any]) -> str:
    fits: dict[str, qz.Fit] = {}
    for name, model in models.items():
        fits |= by_level(name, study.sample(model, tune=300, chains=1))
    return criteria(fits)["dic"].idxmin()


def rahman(study: Study, design: Design) -> None:
    cutpoints = design.cutpoints if len(design.cutpoints) == 2 else None
    models = partial(_rahman.rahman_models, FORMULA, cutpoints=cutpoints)
    fits = _rahman.fit_all(study, models(introduce(study, design)), f"{design.title}: ")
    add_posterior(study, design, fits)
    found = _rahman.dic_table(study, fits, PRINTED_DIC[design])
    seeds = range(SEED + 1, SEED + (2 if study.quick else 21))
    wins = Counter(best_by_dic(study, models(design.simulate(seed))) for seed in seeds)
    tally = in_words(f'"{name}" in {count}' for name, count in wins.most_common())
    study.text(f"""The errors are skewed to the left, as AL's are at the quantile 0.75.
        {_rahman.lowest_dic(found)} One sample can mislead, so we draw {len(seeds)} more. The lowest
        DIC is that of {tally} of them.""")


def karnawat(study: Study, design: Design, panel: Axes) -> None:
    data = introduce(study, design)
    models = {
        name: _rahman.karnawat_model(FORMULA, data, design.cutpoints[:2], name.lower())
        for name in ("GAL", "AL")
    }
    fits = _rahman.fit_all(study, models, f"{design.title}: ")
    add_posterior(study, design, fits)

    found, columns = criteria(fits), {}
    printed = pd.DataFrame(PRINTED_CRITERIA[design], found.index)
    for name, title in {"log_likelihood": "log-likelihood", "aic": "AIC", "bic": "BIC"}.items():
        columns |= {title: fixed(found[name], 0), f"{title}, paper": printed[name]}
    study.table(pd.DataFrame(columns))

    index = pd.Index(QUARTILES, name="quantile")
    skewness = posteriors(fits).xs("skewness", level="parameter").set_axis(index)
    true, al = TRUE_SKEWNESS[design], _rahman.al_skewness()
    columns = {
        "true skewness": f"{true:.2f}",
        "GAL [95% posterior]": interval(skewness),
        "GAL, paper": fixed(pd.Series(PRINTED_SKEWNESS[design], index)),
        "AL": fixed(al),
    }
    study.table(pd.DataFrame(columns, index))
    closer = ((skewness["mean"] - true).abs() < (al - true).abs()).sum()
    covered = ((skewness["lower"] < true) & (true < skewness["upper"])).sum()
    gains = in_words(f"{found['aic'][f'AL {q}'] - found['aic'][f'GAL {q}']:+.0f}" for q in index)
    study.text(f"""Over the three quartiles, GAL's skewness is at most
        {(skewness["mean"] - true).abs().max():.2f} from the truth, and AL's up to
        {(al - true).abs().max():.2f}. GAL's is the closer at {closer} of the 3 quartiles, and its
        interval holds the truth at {covered} of them. AL's AIC less GAL's is {gains}, where a
        positive gap favours GAL.""")
    plot_skewness(panel, skewness, true)
    panel.set_title(design.title)


def greatest_skewness(quantile: float) -> float:
    shapes = np.linspace(*qz.custom_dists.gal_bounds(quantile), 1000)[1:-1]
    return qz.custom_dists.gal_skewness(shapes, quantile).max()


def plot_skewness(panel: Axes, skewness: pd.DataFrame, true: float) -> None:
    panel.axhline(true, color="0.4", linestyle=":", label="true")
    panel.vlines(QUARTILES, skewness["lower"], skewness["upper"], color="C0")
    panel.plot(skewness["mean"], "o-", color="C0", label="GAL, with 95% posterior interval")
    panel.plot(_rahman.al_skewness(), "s--", color="C1", label="AL")
    panel.set(xlabel="Quantile", xticks=QUARTILES)


def main(argv: Sequence[str] | None = None) -> None:
    study = Study("ordinal_simulations", "Ordinal simulations", options(__doc__).parse_args(argv))
    study.text(f"""This page repeats the two designs of {_rahman.RAHMAN}, and the two of
        {_rahman.RAHMAN_KARNAWAT}, under their priors. The first paper sets asymmetric Laplace (AL)
        errors against a probit, and the second sets generalized (GAL) errors against AL. Each
        design is one sample of {ROWS} rows. **Our samples are new draws,** so no estimate should
        match the paper's exactly, and only the models' ranking can be compared. The homeownership
        application of Rahman and Karnawat is not reproduced, because we do not have its
        survey.""")
    study.text(f"""In the tables, "AL 0.25" is the AL model at the quantile 0.25. {_rahman.CRITERIA}
        Lower is better for AIC and BIC too.""")
    for design in (RAHMAN_1, RAHMAN_2):
        rahman(study, design)
    figure, axes = panels(1, 2, 3.2, sharey=True)
    for design, panel in zip((KARNAWAT_1, KARNAWAT_2), axes.flat, strict=True):
        karnawat(study, design, panel)
    study.text("""**The paper's AL estimates of this design are on another scale.** At the quantile
        0.25, where the paper's `gamma` is near zero and the two models all but coincide, its AL
        coefficients are two thirds of its GAL ones. That is what a second cut-point of 2 would
        give. We fix it at 3 in both models. The paper gives no figure for GAL's skewness at 0.25,
        and describes it as close to AL's.""")

    study.heading("Skewness")
    reach = {q: greatest_skewness(q) for q in QUARTILES}
    study.text(f"""AL's skewness depends on the quantile alone, so it is the same in both designs.
        GAL's follows the data at all three quartiles: its intervals hold zero under the symmetric
        errors, and its mean is positive under the right-skewed ones. **The quantile still limits
        it.** It cannot exceed {reach[0.5]:.2f} at the median or {reach[0.75]:.2f} at 0.75. In
        design 2 the upper quartile's fit therefore stops near that ceiling and well short of the
        true {TRUE_SKEWNESS[KARNAWAT_2]:.2f}, as the paper's does.""")
    axes[0, 0].set_ylabel("Skewness of the error")
    axes[0, 0].legend(frameon=False, loc="lower left")
    study.figure("skewness", figure, "The fitted skewness of GAL and AL errors, and the true one")
    median = _rahman.rahman_models(FORMULA, RAHMAN_1.simulate(), quantile=0.5)["AL"]
    study.finish("the AL model at the median in Rahman's design 1", median)


if __name__ == "__main__":
    main()
