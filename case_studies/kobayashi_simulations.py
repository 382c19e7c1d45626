"""The simulations of Kobayashi (2017): five settings, six models, and a weak instrument.

Each finished fit is appended to a file beside the write-up, so a second run resumes the first.
"""

import argparse
from collections.abc import Sequence
from contextlib import nullcontext
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from case_studies._kobayashi import KOBAYASHI, MODELS, PRIORS, build
from case_studies._replications import ETA, LENGTHS, ROWS, SETTINGS, Task, model_of, run, truth
from case_studies._study import SEED, Study, fixed, options, panels, published

CELL = ["quantile", "setting", "model"]
DELTA = "beta[d]"


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = options(__doc__)
    parser.add_argument("--replications", type=int, help="by default 100, or 2 with --quick")
    parser.add_argument("--quantiles", type=float, nargs="+", help="by default 0.5, then 0.1")
    parser.add_argument("--settings", type=int, nargs="+", choices=SETTINGS, help="by default all")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--priors", choices=PRIORS, default="default", help="for prior sensitivity")
    parser.add_argument(
        "--minutes",
        type=float,
        default=np.inf,
        help="stop after this long, and write up what is done",
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run the grid on this Dask cluster")
    arguments = parser.parse_args(argv)
    if arguments.replications is None:
        arguments.replications = 2 if arguments.quick else 100
    arguments.quantiles = arguments.quantiles or ([0.5] if arguments.quick else [0.5, 0.1])
    arguments.settings = arguments.settings or ([1, 5] if arguments.quick else [*SETTINGS])
    return arguments


def grid(arguments: argparse.Namespace) -> list[Task]:
    """Replication by replication, so that a run cut short leaves a balanced grid."""
    lengths = (100, 100, 0) if arguments.quick else (400, 300, 100)
    cells = product(
        arguments.quantiles, range(arguments.replications), arguments.settings, arguments.models
    )
    return [Task(*cell, arguments.priors, *lengths) for cell in cells]


def connect(address: str | None) -> Any:
    if address is None:
        return nullcontext()
    from distributed import Client

    return Client(address)


def errors_of(records: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """A row for each parameter of each fit."""
    return pd.DataFrame(
        {name: record[name] for name in (*CELL, "replication")}
        | {
            "parameter": parameter,
            "error": record["mean"][parameter] - value,
            "inefficiency": record["inefficiency"][parameter],
        }
        for record in records
        for parameter, value in truth(record["setting"], record["quantile"]).items()
        if parameter in record["mean"]
    )


def scores_of(errors: pd.DataFrame) -> pd.DataFrame:
    return errors.groupby([*CELL, "parameter"], sort=False).agg(
        replications=("error", "size"),
        bias=("error", "mean"),
        bias_se=("error", "sem"),
        rmse=("error", lambda error: np.sqrt(np.mean(error**2))),
        inefficiency=("inefficiency", "median"),
    )


def report_extent(study: Study, tasks: Sequence[Task], records: Sequence[dict[str, Any]]) -> None:
    study.heading("What was run")
    fits, task = pd.DataFrame(records), tasks[0]
    passed = fits["ess"] >= task.least_ess
    counts = fits.assign(passed=passed).pivot_table(
        "passed", ["quantile", "setting"], "model", "sum", 0, sort=False
    )
    absent = sorted({task.quantile for task in tasks} - set(fits["quantile"]))
    notes = " ".join(f"**The quantile {quantile} was not run.**" for quantile in absent)
    study.text(f"""The paper's grid is 100 replications of 5 settings and 6 models at the quantiles
        0.5 and 0.1, or 6,000 fits. This page holds {len(fits):,} fits, under the "{task.priors}"
        priors. {notes} Each is one chain of {task.draws} draws, where the paper keeps 15,000. If
        any reported parameter has an effective sample size (ESS) under {task.least_ess}, the chain
        is run again four times as long, up to {task.draws * LENGTHS[-1]:,} draws. That was needed
        for {(fits["kept"] > task.draws).sum():,} fits. **{(~passed).sum():,} still fell short.**
        A fit that falls short counts as failed, and is left out of the results. The table counts
        the others.""")
    study.table(counts)
    if not passed.all():
        failed = fits[~passed].set_index([*CELL, "replication"])
        columns = {
            "least ESS": fixed(failed["ess"], 0),
            "coefficient of d": fixed(failed["mean"].str[DELTA], 3),
        }
        study.table(pd.DataFrame(columns), folded="The failed fits")


def report_quantile(study: Study, quantile: float, errors: pd.DataFrame) -> None:
    study.heading(f"The quantile {quantile} (Table 1)")
    scores = scores_of(errors)
    ours = scores.xs(DELTA, level="parameter")
    theirs = published("kobayashi_table_1", keys=3).reindex(ours.index)
    plain = ours.index.get_level_values("model") == "Tobit"
    sentences = [
        f"{who} runs from {part['bias'].min():.3f} to {part['bias'].max():.3f}."
        for who, part in (
            ("The plain Tobit model's bias", ours[plain]),
            ("That of the endogenous models", ours[~plain]),
        )
        if len(part)
    ]
    # The paper's own 100 replications have a sampling error too.
    gaps = (ours["bias"] - theirs["bias"]).abs() / (
        ours["bias_se"] * np.sqrt(1 + ours["replications"] / 100)
    )
    if gaps.notna().any():
        _, setting, model = gaps.idxmax()
        sentences.append(f"""The samples are not the paper's. The widest gap from its bias is
            {gaps.max():.1f} standard errors of the difference, for {model} in setting
            {setting}.""")
    study.text(f"The coefficient of the endogenous regressor is truly 1. {' '.join(sentences)}")
    study.figure(
        f"errors_{quantile}", plot_errors(errors), f"The error in that coefficient at {quantile}"
    )
    columns = {"bias (se)": fixed(ours["bias"], 3) + " (" + fixed(ours["bias_se"], 3) + ")"}
    columns["bias, paper"] = fixed(theirs["bias"], 3)
    for name, title, digits in (("rmse", "RMSE", 3), ("inefficiency", "IF", 1)):
        columns |= {
            title: fixed(ours[name], digits),
            f"{title}, paper": fixed(theirs[name], digits),
        }
    study.table(pd.DataFrame(columns).droplevel("quantile"))

    cells = fixed(scores["bias"], 3) + " / " + fixed(scores["rmse"], 3)
    cells = (cells + " / " + fixed(scores["inefficiency"], 1)).droplevel("quantile")
    wide = cells.unstack("model").reindex(cells.index.droplevel("model").unique())
    study.table(wide[cells.index.unique("model")], folded="Every parameter: bias / RMSE / IF")


def plot_errors(errors: pd.DataFrame) -> Any:
    settings = errors[errors["parameter"] == DELTA].groupby("setting")
    figure, axes = panels(1, settings.ngroups, 3.0, sharey=True)
    for (setting, part), panel in zip(settings, axes.flat, strict=True):
        models = {model: rows["error"] for model, rows in part.groupby("model", sort=False)}
        panel.axhline(0, color="0.6", linewidth=0.8)
        panel.boxplot([*models.values()], tick_labels=[*models], flierprops={"markersize": 2})
        panel.tick_params(axis="x", rotation=90)
        panel.set_title(f"Setting {setting}")
    axes[0, 0].set_ylabel("Posterior mean minus truth")
    return figure


def weak_instrument(study: Study) -> None:
    rng = np.random.default_rng(SEED)
    w, v, e = rng.normal(size=(3, ROWS))
    v -= w * (w @ v) / (w @ w)  # or chance could make the instrument a strong one
    d = 0.1 * w + v
    data = pd.DataFrame({"y": np.maximum(d + ETA * v + np.sqrt(1 - ETA**2) * e, 0), "d": d, "w": w})
    figure, axes = panels(2, 3, 5.0, sharex=True, sharey="row")
    rows = {}
    for (column, priors), (colour, name) in product(
        enumerate(["default", "diffuse", "very-diffuse"]), enumerate(["AL", "SN"])
    ):
        model = build(name, "y ~ 0", "d", "w", data, 0.1, priors)
        fit = study.fit(f"weak instrument: {name}, {priors}", model, draws=13_000, tune=1000)
        posterior = fit.idata.posterior
        delta = posterior["beta"].sel(term="d")
        partners = posterior["first_stage_beta"].sel(first_stage_term="w"), posterior["eta"]
        for panel, values in zip(axes[:, column], partners, strict=True):
            points = delta.to_numpy().ravel()[::16], values.to_numpy().ravel()[::16]
            panel.scatter(*points, s=3, alpha=0.4, linewidths=0, color=f"C{colour}", label=name)
        axes[0, column].set_title(f"{priors} priors")
        axes[1, column].set_xlabel("Coefficient of d")
        rows[priors, name] = {
            "sd of the coefficient of d": float(delta.std()),
            "sd of eta": float(posterior["eta"].std()),
            "sd of their sum": float((delta + posterior["eta"]).std()),
        }
    axes[0, 0].set_ylabel("Coefficient of the instrument")
    axes[1, 0].set_ylabel("eta")
    axes[1, 0].legend(frameon=False, markerscale=4)

    study.heading("A weak instrument (Figure 2)")
    study.text(f"""One sample has no intercept and no other regressor, and an instrument whose
        coefficient is 0.1. Unlike the paper, we make the first stage's error orthogonal to the
        instrument, so that the sample's least-squares coefficient is 0.1 too. The first-stage F
        statistic is {model.first_stage_f:.1f}. The fits are at the quantile 0.1, with prior
        variances for eta of 5, 25 and 100 from left to right. As
        the instrument's coefficient nears zero, d and the control variable become the same
        column. The data then fix only the sum of their coefficients, and the prior decides how
        far each can stray.""")
    study.figure("weak_instrument", figure, "Posterior draws under a weak instrument")
    study.table(pd.DataFrame(rows).T.apply(fixed).rename_axis(["priors", "model"]))


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse(argv)
    suffix = "" if arguments.priors == "default" else f"_{arguments.priors}"
    study = Study(
        f"kobayashi_simulations{suffix}", "Simulations with an endogenous regressor", arguments
    )
    tasks = grid(arguments)
    with connect(arguments.scheduler) as client:
        records = run(tasks, study.out / f"{study.name}.jsonl", client, arguments.minutes)
    if not records:
        raise SystemExit("No fit has finished, so there is nothing to write up.")

    study.text(f"""This page repeats Section 4 of {KOBAYASHI}. A sample has {ROWS} rows of
        `y = max(0, x + d + 0.6 v + e)` with `d = x + 1.5 w + v`, so `d` is endogenous and `w` is
        its instrument. The first stage's error `v` is normal in setting 1, Student's t in setting
        2 and skew t in setting 3. Settings 4 and 5 multiply the errors of 1 and 3 by `1 + 0.5 w`.
        The plain Tobit model ignores the first stage. The others give it an asymmetric Laplace
        (AL), two-piece normal (SN) or asymmetric exponential power (AEP) error, or a
        Dirichlet-process mixture of one of the first two (ALDP, SNDP).""")
    study.text("""The bias is the mean error of the posterior mean over the samples, with its
        standard error (se), and RMSE is the root mean squared error. IF, the inefficiency factor,
        is the number of iterations that are worth one independent draw. Ours is the median over
        the samples, and the paper's is for its own, different sampler. A cell marked n/a is
        illegible in our copy of the paper.""")
    report_extent(study, tasks, records)
    errors = errors_of([each for each in records if each["ess"] >= each["least_ess"]])
    for quantile, part in errors.groupby("quantile", sort=False):
        report_quantile(study, quantile, part)
    weak_instrument(study)
    example = model_of(tasks[0]._replace(quantile=0.5, setting=1, model="AL"))
    study.fit("first sample of setting 1: AL", example)
    study.finish("the AL model at the median in the first sample of setting 1", example)


if __name__ == "__main__":
    main()
