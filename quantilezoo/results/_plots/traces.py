"""The chains of the parameters that mix worst."""

import numpy as np
from matplotlib.figure import Figure

from quantilezoo.results._fit import Fit
from quantilezoo.results._plots import canvas, marks

_MOST_DRAWS = 1_000


def plot(fit: Fit, most: int) -> Figure:
    levels = fit._levels()
    found = [
        (ess, ", ".join(filter(None, [row, marks.quantile_name(level.tau)])), draws)
        for level, table in zip(levels, fit._diagnose(levels), strict=True)
        for ess, (row, draws) in zip(table["ess_bulk"], level.scalars.items(), strict=True)
        if not row.startswith("inclusion[")
    ]
    found = sorted(found, key=lambda each: np.nan_to_num(each[0], nan=np.inf))[:most]
    figure, panels = canvas.titled_panels([title for _, title, _ in found], 1.3, most_columns=2)
    for panel, (_, _, draws) in zip(panels, found, strict=True):
        shown = np.arange(0, draws.shape[1], -(-draws.shape[1] // _MOST_DRAWS))
        for chain, values in enumerate(draws):
            colour = marks.style(chain)["color"]
            panel.plot(shown, values[shown], color=colour, linewidth=0.4, alpha=0.7)
    canvas.label_axes(figure, "Draw, with a line for each chain", "")
    return figure
