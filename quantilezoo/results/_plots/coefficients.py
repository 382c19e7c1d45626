"""Coefficients across quantiles, for one fit or several."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from quantilezoo._warnings import listed
from quantilezoo.results._fit import Fit
from quantilezoo.results._plots import canvas, marks


@dataclass(frozen=True)
class _Series:
    name: str
    look: marks.Style
    taus: list[Any]
    summary: pd.DataFrame

    def estimate(self, term: str) -> marks.Estimate | None:
        """A term comes before a parameter of the same name."""
        rows = self.summary.index.get_level_values("parameter")
        row = next((row for row in (f"beta[{term}]", term) if row in rows), None)
        return None if row is None else marks.estimate_of(self.summary[rows == row])


def _series(name: str, number: int, fit: Fit, prob: float, robust: bool) -> _Series:
    summary = fit.summary(prob, robust)
    if robust:
        summary = summary.assign(lower=summary["robust_lower"], upper=summary["robust_upper"])
    return _Series(name, marks.style(number), [level.tau for level in fit._levels()], summary)


def _named_fits(fit: Fit, label: str | None, others: Any) -> dict[str, Fit]:
    others = {} if others is None else others
    if not (isinstance(others, Mapping) and all(isinstance(f, Fit) for f in others.values())):
        raise TypeError("others must be a dict of Fit objects by name.")
    own = str(label) if label is not None else "this fit" * bool(others)
    if own in map(str, others):
        raise ValueError(f"Two fits are named {own!r}. Give this one another label.")
    return {own: fit} | {str(name): other for name, other in others.items()}


def _mark_missing_intervals(panel: Axes, term: str, series: list[_Series]) -> None:
    """A point with no interval would otherwise pass for an exact one."""
    if any(np.isnan(found.lower).any() for each in series if (found := each.estimate(term))):
        text = "No interval where it could not be estimated"
        text = canvas.folded(text, 60 if panel.get_position().width > 0.5 else 24)
        panel.text(0.02, 0.98, text, transform=panel.transAxes, va="top", **canvas.SMALL)


def _along_quantiles(terms: list[str], series: list[_Series], what: str) -> Figure:
    figure, panels = canvas.titled_panels(terms)
    handles = {}
    for panel, term in zip(panels, terms, strict=True):
        for each in series:
            if estimate := each.estimate(term):
                handles[each.name] = marks.across_quantiles(panel, each.taus, estimate, each.look)
        _mark_missing_intervals(panel, term, series)
        # A distant zero would flatten the band, so the line shows only where it is in range.
        limits = panel.get_ylim()
        panel.axhline(0, **canvas.RULE)
        panel.set_ylim(limits)
    canvas.label_axes(figure, "Quantile", what)
    canvas.add_legend(figure, {s.name: handles[s.name] for s in series if s.name in handles})
    return figure


def _intervals(terms: list[str], series: list[_Series], what: str) -> Figure:
    """Terms have different units, so each row has its own scale. Their zeros line up."""
    lines = max(canvas.folded(term, 34).count("\n") + 1 for term in terms)
    figure, panels = canvas.grid(len(terms), 1, 0.3 + 0.11 * max(len(series), lines - 1))
    handles = {}
    for panel, term in zip(panels, terms, strict=True):
        for each, shift in zip(series, marks.dodges(len(series)), strict=True):
            if estimate := each.estimate(term):
                handles[each.name] = marks.whiskers(panel, [shift], estimate, each.look, False)
        _mark_missing_intervals(panel, term, series)
        panel.axvline(0, **canvas.RULE)
        reach = 1.05 * np.abs(panel.get_xlim()).max()
        panel.set_xlim(-reach, reach)
        panel.spines["left"].set_visible(False)
        canvas.label_rows(panel, [term])
    panels[-1].set_xlabel(what, **canvas.PLAIN)
    canvas.add_legend(figure, {s.name: handles[s.name] for s in series if s.name in handles})
    return figure


def plot(fit: Fit, terms: Any, others: Any, label: str | None, prob: float, robust: bool) -> Figure:
    fits = _named_fits(fit, label, others)
    series = [_series(name, k, each, prob, robust) for k, (name, each) in enumerate(fits.items())]
    known = list(dict.fromkeys(term for each in fits.values() for term in each.model.terms))
    terms = known if terms is None else [terms] if isinstance(terms, str) else list(terms)
    if not terms:
        raise ValueError("terms is empty. Leave it out to plot every term.")
    if unknown := [term for term in terms if not any(each.estimate(term) for each in series)]:
        raise ValueError(
            f"There is no term or parameter {listed(unknown)}. The terms are {listed(known, 30)}."
        )
    taus = {tau for each in series for tau in each.taus if tau is not None}
    what = f"Posterior mean and {marks.interval_name(prob, robust)}"
    if len(taus) > 1:
        return _along_quantiles(terms, series, what)
    return _intervals(terms, series, what + "".join(f", at quantile {tau:g}" for tau in taus))
