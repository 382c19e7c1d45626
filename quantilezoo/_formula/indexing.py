"""A factor with many levels, coded by formulaic once for each level and not for each row."""

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import FormulaicError
from formulaic.materializers.types import FactorValues
from formulaic.transforms import C
from formulaic.transforms.contrasts import TreatmentContrasts

from quantilezoo._formula.formulas.operators import Value
from quantilezoo._formula.formulas.transforms import State
from quantilezoo._formula.values import is_categorical, unwrapped
from quantilezoo._numerics import indexed


def _as_factor(values: Value) -> FactorValues:
    coded = isinstance(values, FactorValues) and values.__formulaic_metadata__.encoder
    return values if coded else C(unwrapped(values))


def _encode(values: Value, reduced: bool, state: State) -> tuple[FactorValues, np.ndarray]:
    """The sparse dummies of the distinct values, and the place of each row's among them."""
    column = pd.Series(unwrapped(values))
    places = pd.factorize(column, use_na_sentinel=False)[0]
    encoded = _as_factor(values).__formulaic_metadata__.encoder(
        column.iloc[np.unique(places, return_index=True)[1]].reset_index(drop=True),
        reduced_rank=reduced,
        drop_rows=[],
        encoder_state=state,
        model_spec=ModelSpec([], output="sparse"),
    )
    return encoded, places


def can_be_indexed(values: Value, levels: list[object] | None) -> bool:
    """Whether it has many levels and treatment coding. `levels` are any that are known."""
    if not is_categorical(values):
        return False
    state: State = {} if levels is None else {"categories": levels}
    # Whatever formulaic objects to, it objects to again when the matrix is built.
    with warnings.catch_warnings(action="ignore"), suppress(FormulaicError, TypeError, ValueError):
        _encode(values, False, state)
    found = state.get("categories", ())
    return (
        len(found) >= indexed.MANY_LEVELS
        and isinstance(getattr(state.get("contrasts"), "contrasts", None), TreatmentContrasts)
        and not any(str(level).startswith("__") for level in found)  # These would get no term.
    )


def stand_in(label: str, values: Value, names: list[str]) -> FactorValues:
    """A factor that formulaic codes as one column: the number of each row's dummy, or -1.

    It still decides whether there is a reference level. The dummies' names are put in `names`.
    """

    def encoder(_: Value, reduced_rank: bool, encoder_state: State, **__: object) -> np.ndarray:
        encoded, places = _encode(values, reduced_rank, encoder_state)
        about = encoded.__formulaic_metadata__
        names[:] = [about.get_format().format(name=label, field=f) for f in about.column_names]
        numbers = unwrapped(encoded) @ np.arange(1.0, len(names) + 1) - 1
        return FactorValues(numbers[places], kind="categorical", spans_intercept=False)

    return FactorValues(_as_factor(values), encoder=encoder)
