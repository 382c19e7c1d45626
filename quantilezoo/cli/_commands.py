"""What each command does with its parsed arguments."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import quantilezoo as qz
from quantilezoo._compat import groups_of
from quantilezoo.cli._files import check_outputs, read_data
from quantilezoo.cli._fitting import build_model, sampling_options
from quantilezoo.cli._labels import matched, values_of, with_fitted_labels
from quantilezoo.cli._messages import INTERRUPTED
from quantilezoo.cli._printing import frames, output
from quantilezoo.cli._summary import summarise
from quantilezoo.results._diagnostics import warn_of_problems
from quantilezoo.results._text import rounded


def _present(fit: Any, args: Namespace, with_criteria: bool = False) -> None:
    summary = summarise(fit, args)
    criteria = frames.criteria_of(fit) if with_criteria else None
    try:
        output.print_summary(summary, criteria, args.format)
    finally:
        # A closed pipe must not cost the report.
        if args.report is not None:
            from quantilezoo.cli._report import write_report

            write_report(args.report, summary, criteria, args.warnings)


def _fit(args: Namespace) -> int:
    check_outputs(args.data, save=args.save, report=args.report)
    model = build_model(args)
    with sampling_options(args) as options:
        fit = model.fit(**options)
    try:
        if args.save is not None:
            fit.save(args.save)
    except OSError:
        output.print_summary(summarise(fit, args), None, args.format)
        raise
    _present(fit, args)
    return INTERRUPTED if "interrupted" in groups_of(fit.idata) else 0


def _summary(args: Namespace) -> None:
    check_outputs(args.fit, report=args.report)
    fit = qz.load(args.fit, trusted=args.trusted)
    warn_of_problems(fit)
    _present(fit, args, args.criteria)


def _predict(args: Namespace) -> None:
    fit = qz.load(args.fit, trusted=args.trusted)
    design = fit.model._design
    data = read_data(args, design.predictors)
    if data is not None:
        data = with_fitted_labels(data, design.frame[design.predictors])
    table = frames.lengthened(fit.predict(data, prob=args.prob, rearrange=args.rearrange))
    output.print_table(table, args.format, rounded)


def _effects(args: Namespace) -> None:
    fit = qz.load(args.fit, trusted=args.trusted)
    frame, between = fit.model._design.frame, args.between
    if between is not None and args.name in frame:
        between = [matched(text, values_of(frame[args.name])) for text in between]
    table = fit.effects(args.name, args.change, between=between, prob=args.prob)
    note = f"The average change in the prediction, with {100 * args.prob:g}% intervals."
    output.print_table(table, args.format, rounded, note)


def _compare(args: Namespace) -> None:
    table = qz.compare({path: qz.load(path, trusted=args.trusted) for path in args.fit}, args.by)
    note = f"Ranked by {args.by}. {frames.CRITERIA_NOTE}"
    output.print_table(table, args.format, frames.measures_as_text, note)


def _compare_samplers(args: Namespace) -> None:
    model = build_model(args)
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
