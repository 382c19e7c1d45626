"""Which plots a fit's page gets."""

import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from matplotlib import pyplot as plt
from matplotlib.figure import Figure

from quantilezoo.cli._report import markup
from quantilezoo.cli._summary import Summary
from quantilezoo.results._plots import traces

_MOST_TERMS = 40
_MOST_VARIABLES = 6
_MOST_LEVELS = 12
#: Effects take a pass over every row and draw, for each variable.
_MOST_ROWS_FOR_EFFECTS = 20_000
_MOST_TRACES = 12


def attempt(what: str, make: Callable[[], str]) -> str:
    """A part that the library refuses costs only its own place on the page."""
    try:
        return make()
    except (ValueError, MemoryError) as error:
        return markup.tag("p", f"{what} could not be shown: {error}")


def _figure(caption: str, draw: Callable[[], Figure]) -> str:
    def make() -> str:
        figure, png = draw(), io.BytesIO()
        try:
            figure.savefig(png, format="png", dpi=150, metadata={"Software": None})
        finally:
            plt.close(figure)
        return markup.picture(png.getvalue(), caption)

    return attempt(caption, make)


def _by_variable(fit: Any, prob: float) -> Iterator[str]:
    design = fit.model._design
    usable = set(design.second_stage_columns) - {design.offset_name}
    names = [name for name in design.predictors if name in usable]
    few = [n for n in names if n not in design.factors or design.frame[n].nunique() <= _MOST_LEVELS]
    with_effects = fit.model._outcome.discrete and len(design.frame) <= _MOST_ROWS_FOR_EFFECTS
    for name in (shown := few[:_MOST_VARIABLES]):
        yield _figure(f"The fit against {name}", partial(fit.plot_quantiles, name, prob=prob))
        if with_effects:
            yield _figure(f"Average effect of {name}", partial(fit.plot_effects, name, prob=prob))
    if len(shown) < len(names):
        yield markup.tag("p", f"{len(shown)} of the {len(names)} variables are plotted.")


def result_figures(summary: Summary) -> Iterator[str]:
    fit, posterior = summary.fit, summary.fit.idata.posterior
    terms = [*fit.model.terms[:_MOST_TERMS], *["eta"] * ("eta" in posterior)]
    some = f": the first {_MOST_TERMS}" * (len(fit.model.terms) > _MOST_TERMS)
    draw = partial(fit.plot_coefficients, terms, prob=summary.prob, robust=summary.robust)
    yield _figure(f"Coefficients{some}", draw)
    if "inclusion" in posterior:
        yield _figure("Inclusion probabilities", fit.plot_inclusion)
    yield from _by_variable(fit, summary.prob)
    if "sigma" in posterior:  # with no free scale, the error's law is fixed in advance
        yield _figure("The density of the error", fit.plot_error_density)


def trace_figure(summary: Summary) -> str:
    caption = f"Traces of up to {_MOST_TRACES} parameters, the slowest to mix first"
    return _figure(caption, partial(traces.plot, summary.fit, _MOST_TRACES))
