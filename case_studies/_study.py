"""What every study does: read its options, fit, check the chains, and write itself up."""

import argparse
import tempfile
import textwrap
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

import quantilezoo as qz

FOLDER = Path(__file__).resolve().parent
QUARTILES = [0.25, 0.5, 0.75]
SEED = 1

# Fixed cut-points and indicators have no meaningful R-hat, and the skewness repeats gamma.
_UNDIAGNOSED = {"cutpoints", "inclusion", "skewness"}


def options(description: str | None, bqror: bool = False) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a short run that checks the script")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FOLDER",
        help="where to write; by default beside the script, or a temporary folder with --quick",
    )
    if bqror:
        parser.add_argument("--data", metavar="FOLDER", help="holds bqror's .RData file")
    return parser


def published(name: str, keys: int = 2) -> pd.DataFrame:
    """A paper's table, indexed by its first columns."""
    return pd.read_csv(FOLDER / "published" / f"{name}.csv", index_col=list(range(keys)))


def fixed(values: pd.Series, digits: int = 2) -> pd.Series:
    return values.map(lambda value: "n/a" if pd.isna(value) else f"{value:z.{digits}f}")


def mean_and_sd(table: pd.DataFrame, digits: int = 2) -> pd.Series:
    return fixed(table["mean"], digits) + " (" + fixed(table["sd"], digits) + ")"


def interval(table: pd.DataFrame, digits: int = 2) -> pd.Series:
    mean, lower, upper = (fixed(table[column], digits) for column in ("mean", "lower", "upper"))
    return mean + " [" + lower + ", " + upper + "]"


