"""What each command does with its parsed arguments."""

import os
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

import quantilezoo as qz
from quantilezoo._visible import visible
from quantilezoo._warnings import warn
from quantilezoo.cli._arguments.flags import LAYOUT, VALUES
from quantilezoo.cli._files import beside, check_outputs, looked_up, read_data, refuse_flags
from quantilezoo.cli._fitting import build_model, sampling_options
from quantilezoo.cli._messages import FAILED, INTERRUPTED
from quantilezoo.cli._printing import output
from quantilezoo.cli._printing.streams import say


@contextmanager
def _kept_for_later(failures: list[Exception]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        failures.append(error)


def _intervals(args: Namespace) -> dict[str, Any]:
    return {"prob": args.prob, "robust": args.robust, "cluster": args.cluster}


def _destination(fit: qz.Fit, name: str) -> str:
    """What an unfinished fit gives is worth keeping, but not in place of an earlier result."""
    if fit.idata.get("interrupted") is None or not os.path.exists(name):
        return name
    free = beside(name)
    say(visible(f"note: The fit is unfinished, so {name} stays as it is. Writing {free} instead."))
    return free


def _overview(fit: qz.Fit, args: Namespace) -> tuple[qz.results.Overview, dict[str, Any]]:
    """What to print, and the arguments that give the other outputs the same intervals."""
    asked = _intervals(args)
    if args.command == "fit":
        # Where a flag only repeats the default, intervals that fail must not cost the means too.
        default = qz.results.Overview(fit, prob=args.prob) if args.robust is not False else None
        if default and (args.robust is None or default.table.attrs["interval"] == "robust"):
            return default, {"prob": args.prob}
    return qz.results.Overview(fit, **asked), asked


def _present(fit: qz.Fit, args: Namespace) -> None:
    """Save, print and write the files. If one of these fails, the others are still tried."""
    failures: list[Exception] = []
    if vars(args).get("save") is not None:
        with _kept_for_later(failures):
            fit.save(_destination(fit, args.save))
    with _kept_for_later(failures):
        overview, asked = _overview(fit, args)
        criteria = fit.criteria() if vars(args).get("criteria") else None
        with _kept_for_later(failures):
            if args.format != "table":
                output.note_categories(str(fit.model))
            output.print_summary(overview, criteria, args.format)
        if args.table is not None:
            with _kept_for_later(failures):
                fit.table(_destination(fit, args.table), **asked)
        if args.report is not None:
            fit.report(_destination(fit, args.report), warnings=args.warnings, **asked)
    if failures:
        raise ExceptionGroup("Some results were not delivered.", failures)


def _fit(args: Namespace) -> int:
    outputs = {"save": args.save, "table": args.table, "report": args.report}
    check_outputs(args.data, **outputs)
    model = build_model(args)
    check_outputs(args.data, **outputs)  # Only now is it known what was piped in.
    with sampling_options(args) as options:
        fit = model.fit(**options)
    _present(fit, args)
    if (part := fit.idata.get("interrupted")) is None:
        return 0
    return INTERRUPTED if part.attrs["cause"] == "Ctrl-C" else FAILED


def _loaded(args: Namespace) -> qz.Fit:
    fit = qz.load(args.fit, trusted=args.trusted)
    columns = set(fit.model.data)
    for name in args.cluster or ():
        if name not in columns and set(name.split(":")) - columns:
            raise ValueError(
                f"--cluster {name!r} was not saved with the fit, which keeps only the columns "
                "that the model used. Give --cluster to the fit command."
            )
    fit = fit if args.at is None else fit.at(args.at if args.at[1:] else args.at[0])
    for caution in fit.cautions:
        warn(caution)
    return fit


def _summary(args: Namespace) -> None:
    check_outputs(args.fit, table=args.table, report=args.report)
    _present(_loaded(args), args)


def _lengthened(table: pd.DataFrame) -> pd.DataFrame:
    """A line for each row, quantile and category, and a name of its own for every column."""
    names = ["row" if name is None else str(name) for name in table.index.names]
    inner = table.columns.names[1:]
    if len(set(names) - {*inner, *table.columns.get_level_values(0)}) < len(names):
        names = [f"row_{k + 1}" for k in range(len(names))]
    long = table.rename_axis(index=names)
    long = long.stack(inner, future_stack=True) if inner else long
    long.attrs = table.attrs
    return long


def _new_rows(fit: qz.Fit, args: Namespace) -> pd.DataFrame:
    names = [*dict.fromkeys(fit.model.predictors + fit.model.limit_columns)]
    return read_data(args, like=fit.model.data[names])


def _predict(args: Namespace) -> None:
    if args.data is None:
        refuse_flags(args, LAYOUT | VALUES)
    fit = _loaded(args)
    data = None if args.data is None else _new_rows(fit, args)
    table = fit.predict(data, rearrange=args.rearrange, groups=args.groups, **_intervals(args))
    output.print_table(_lengthened(table), args.format)


def _groups(args: Namespace) -> None:
    table = _loaded(args).group_effects(**_intervals(args))
    output.print_table(table, args.format, "How far each level is from the common terms.")


def _effects(args: Namespace) -> None:
    fit = _loaded(args)
    data, between = fit.model.data, args.between
    if between is not None and args.name in data:
        between = looked_up("between", data, args.name, between)
    table = fit.effects(args.name, args.change, between=between, **_intervals(args))
    output.print_table(table, args.format, "The average change in the prediction.")


def _compare(args: Namespace) -> None:
    table = qz.compare({path: qz.load(path, trusted=args.trusted) for path in args.fit}, args.by)
    by = args.by if args.by in table else f"weighted_{args.by}"
    note = (
        f"Ranked by {by}{' within each quantile' * ('tau' in table)}. difference is the gap "
        "from the best, and difference_se its standard error."
    )
    output.print_table(table, args.format, note)


def _compare_samplers(args: Namespace) -> None:
    model = build_model(args)
    output.note_categories(str(model))
    with sampling_options(args) as options:
        table = model.compare_samplers(**options)
    note = (
        "ess_bulk and r_hat are the worst over the parameters. disagreement is the largest gap "
        "from another sampler's posterior mean, in Monte Carlo standard errors."
    )
    output.print_table(table, args.format, note)


COMMANDS: dict[str, Callable[[Namespace], int | None]] = {
    "fit": _fit,
    "summary": _summary,
    "predict": _predict,
    "groups": _groups,
    "effects": _effects,
    "compare": _compare,
    "compare-samplers": _compare_samplers,
}
