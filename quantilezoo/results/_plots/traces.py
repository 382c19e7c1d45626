"""The chains of the parameters that mix worst."""

import numpy as np
from matplotlib.figure import Figure

from quantilezoo.results._fit import Fit
from quantilezoo.results._plots import canvas, marks

_MOST_DRAWS = 1_000


def plot(fit: Fit, most: int) -> Figure:
    levels = fit._levels()
    every = [
        (np.nan_to_num(ess, nan=np.inf), row, level)
        for level, table in zip(levels, fit._diagnose(levels), strict=True)
        for row, ess in zip(level.scalars, table["ess_bulk"], strict=True)
        if not row.startswith("inclusion[")
    ]
    # A term with many levels shows only its slowest, so that it crowds no other out.
    slowest: dict[object, tuple[str, np.ndarray]] = {}
    for _, row, level in sorted(every, key=lambda each: each[0]):
        tau = None if level.joint and level.kinds[row].name != "beta" else level.tau
        title = ", ".join(filter(None, [row, marks.quantile_name(tau)]))
        alike = (row, tau) if level.kinds[row].shown else level.kinds[row].name
        slowest.setdefault(level.folds.get(row, alike), (title, level.scalars[row]))
    found = list(slowest.values())[:most]
    figure, panels = canvas.titled_panels([title for title, _ in found], 1.3, most_columns=2)
    for panel, (_, draws) in zip(panels, found, strict=True):
        shown = np.arange(0, draws.shape[1], -(-draws.shape[1] // _MOST_DRAWS))
        for chain, values in enumerate(draws):
            colour = marks.style(chain)["color"]
            panel.plot(shown, values[shown], color=colour, linewidth=0.4, alpha=0.7)
    canvas.label_axes(figure, "Draw, with a line for each chain", "")
    return figure
