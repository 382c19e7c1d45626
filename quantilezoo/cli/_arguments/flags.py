"""The groups of flags that several commands share."""

import argparse
import math
from argparse import ArgumentParser
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

from quantilezoo._labels import TABLE_SUFFIXES
from quantilezoo.cli._arguments.models import MODELS, flag_of, models_with

DATA_HELP = "a CSV, Excel, Stata, SPSS, SAS, R or Parquet file, - for a pipe, or dataset:NAME"
#: The keywords of `qz.read` that describe a file, and those that describe its columns' values.
LAYOUT = {
    "encoding": ("NAME", "text encoding, such as utf-8 or cp1251"),
    "delimiter": ("MARK", "comma, semicolon, tab, space or any mark"),
    "decimal": ("MARK", "decimal mark: point or comma"),
    "thousands": ("MARK", "comma, point, space or apostrophe"),
    "header_row": ("LINE", "line with the column names, from 1"),
    "sheet": ("NAME", "Excel sheet, R data frame or file in a ZIP archive"),
    "skip_lines": ("LINE", "lines to leave out, such as units or footnotes"),
}
VALUES = {
    "missing": ("[COLUMN=]VALUE", "codes or labels that mean missing, such as age=999"),
    "not_missing": ("[COLUMN=]VALUE", "real answers, such as NA for Namibia or 99 for an age"),
    "text": ("COLUMN", "columns to read as categories although they hold numbers"),
    "codes": ("COLUMN", "labelled columns to read as their numbers"),
    "keep_totals": ("", "keep and fit a row that holds the totals of the others"),
}

_Add = Callable[..., argparse.Action]