def in_words(items: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def side_by_side(ours: pd.Series, theirs: pd.Series) -> pd.DataFrame:
    """Two columns for each model, which is the outer level of both indexes."""
    columns = {}
    for model in ours.index.unique(0):
        columns[model] = ours.xs(model)
        if model in theirs.index.unique(0):
            columns[f"{model}, paper"] = theirs.xs(model)
    return pd.DataFrame(columns, ours.index.droplevel(0).unique())


def by_level(name: str, fit: qz.Fit) -> dict[str, qz.Fit]:
    """Split a fit at several quantiles into fits named like "AL 0.25"."""
    if "tau" not in fit.idata.posterior.dims:
        return {name: fit}
    return {f"{name} {tau:g}": fit.at(tau) for tau in fit.idata.posterior["tau"].to_numpy()}


def posteriors(fits: Mapping[str, qz.Fit]) -> pd.DataFrame:
    """The summaries with the posterior's own sds and intervals, as a paper prints them."""
    tables = {name: fit.summary(robust=False) for name, fit in fits.items()}
    return pd.concat(tables, names=["model"])


def criteria(fits: Mapping[str, qz.Fit]) -> pd.DataFrame:
    return pd.DataFrame({name: fit.criteria() for name, fit in fits.items()}).T.rename_axis("model")


def panels(rows: int, columns: int, height: float, **sharing: Any) -> tuple[Figure, np.ndarray]:
    figure, axes = plt.subplots(
        rows, columns, figsize=(8, height), layout="constrained", squeeze=False, **sharing
    )
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _diagnose(fit: qz.Fit) -> dict[str, Any]:
    posterior = fit.idata.posterior
    draws = xr.Dataset(
        {
            name: values
            for name, values in posterior.data_vars.items()
            if name not in _UNDIAGNOSED and values.size
        }
    )

    def worst(found: Any, pick: Any) -> tuple[float, str]:
        return pick((float(pick(found[name].to_numpy().flat)), name) for name in draws)

    bulk, slowest = worst(az.ess(draws), min)
    tail, _ = worst(az.ess(draws, method="tail", prob=(0.05, 0.95)), min)
    return {
        "draws": f"{draws.sizes['chain']} x {draws.sizes['draw']}",
        "slowest": f"`{slowest}`",
        "bulk ESS": round(bulk),
        "tail ESS": round(tail),
        "R-hat": worst(az.rhat(draws), max)[0],
    }


class Study:
    """One run of a study, and the Markdown page that it builds."""

    def __init__(self, name: str, title: str, arguments: argparse.Namespace) -> None:
        self.name, self.quick = name, arguments.quick
        self.out = arguments.out or (Path(tempfile.mkdtemp()) if self.quick else FOLDER)
        if self.quick and self.out.resolve() == FOLDER:
            raise SystemExit("A quick run would overwrite the write-ups. Give another --out.")
        (self.out / "figures").mkdir(parents=True, exist_ok=True)
        self._blocks = [f"# {title}", "<!-- Generated: edit the script, not this page. -->"]
        self._diagnostics: dict[str, dict[str, Any]] = {}
        if self.quick:
            self.text("""**Quick run.** The chains are too short to trust, and the text may not
                hold for these numbers. The Gibbs sweep stands in for NUTS.""")

    def sample(
        self, model: Any, draws: int = 1000, tune: int = 500, chains: int = 2, sampler: str = "auto"
    ) -> qz.Fit:
        """Fit with the studies' one seed, and with short chains in a quick run."""
        with warnings.catch_warnings():
            if self.quick:
                draws, tune = 100, 100
            if self.quick or chains == 1:  # one short chain among many is not judged alone
                warnings.simplefilter("ignore", qz.ConvergenceWarning)
            return model.fit(
                draws, tune, chains, cores=1, sampler=sampler, random_seed=SEED, progressbar=False
            )

    def fit(self, name: str, model: Any, draws: int = 1000, tune: int = 500) -> qz.Fit:
        """`sample`, and add a row to the table of diagnostics."""
        fit = self.sample(model, draws, tune)
        self._diagnostics[name] = _diagnose(fit)
        return fit

    def heading(self, title: str) -> None:
        self._blocks.append(f"## {title}")

    def text(self, paragraph: str) -> None:
        words = " ".join(paragraph.split())
        self._blocks.append(
            textwrap.fill(words, 100, break_long_words=False, break_on_hyphens=False)
        )

    def table(self, table: pd.DataFrame, folded: str | None = None) -> None:
        """Add a table of ready-made cells. With `folded`, it opens from that caption."""
        cells = table.reset_index().astype(object).fillna("")
        if "parameter" in cells:
            cells["parameter"] = "`" + cells["parameter"] + "`"
        rule = ["---"] * table.index.nlevels + ["--:"] * table.shape[1]
        rows = [cells.columns, rule, *cells.to_numpy()]
        block = "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)
        if folded:
            block = f"<details><summary>{folded}</summary>\n\n{block}\n\n</details>"
        self._blocks.append(block)

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        path = f"figures/{self.name}_{name}.png"
        figure.savefig(self.out / path, dpi=100)
        plt.close(figure)
        self._blocks.append(f"![{caption}]({path})")

    def finish(self, description: str, model: Any, remark: str = "") -> None:
        """Add the diagnostics, compare the default sampler with NUTS on `model`, and write.

        A `remark` follows the table of diagnostics.
        """
        self.heading("Diagnostics")
        found = pd.DataFrame.from_dict(self._diagnostics, orient="index").rename_axis("fit")
        short = found.index[(found["R-hat"] > 1.01) | (found["bulk ESS"] < 400)]
        verdict = f"**These fall short: {'; '.join(short)}.**" if len(short) else "All pass."
        self.text(f"""Each row gives the worst of ArviZ's effective sample sizes (ESS) and R-hat
            over a fit's parameters and quantiles, under the default sampler. The usual bar is an
            R-hat of at most 1.01 and a bulk ESS of 400. {verdict}""")
        self.table(found.assign(**{"R-hat": fixed(found["R-hat"], 3)}))
        if remark:
            self.text(remark)
        self._compare_samplers(description, model)
        path = self.out / f"{self.name}.md"
        path.write_text("\n\n".join(self._blocks) + "\n", encoding="utf-8")
        print(path)

    def _compare_samplers(self, description: str, model: Any) -> None:
        rival, sampler = ("Gibbs", "gibbs") if self.quick else ("NUTS", "nuts")
        fits = {
            "default": self.sample(model, draws=500),
            rival: self.sample(model, draws=500, sampler=sampler),
        }
        both = posteriors(fits).query("not parameter.str.startswith('cutpoints')", engine="python")
        ours, theirs = (both.xs(name) for name in fits)
        error = np.sqrt(sum(table["sd"] ** 2 / table["ess_bulk"] for table in (ours, theirs)))
        gap = (ours["mean"] - theirs["mean"]).abs() / error
        self.heading(f"Comparison with {rival}")
        self.text(f"""On {description}, with 2 chains of
            {fits[rival].idata.posterior.sizes["draw"]} draws each, the {len(gap)} posterior means
            of the default sampler and of {rival} differ by at most {gap.max():.1f} Monte Carlo
            standard errors. The least bulk ESS is {ours["ess_bulk"].min():.0f} for the default
            sampler and {theirs["ess_bulk"].min():.0f} for {rival}, whose largest R-hat is
            {theirs["r_hat"].max():.3f}.""")
        columns = {
            "default: mean (sd)": mean_and_sd(ours, 3),
            f"{rival}: mean (sd)": mean_and_sd(theirs, 3),
            "gap in standard errors": fixed(gap, 1),
            "default: ESS": fixed(ours["ess_bulk"], 0),
            f"{rival}: ESS": fixed(theirs["ess_bulk"], 0),
        }
        self.table(pd.DataFrame(columns), folded="Every parameter")
