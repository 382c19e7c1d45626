"""Rebuilding a saved fit."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from quantilezoo import priors
from quantilezoo._compat import make_idata
from quantilezoo._warnings import DataWarning
from quantilezoo.models._data.design import Formulas
from quantilezoo.models._data.formula import require_safe
from quantilezoo.models._model import Model
from quantilezoo.results import Fit, _storage


def _zoo(base: Any = Model) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for kind in base.__subclasses__():
        if kind.__module__.startswith("quantilezoo."):
            found |= {kind.__name__: kind} | _zoo(kind)
    return found


def _prior(kind: str, **values: Any) -> Any:
    return {name: getattr(priors, name) for name in priors.__all__}[kind](**values)


def _all_rows(saved: _storage.Saved) -> pd.DataFrame:
    """The fitted rows in their places, and the dropped ones as rows of missing values."""
    if saved.kept.all():
        return saved.frame
    nullable = {"int64": "Int64", "bool": "boolean"}
    frame = saved.frame.astype({k: nullable.get(str(t), t) for k, t in saved.frame.dtypes.items()})
    frame = frame.set_axis(np.flatnonzero(saved.kept)).reindex(range(len(saved.kept)))
    return frame.set_axis(saved.index)


def load(path: Any, *, context: Mapping[str, Any] | None = None, trusted: bool = False) -> Fit:
    """Open a fit that `Fit.save` wrote.

    Nothing is unpickled, and the stored formula may call only known transforms.

    Parameters
    ----------
    path : str or path
    context : dict, optional
        Your own functions and constants that the formula uses. They are never saved.
    trusted : bool
        Evaluate the formula whatever it holds. It can then run any code.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import quantilezoo as qz
    >>> fit = qz.Probit("inlf ~ educ", qz.datasets.load("mroz")).fit(progressbar=False)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(pathlib.Path(folder, "fit.nc"))
    ...     qz.load(pathlib.Path(folder, "fit.nc")).summary().equals(fit.summary())
    True
    """
    saved, context = _storage.read(path), dict(context or {})
    try:
        recipe = saved.recipe
        kind, formula, arguments = _zoo()[recipe["model"]], recipe["formula"], recipe["arguments"]
        given = {key: _prior(**prior) for key, prior in recipe["priors"].items()}
        terms = saved.groups["posterior"]["term"].to_numpy().tolist()
        usage = Formulas(formula, arguments.get("offset"), list(saved.frame)).usage()
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{path} is damaged: its model cannot be read. ({error!r})") from error
    if not trusted:
        require_safe(usage, context, saved.frame)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # they were given when the model was made
        model = kind(formula, _all_rows(saved), priors=given, context=context, **arguments)
    model._reading = recipe.get("reading")
    if model.terms != terms:
        raise ValueError(
            f"{path} has draws for the terms {terms}, but its formula makes {model.terms}."
        )
    return Fit(model, make_idata(saved.groups))