def number(text: str) -> float:
    if not is_number(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number")
    return float(text)


def is_number(text: str) -> bool:
    try:
        return not math.isnan(float(text))
    except ValueError:
        return False


def _limit(text: str) -> float | str | None:
    """Anything but a number or none is a column's name."""
    return float(text) if is_number(text) else None if text.lower() == "none" else text


def _cutpoints(text: str) -> list[float]:
    """The numbers after --cutpoints, which `parse` has joined into one argument."""
    return [number(each) for each in text.split()]


def _probability(text: str) -> float:
    if not 0 < (value := number(text)) < 1:
        raise argparse.ArgumentTypeError(f"{text} does not lie strictly between 0 and 1")
    return value


def _table_file(text: str) -> str:
    if PurePath(text).suffix.lower() not in TABLE_SUFFIXES:
        raise argparse.ArgumentTypeError(f"{text!r} must end in one of {', '.join(TABLE_SUFFIXES)}")
    return text


def add_model(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", choices=MODELS, help="one of the models below")
    parser.add_argument("data", metavar="DATA", help=DATA_HELP)
    parser.add_argument("formula", metavar="FORMULA", help="such as 'y ~ log(x) + C(group)'")
    group = parser.add_argument_group("the model")

    def add(keyword: str, meaning: str, **options: Any) -> None:
        # A flag that is not given stays absent, and the model keeps its own default.
        meaning = f"{meaning} [{models_with(keyword)}]"
        group.add_argument(flag_of(keyword), default=argparse.SUPPRESS, help=meaning, **options)

    several = {"nargs": "+", "action": "extend"}
    add(
        "quantile",
        "one or more; default 0.5, or five for joint",
        type=_probability,
        metavar="P",
        **several,
    )
    add(
        "error",
        "AL with the remedies that the data need, plain, or generalized",
        choices=["auto", "al", "gal"],
    )
    limit = {"type": _limit, "metavar": "Y"}
    add("left", "lower limit: a number, a column or none; tobit's default is 0", **limit)
    add("right", "upper limit: a number, a column or none (default)", **limit)
    marks = "0 for exact, 1 for at least this, -1 for at most this; or as in died=0:right"
    add("censored", marks, metavar="COLUMN")
    add("cutpoints", "the first two, or every bracket's edge", type=_cutpoints, metavar="A B ...")
    add("knots", "how many levels the curves may bend at", type=int, metavar="N")
    add("categories", "the response's labels or codes, lowest first", metavar="VALUE", **several)
    add("event", "the label or code whose probability is modelled", metavar="VALUE")
    add(
        "first_stage",
        "the first stage's errors; default normal, which is least squares",
        choices=["normal", "al", "sn", "aep", "aldp", "sndp"],
    )
    add("offset", "a column, or an expression such as 'log(years)'", metavar="COLUMN")
    group.add_argument(
        "--prior",
        action="append",
        default=[],
        metavar="NAME=PRIOR",
        help="such as 'beta=Normal(0, 10)' or 'beta=SpikeAndSlab()'; repeat for other parameters",
    )
    design = parser.add_argument_group("the sample").add_argument
    design(
        "--weights", metavar="COLUMN", help="sampling weights; 0 for rows outside a subpopulation"
    )
    design("--frequencies", metavar="COLUMN", help="how many identical rows each row stands for")
    design("--strata", metavar="COLUMN", help="the strata within which units were drawn")
    design(
        "--lonely",
        choices=["refuse", "certainty", "adjust"],
        help="what to do with a stratum that has one unit; default refuse",
    )
    design("--time", metavar="COLUMN", help="each row's period, for errors correlated over time")
    design("--lags", type=int, metavar="N", help="Newey-West lags; by default the data choose")


def add_reading(parser: ArgumentParser) -> None:
    add: _Add = parser.add_argument_group(
        "reading the file", "The layout is detected. A message asks for these when they are needed."
    ).add_argument
    for name, (metavar, meaning) in (LAYOUT | VALUES).items():
        if not metavar:
            add(flag_of(name), action="store_true", default=None, help=meaning)
            continue
        several = {"nargs": "+", "action": "extend"} if name in [*VALUES, "skip_lines"] else {}
        kind = int if metavar == "LINE" else str
        add(flag_of(name), type=kind, metavar=metavar, help=meaning, **several)


def add_sampling(parser: ArgumentParser, choose_sampler: bool) -> None:
    add = parser.add_argument_group("sampling").add_argument
    if choose_sampler:
        samplers = ["auto", "gibbs", "nuts", "metropolis"]
        add("--sampler", choices=samplers, help="default auto; metropolis is for probit only")
    meaning = "draws kept in each chain; by default 1000, and up to 10000 until they converge"
    add("--draws", type=int, metavar="N", help=meaning)
    add("--tune", type=int, metavar="N", help="iterations before them; default 1000")
    add("--chains", type=int, metavar="N", help="chains for each quantile; default 4")
    add("--cores", type=int, metavar="N", help="worker processes; default one for each core")
    add("--seed", type=int, metavar="N", dest="random_seed", help="makes the draws repeatable")
    add("--scheduler", metavar="ADDRESS", help="run the chains on this Dask scheduler's workers")
    add("--no-progress", action="store_false", dest="progressbar", help="hide the progress bar")


def add_output(parser: ArgumentParser, intervals: bool = True) -> _Add:
    """Returns the function that adds a further flag to the group."""
    add = parser.add_argument_group("output").add_argument
    add("--format", choices=["table", "csv", "json"], default="table", help="default table")
    if intervals:
        meaning = "the intervals' probability; default 0.95"
        add("--prob", type=_probability, default=0.95, metavar="P", help=meaning)
    return add


def add_intervals(parser: ArgumentParser) -> _Add:
    add = add_output(parser)
    add(
        "--robust",
        action=argparse.BooleanOptionalAction,
        help="intervals that do not rely on the likelihood; the default for poisson, for "
        "quantile models other than joint, and with weights, strata, clusters or time",
    )
    meaning = "clusters that the intervals allow for; repeat it for several clusterings"
    add("--cluster", action="append", metavar="COLUMN", help=meaning)
    return add


def add_summary(parser: ArgumentParser) -> _Add:
    add = add_intervals(parser)
    add("--report", metavar="FILE.html", help="write one page with tables, diagnostics and plots")
    meaning = f"write a table for a paper: {', '.join(TABLE_SUFFIXES)}"
    add("--table", type=_table_file, metavar="FILE", help=meaning)
    return add


def add_saved_fit(parser: ArgumentParser, nargs: str | None = None) -> None:
    parser.add_argument("fit", metavar="FIT", nargs=nargs, help="a file that fit --save wrote")
    if nargs is None:
        parser.add_argument(
            "--quantile",
            dest="at",
            nargs="+",
            action="extend",
            type=_probability,
            metavar="P",
            help="only this one of the fit's quantiles, or any levels of a joint fit",
        )
    parser.add_argument(
        "--trusted",
        action="store_true",
        help="evaluate the saved formula whatever it calls; it can then run any code",
    )
