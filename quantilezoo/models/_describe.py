"""A model in words: its likelihood, its identification, the priors in force and the rows used."""

from contextlib import suppress

from quantilezoo._formula.model_frame import ModelFrame
from quantilezoo._messages import InputError
from quantilezoo._numerics.rows import effective_size
from quantilezoo._numerics.units import Units
from quantilezoo._parts.regression import Regression
from quantilezoo._warnings import counted

_REMEDIES = {
    "learning rate": ", the likelihood's power, so that its scale suits the errors' density",
    "rows kept": ": those whose quantile is clear of the censoring limits",
    "heaps": ": tied, and taken to be rounded",
    "far values": ": they set no default prior",
}


def _rows(design: ModelFrame) -> str:
    used, outside = len(design.unrepeated), int(design.outside.sum())
    parts, left = [f"{used:,} used"], len(design.kept) - used - outside
    if design.frequencies_name is not None:
        parts[0] += f", which stand for {len(design.frame):,}"
    if outside:
        parts.append(f"{outside:,} of weight 0 kept in the design")
    if left:
        why = " or of frequency 0" * (design.frequencies_name is not None)
        parts.append(f"{left:,} dropped as missing{why}")
    return ", ".join(parts)


def _units(units: Units) -> str:
    found = counted(units.count, "row" if units.clusters is None else "cluster")
    found += f" in {len(units.sizes):,} strata" * (len(units.sizes) > 1)
    if lonely := int((units.sizes == 1).sum()):
        taken = "as certain" if units.certain else "from the whole sample's mean"
        found += f" ({lonely:,} alone in a stratum, and taken {taken})"
    found += f", {counted(units.freedom, 'degree')} of freedom"
    fewer = units.fitted_freedom < units.freedom
    return found + f", {units.fitted_freedom:,} of them in the fitted rows" * fewer


def _sampling(design: ModelFrame) -> dict[str, str]:
    survey = design.survey
    given = survey.arguments | {"cluster": ", ".join(survey.clusters), "lags": None, "lonely": None}
    lines = {argument: name for argument, name in given.items() if name}
    with suppress(InputError):  # A saved fit may have a design that is refused.
        dependence = None if survey.is_simple else design.dependence()
        if dependence and (own := dependence.clusterings[len(design.groupings) :]):
            lines["design"] = "; ".join(map(_units, own))
        if dependence and dependence.time:
            lags = "lags chosen by the data" if survey.lags is None else counted(survey.lags, "lag")
            lines["time"] += f": {counted(dependence.time.count, 'period')}, {lags}"
    if (weights := design.weights) is not None:
        size = f"{effective_size(weights):,.0f} of {len(weights):,} rows"
        lines["effective sample size"] = f"{size}, by the spread of the weights"
    return lines | {"rows": _rows(design)}


def describe(heading: str, design: ModelFrame, regressions: list[Regression]) -> str:
    first = regressions[0]
    lines = {key: text for part in first.parts for key, text in part.describe(first).items()}
    if "quantile" in lines:
        lines["quantile"] = ", ".join(f"{each.law.quantile:g}" for each in regressions)
    words = [each.in_words() for each in regressions]
    for key, meaning in _REMEDIES.items():
        if own := {
            r.law.quantile: k[key] for r, k in zip(regressions, words, strict=True) if key in k
        }:
            sizes = [size + f" at {p:g}" * (len(own) < len(regressions)) for p, size in own.items()]
            lines[key] = f"{', '.join(sizes)}{meaning}"
    learned = {
        k.term.variable.label: design.readings[k.term.variable].learned for k in design.smooths
    }
    if far := [
        name for name, own in learned.items() if any("near" in k for k in own.calls.values())
    ]:
        lines["far regressors"] = f"{', '.join(far)}: on a log scale beyond the other values"
    if design.offset_name is not None:
        lines["offset"] = design.offset_name
    lines |= _sampling(design)
    for name, text in first.priors.labels.items():
        if any(other.priors.labels[name] != text for other in regressions):
            text += f" at quantile {first.law.quantile:g}"
        lines[f"prior on {name}"] = text
    width = max(map(len, lines))
    return "\n".join([heading, *(f"  {key:<{width}}  {text}" for key, text in lines.items())])
