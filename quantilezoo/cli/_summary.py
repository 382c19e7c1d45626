"""The summary that the flags ask for, with the sentences that explain it."""

import warnings
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import pandas as pd

from quantilezoo.results._text import Section, run_line, sections

_WHY_ROBUST = (
    "The likelihood of a quantile model is only a working one, so the posterior's intervals can "
    "be too narrow or too wide. Report the robust ones, which do not rely on it."
)


@dataclass(frozen=True)
class Summary:
    fit: Any
    table: pd.DataFrame
    prob: float
    cluster: str | None

    @property
    def robust(self) -> bool:
        return "robust_sd" in self.table

    @property
    def sections(self) -> list[Section]:
        return list(sections(self.fit, self.table))

    @property
    def notes(self) -> list[str]:
        notes = [run_line(self.fit), f"Intervals are {100 * self.prob:g}%."]
        if self.robust and _has_working_likelihood(self.fit):
            notes[-1] += f" {_WHY_ROBUST}"
        if self.robust and self.cluster is not None:
            notes[-1] += f" Robust intervals are clustered by {self.cluster}."
        return notes


def _has_working_likelihood(fit: Any) -> bool:
    return not fit.model._outcome.discrete


def summarise(fit: Any, args: Namespace) -> Summary:
    design = fit.model._design
    if args.cluster is not None and args.cluster not in design.source:
        raise ValueError(
            f"--cluster {args.cluster!r} was not saved with the fit, which keeps only the columns "
            "that the model used. Give --cluster to the fit command."
        )
    cluster = design.cluster_name if args.cluster is None else args.cluster
    by_default = _has_working_likelihood(fit) or cluster is not None
    robust = by_default if args.robust is None else args.robust
    try:
        table = fit.summary(args.prob, robust, args.cluster)
    except ValueError as error:
        # A run that was cut short still deserves its plain summary.
        if args.command == "summary" and (args.robust or args.cluster is not None):
            raise
        table = fit.summary(args.prob)
        warnings.warn(f"There are no robust intervals: {error}", stacklevel=1)
    return Summary(fit, table, args.prob, cluster)
