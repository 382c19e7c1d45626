"""What each command does with its parsed arguments."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import quantilezoo as qz
from quantilezoo._compat import groups_of
from quantilezoo.cli._arguments.flags import LAYOUT, VALUES
from quantilezoo.cli._files import check_outputs, looked_up, read_data, refuse_flags
from quantilezoo.cli._fitting import build_model, sampling_options
from quantilezoo.cli._messages import FAILED, INTERRUPTED
from quantilezoo.cli._printing import frames, output
from quantilezoo.cli._summary import summarise
from quantilezoo.results._diagnostics import warn_of_problems
from quantilezoo.results._text import rounded


@contextmanager
def _kept_for_later(failures: list[Exception]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        failures.append(error)


def _present(
    fit: qz.Fit, args: Namespace, with_criteria: bool = False, save: str | None = None
) -> None:
    """Save, print and report. A full disk or a closed pipe at one costs none of the others."""
    failures: list[Exception] = []
    if save is not None:
        with _kept_for_later(failures):
            fit.save(save)
    with _kept_for_later(failures):
        summary = summarise(fit, args)
        criteria = frames.criteria_of(fit) if with_criteria else None
        with _kept_for_later(failures):
            output.print_summary(summary, criteria, args.format)
        if args.report is not None:
            from quantilezoo.cli._report import write_report

            write_report(args.report, summary, criteria, args.warnings)
    if failures:
        raise ExceptionGroup("Some results were not delivered.", failures)


def _fit(args: Namespace) -> int:
    check_outputs(args.data, save=args.save, report=args.report)
    model = build_model(args)
    with sampling_options(args) as options:
        fit = model.fit(**options)
    _present(fit, args, save=args.save)
    if (part := groups_of(fit.idata).get("interrupted")) is None:
        return 0
    return INTERRUPTED if part.attrs["cause"] == "Ctrl-C" else FAILED


def _summary(args: Namespace) -> None:
    check_outputs(args.fit, report=args.report)
    fit = qz.load(args.fit, trusted=args.trusted)
    warn_of_problems(fit)
    _present(fit, args, args.criteria)


def _predict(args: Namespace) -> None:
    if args.data is None:
        refuse_flags(args, LAYOUT | VALUES)
    fit = qz.load(args.fit, trusted=args.trusted)
    data = None if args.data is None else read_data(args, like=fit.model.data[fit.model.predictors])
    table = frames.lengthened(fit.predict(data, prob=args.prob, rearrange=args.rearrange))
    output.print_table(table, args.format, rounded)


def _effects(args: Namespace) -> None:
    fit = qz.load(args.fit, trusted=args.trusted)
    data, between = fit.model.data, args.between
    if between is not None and args.name in data:
        between = looked_up("between", data, args.name, between)
    table = fit.effects(args.name, args.change, between=between, prob=args.prob)
    note = f"The average change in the prediction, with {100 * args.prob:g}% intervals."
    output.print_table(table, args.format, rounded, note)


def _compare(args: Namespace) -> None:
    table = qz.compare({path: qz.load(path, trusted=args.trusted) for path in args.fit}, args.by)
    note = (
        f"Ranked by {args.by}{' within each quantile' * ('tau' in table)}. difference is the gap "
        f"from the best, and difference_se its standard error. {frames.CRITERIA_NOTE}"
    )
    output.print_table(table, args.format, frames.ranking_as_text, note)


def _compare_samplers(args: Namespace) -> None:
    model = build_model(args)
    output.note_categories(model)
    with sampling_options(args) as options:
        table = model.compare_samplers(**options)
    note = (
        "ess_bulk and r_hat are the worst over the parameters. disagreement is the largest gap "
        "from another sampler's posterior mean, in Monte Carlo standard errors."
    )
    output.print_table(table, args.format, frames.measures_as_text, note)


COMMANDS: dict[str, Callable[[Namespace], int | None]] = {
    "fit": _fit,
    "summary": _summary,
    "predict": _predict,
    "effects": _effects,
    "compare": _compare,
    "compare-samplers": _compare_samplers,
}
