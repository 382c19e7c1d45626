"""The functions that a formula may call: formulaic's, with their slips mended, and a few more."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS, basis_spline, stateful_transform
from formulaic.transforms.contrasts import TreatmentContrasts

from quantilezoo._formula.operators import Value, kind_of
from quantilezoo._labels import Written
from quantilezoo._messages import Column, InputError, Message
from quantilezoo._numerics.far_values import near_range
from quantilezoo._warnings import warn

#: What a transform learned from the fitted rows, such as a mean or knots.
State = dict[str, Value]
#: The name of a penalised spline, unless the user has a function of that name.
SMOOTH = "s"
MODULES = ("np", "contr")
CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
ELEMENTWISE = ("sqrt", "abs", "log1p", "expm1", "square", "sin", "cos", "minimum", "maximum")
#: Fields of a date whose older names pandas is giving up. Saved formulas must outlive that.
RENAMED = {"dayofweek": "day_of_week", "dayofyear": "day_of_year"}
#: What x.astype() may be given.
TYPES = {"int": int, "float": float, "bool": bool, "str": str}
# Named one by one, so that a new release of formulaic cannot add to what a saved fit may call.
_FORMULAICS = (
    *("log", "log10", "log2", "exp", "exp2", "I", "center", "scale", "standardize", "poly"),
    *("hashed", "lag", *MODULES, *CONTRASTS),
)
#: The first and the last of quarters, weekdays, months, hours, weeks, days and minutes.
_CYCLES = {(k, k + size - 1) for k in (0, 1) for size in (4, 7, 12, 24, 52, 53, 365, 366)}
_CYCLES.add((0, 59))


@stateful_transform
def _spline(x: Value, *args: Value, _state: State, **options: Value) -> FactorValues:
    """formulaic's `bs`, but extending its end pieces to new values, with a warning."""
    if "knots" in _state and "extrapolation" not in options:
        low, high = _state["lower_bound"], _state["upper_bound"]
        if outside := int(np.sum((x < low) | (x > high))):
            name = Column(x.name) if hasattr(x, "name") else "'a column'"
            span = f" was fitted from {low:g} to {high:g}, and is extrapolated for {outside} rows."
            warn(Message("The spline of ", name, span))
        options["extrapolation"] = "extend"
    return basis_spline(x, *args, _state=_state, **options)


def _cubic(name: str) -> Callable[..., FactorValues]:
    @stateful_transform
    def spline(x: Value, *args: Value, _state: State, **options: Value) -> FactorValues:
        """The columns sum to one, so the first is dropped if the model has an intercept."""
        basis = TRANSFORMS[name](x, *args, _state=_state, **options)
        return FactorValues(basis, spans_intercept=_state["constraints"] is None, drop_field=1)

    return spline


def refuse_open_cycle(x: Value, *args: Value, **options: Value) -> None:
    """`cc` joins its two bounds, so the first and the last month would be one and the same."""
    given = dict(zip(("df", "knots", "lower_bound", "upper_bound"), args, strict=False)) | options
    ends = given.get("lower_bound"), given.get("upper_bound")
    if kind_of(x) not in "if":
        return
    low, high, whole = np.min(x), np.max(x), not np.any(x % 1)
    if None not in ends and not (whole and ends == (low, high) and ends in _CYCLES):
        return
    mend = "Give lower_bound and upper_bound one whole cycle apart, such as 0 and 24 for hours."
    if whole and (low, high) in _CYCLES:
        mend = (
            f"For a cycle of {high - low + 1:g}, give lower_bound={low:g}, "
            f"upper_bound={high + 1:g}. If they are the same point, write "
            f"cc(x % {high - low:g}, ...) with the bounds 0 and {high - low:g}."
        )
    raise InputError(f"It would take {low:g} and {high:g} for the same point of the cycle. {mend}")


def is_coded(x: Value) -> bool:
    """Whether the values carry their own contrasts, as those of C() do."""
    return isinstance(x, FactorValues) and x.__formulaic_metadata__.encoder is not None


@stateful_transform
def straight_part(x: Value, *, _state: State) -> np.ndarray:
    """A smooth's variable less its mean.

    A far value would leave all the other rows within one bend. So if there are any, the distances
    beyond the others are taken on a log scale.
    """
    if np.ndim(x) != 1 or kind_of(x) not in "bif" or is_coded(x):
        raise InputError(
            "A smooth needs one column of numbers. For curves by level, write s(x, by=g)."
        )
    values = np.asarray(x, dtype=float)
    if not _state:
        finite = values[np.isfinite(values)]
        if (near := near_range(finite)) != (finite.min(), finite.max()):
            _state["near"] = list(near)
    if "near" in _state:
        inside, unit = values.clip(*_state["near"]), np.ptp(_state["near"]) / 50
        values = inside + np.sign(values - inside) * unit * np.log1p(abs(values - inside) / unit)
    return values - _state.setdefault("centre", float(values[np.isfinite(values)].mean()))


def _categories(data: object, contrasts: object = None, **options: object) -> FactorValues:
    """formulaic's `C`, whose baseline may also be a band or a date."""
    if isinstance(contrasts, TreatmentContrasts) and isinstance(contrasts.base, str):
        contrasts = replace(contrasts, base=Written(contrasts.base))
    return TRANSFORMS["C"](data, contrasts, **options)


FUNCTIONS: dict[str, object] = (
    {name: TRANSFORMS[name] for name in _FORMULAICS}
    | {name: getattr(np, name) for name in ELEMENTWISE}
    | {name: _cubic(name) for name in ("cr", "cs", "cc")}
    | {"bs": _spline, "C": _categories, "exp10": lambda x: np.power(10.0, x)}
)
