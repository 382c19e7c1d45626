"""Apply the value labels of Stata, SPSS and R's haven."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from quantilezoo.cli._reading.request import Request, listing
from quantilezoo.cli._reading.spelling import tidy
from quantilezoo.cli._reading.typed import without_declared_missing


def apply_labels(
    name: str, codes: pd.Series, labels: Mapping[Any, str], request: Request
) -> pd.Series:
    """Give ordered categories if every value in use has a label, and otherwise the codes."""
    labels = {code: tidy(label) for code, label in labels.items() if tidy(label)}
    declared = {tidy(value) for value in request.options.missing}
    codes = without_declared_missing(codes, request)
    codes = codes.mask(codes.isin([code for code in labels if labels[code] in declared]))
    if not pd.api.types.is_numeric_dtype(codes):
        codes = codes.mask(codes == "")
    used = sorted(codes.dropna().unique().tolist())
    labelled = [code for code in used if code in labels]
    if not labelled:
        return codes
    if len(labelled) < len(used):
        examples = listing(f"{_show(code)} = {labels[code]}" for code in labelled)
        request.notify(
            name,
            f"keeps its codes, since only some have labels: {examples}. If one of them means no "
            "answer, pass it to --missing.",
        )
        return codes
    repeats = Counter(labels[code] for code in used)
    categories = [
        labels[code] if repeats[labels[code]] == 1 else f"{labels[code]} ({_show(code)})"
        for code in used
    ]
    positions = pd.Index(used).get_indexer(codes)
    return pd.Series(pd.Categorical.from_codes(positions, categories, ordered=True))


def _show(code: Any) -> str:
    return str(code).removesuffix(".0")
