"""The functions that a formula may call: formulaic's, with their slips mended, and a few more."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from types import ModuleType

import numpy as np
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS, basis_spline, stateful_transform
from formulaic.transforms.contrasts import TreatmentContrasts

from quantilezoo._formula.formulas.operators import Value, kind_of
from quantilezoo._labels import Written
from quantilezoo._messages import Column, InputError, Message
from quantilezoo._numerics.far_values import near_range
from quantilezoo._warnings import warn

#: What a transform learned from the fitted rows, such as a mean or knots.
State = dict[str, Value]

MODULES = ("np", "contr")
#: The name of a penalised spline, unless the user has a function of that name.
SMOOTH = "s"
CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
ELEMENTWISE = ("sqrt", "abs", "log1p", "expm1", "square", "sin", "cos", "minimum", "maximum")
#: Fields of a date whose older names pandas is giving up. Saved formulas must outlive that.
RENAMED = {"dayofweek": "day_of_week", "dayofyear": "day_of_year"}
#: What x.astype() may be given.
TYPES = {"int": int, "float": float, "bool": bool, "str": str}
# Named one by one, so that a new release of formulaic cannot add to what a saved fit may call.
_FORMULAICS = (
    *("log", "log10", "log2", "exp", "exp2", "I", "C", "center", "scale", "standardize", "poly"),
    *("cr", "cs", "cc", "hashed", "lag", *MODULES, *CONTRASTS),
)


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


#: The first and the last of quarters, weekdays, months, hours, weeks, minutes and days.
_CYCLES = {(k, k + size - 1) for k in (0, 1) for size in (4, 7, 12, 24, 52, 53, 365, 366)} | {
    (0, 59)
}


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


def _is_coded(x: Value) -> bool:
    return isinstance(x, FactorValues) and x.__formulaic_metadata__.encoder is not None


@stateful_transform
def straight_part(x: Value, *, _state: State) -> np.ndarray:
    """A smooth's variable less its mean.

    A far value would leave all the other rows within one bend. So if there are any, the distances
    beyond the others are taken on a log scale.
    """
    if np.ndim(x) != 1 or kind_of(x) not in "bif" or _is_coded(x):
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
    """formulaic's `C`, whose baseline may now be a band or a date."""
    if isinstance(contrasts, TreatmentContrasts) and isinstance(contrasts.base, str):
        contrasts = replace(contrasts, base=Written(contrasts.base))
    return TRANSFORMS["C"](data, contrasts, **options)


_SHARED = (
    {name: TRANSFORMS[name] for name in _FORMULAICS}
    | {name: getattr(np, name) for name in ELEMENTWISE}
    | {"bs": _spline}
)
#: By the version of the rules. Fits saved under the first were made with exp10(x) as x**10.
FUNCTIONS: dict[int, dict[str, object]] = {
    1: _SHARED | {"exp10": lambda x: np.power(x, 10)},
    2: _SHARED
    | {"exp10": lambda x: np.power(10.0, x), "C": _categories}
    | {name: _cubic(name) for name in ("cr", "cs", "cc")},
}


def is_built_in(name: str) -> bool:
    return name in FUNCTIONS[2]


def callers_functions(names: Sequence[str]) -> dict[str, object]:
    """The functions and modules of these names where the user wrote the formula.

    Other values are not looked up: a misspelt column must not find some stray variable.
    """
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("quantilezoo."):
        frame = frame.f_back
    scope = {**frame.f_globals, **frame.f_locals} if frame else {}
    found = {}
    for name in names:
        value = scope.get(name)
        if not is_built_in(name):
            if callable(value) or isinstance(value, ModuleType):
                found[name] = value
        elif inspect.isfunction(value) and value.__module__ == scope.get("__name__"):
            raise InputError(
                f"The formula's {name}() could be the built-in transform or your own function. For "
                f"yours, pass context={{{name!r}: {name}}}. For the built-in one, rename yours."
            )
    return found
