"""Which plots a fit's page gets."""

import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from matplotlib import pyplot as plt
from matplotlib.figure import Figure

from quantilezoo._numerics import indexed
from quantilezoo.results import _markup as markup
from quantilezoo.results._fit import Fit
from quantilezoo.results._overview import Overview
from quantilezoo.results._plots import coefficients, traces

_MOST_TERMS = 40
_MOST_VARIABLES = 6
_MOST_LEVELS = 12
#: Effects take a pass over every row and draw, for each variable.
_MOST_ROWS_FOR_EFFECTS = 20_000
_MOST_TRACES = 12


def attempt(what: str, make: Callable[[], str]) -> str:
    """The HTML that `make` gives, or a paragraph that says why it was refused."""
    try:
        return make()
    except (ValueError, MemoryError) as error:
        return markup.tag("p", f"{what} could not be shown: {error}")


def _figure(caption: str, draw: Callable[[], Figure]) -> str:
    def make() -> str:
        png, open_before = io.BytesIO(), set(plt.get_fignums())
        try:
            with plt.ioff():
                draw().savefig(png, format="png", dpi=150, metadata={"Software": None})
        finally:  # A plot that fails half way has opened its figure too.
            for number in set(plt.get_fignums()) - open_before:
                plt.close(number)
        return markup.picture(png.getvalue(), caption)

    return attempt(caption, make)


def _by_variable(fit: Fit, intervals: dict[str, Any]) -> Iterator[str]:
    design = fit.model._design
    usable = set(design.second_stage_columns) - {design.offset_name}
    names = [name for name in design.predictors if name in usable]
    counts = {n: design.frame[n].nunique() if n in design.factors else 0 for n in names}
    # Many levels are drawn as one curve, and a few are drawn with their names.
    few = [n for n in names if not _MOST_LEVELS < counts[n] < indexed.MANY_LEVELS]
    discrete = fit._levels()[0].regression.outcome.discrete
    with_effects = discrete and len(design.frame) <= _MOST_ROWS_FOR_EFFECTS
    for name in (shown := few[:_MOST_VARIABLES]):
        yield _figure(f"The fit against {name}", partial(fit.plot_quantiles, name, **intervals))
        if with_effects and counts[name] <= _MOST_LEVELS:
            yield _figure(f"Average effect of {name}", partial(fit.plot_effects, name, **intervals))
    if len(shown) < len(names):
        yield markup.tag("p", f"{len(shown)} of the {len(names)} variables are plotted.")


def result_figures(fit: Fit, view: Overview) -> Iterator[str]:
    posterior, shown = fit.idata.posterior, view._shown
    series = coefficients.Series("", fit, view.table, shown)
    terms = [*series.terms[:_MOST_TERMS], *["eta"] * ("eta" in posterior)]
    some = f": the first {_MOST_TERMS}" * (len(series.terms) > _MOST_TERMS)
    draw = partial(coefficients.draw, [series], terms)
    yield _figure(f"Coefficients{some}", draw)
    if fit.model._design.groupings:
        yield _figure("Group effects", partial(fit.plot_group_effects, **shown.asked))
    if "inclusion" in posterior:
        yield _figure("Inclusion probabilities", fit.plot_inclusion)
    yield from _by_variable(fit, shown.asked)
    if fit._levels()[0].joint:
        yield _figure("The rows' fitted levels", partial(fit.plot_fitted_levels, prob=shown.prob))
    if "sigma" in posterior:  # with no free scale, the error's law is fixed in advance
        yield _figure("The density of the error", partial(fit.plot_error_density, **shown.asked))


def trace_figure(fit: Fit) -> str:
    caption = f"Traces of up to {_MOST_TRACES} parameters, the slowest to mix first"
    return _figure(caption, partial(traces.plot, fit, _MOST_TRACES))
