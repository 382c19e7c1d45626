"""Which intervals a command gives.

A printed table has the ones that should be reported. The columns of CSV and JSON are meant for
programs, so predictions and effects have robust ones only on request.
"""

import re
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import pandas as pd

import quantilezoo as qz
from quantilezoo._warnings import warn_of_no_robust_intervals
from quantilezoo.cli._printing import output
from quantilezoo.cli._printing.streams import say


def _design_of(fit: qz.Fit) -> list[str]:
    """The arguments of the design that the model's description lists."""
    return re.findall(r"\n  (weights|strata|cluster)  ", str(fit.model))


def overview_of(fit: qz.Fit, args: Namespace) -> tuple[qz.results.Overview, dict[str, Any]]:
    """The overview to print, and the arguments that give a report its intervals."""
    asked = {"prob": args.prob, "robust": args.robust, "cluster": args.cluster}
    # The CSV and JSON of these two models have robust columns only on request, or with a design.
    discrete = isinstance(fit.model, qz.OrdinalQuantile | qz.BinaryQuantile)
    unasked = args.robust is None and args.cluster is None and not _design_of(fit)
    plain = {"robust": False} if discrete and unasked and args.format != "table" else {}
    try:
        return qz.results.Overview(fit, **asked | plain), asked
    except ValueError as error:
        if args.command == "summary":
            raise
        # Whatever the flags asked for, the sampling is not to be lost.
        warn_of_no_robust_intervals(error)
        asked = {"prob": args.prob, "robust": False}
        return qz.results.Overview(fit, **asked), asked


def print_estimates(
    fit: qz.Fit, make: Callable[..., pd.DataFrame], args: Namespace, note: str = ""
) -> None:
    """`make` takes `prob`, `robust` and `cluster`, and gives predictions or effects."""
    asked = {"prob": args.prob, "robust": args.robust, "cluster": args.cluster}
    if args.format == "table":
        output.write([qz.results.as_text(make, note, fit=fit, **asked)])
        return
    table = make(**asked | {"robust": args.robust or args.cluster is not None})
    if args.robust is None and "robust_sd" not in table and "weights" in _design_of(fit):
        say("note: sd, lower and upper are not valid under sampling weights. Pass --robust.")
    output.print_table(table, args.format)
