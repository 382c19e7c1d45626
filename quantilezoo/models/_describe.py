"""A model in words: its likelihood, its identification, the priors in force and the rows used."""

from quantilezoo.models._data.design import Design
from quantilezoo.models._parts.regression import Regression


def describe(heading: str, design: Design, regressions: list[Regression]) -> str:
    first = regressions[0]
    lines = {key: text for part in first.parts for key, text in part.describe(first).items()}
    if "quantile" in lines:
        lines["quantile"] = ", ".join(f"{each.law.quantile:g}" for each in regressions)
    if design.offset_name is not None:
        lines["offset"] = design.offset_name
    if design.cluster_name is not None:
        lines["cluster"] = design.cluster_name
    lines["rows"] = f"{len(design.frame):,} used"
    if dropped := len(design.kept) - len(design.frame):
        lines["rows"] += f", {dropped:,} dropped as missing"
    for name, text in first.priors.labels.items():
        if any(other.priors.labels[name] != text for other in regressions):
            text += f" at quantile {first.law.quantile:g}"
        lines[f"prior on {name}"] = text
    width = max(map(len, lines))
    return "\n".join([heading, *(f"  {key:<{width}}  {text}" for key, text in lines.items())])
