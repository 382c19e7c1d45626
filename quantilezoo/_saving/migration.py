"""Fits of formats 1 and 2, brought to the present format. All rules here are frozen.

Format 1 holds little but a formula's text, the given priors and the data, so the rest is worked out
again as its release did. That release also misread some expressions. Those are stored as their
values at the fitted rows, and nothing outside this module knows the old meanings.
"""

import json
import re
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from formulaic.utils.cast import as_columns
from scipy.special import logit, ndtri

from quantilezoo._formula.censoring import Limits
from quantilezoo._formula.evaluation import Evaluation, Scope
from quantilezoo._formula.expanding import Formulas
from quantilezoo._formula.model_frame import ModelFrame
from quantilezoo._formula.operators import OPERATIONS, Value
from quantilezoo._formula.preparing import prepare
from quantilezoo._formula.splitting import split
from quantilezoo._formula.sums import Sum
from quantilezoo._formula.survey import with_clusters
from quantilezoo._formula.transforms import FUNCTIONS, State
from quantilezoo._formula.values import (
    FittedVariable,
    Learned,
    agree,
    is_categorical,
    table_of,
    unwrapped,
    usable,
)
from quantilezoo._formula.variables import Term, Terms, Variable, in_order, values_of
from quantilezoo._messages import Argument, InputError, Message
from quantilezoo._numerics.design import as_sparse
from quantilezoo._saving import encoding
from quantilezoo._saving.recipes import Recipe, Saved, formulas_of, frame_of, scope_of
from quantilezoo._warnings import listed, recording, warn

#: The fields that a recipe may lack. The `rules` 1 give a formula its first release's meaning.
_ABSENT = dict.fromkeys(["groups", "smooths", "outside"], ()) | {"precision": None, "rules": 1}
#: Each shrinkage prior's `beta`, where the user gave none.
_SHRINKAGE = {"SpikeAndSlab": 1.0, "NormalInverseGamma": 1.0, "Lasso": 0.1, "AdaptiveLasso": 0.1}


# The data and the formula of format 1.


def _decoded(values: np.ndarray, note: encoding.Note) -> pd.Series:
    """Every label whose type JSON lacks was written as text, so dates are parsed again."""
    if isinstance(note["name"], list):
        note["name"] = tuple(note["name"])
    if "levels" not in note:
        return encoding.decoded(values, note)
    column = pd.Series(pd.Categorical.from_codes(values, note["levels"], note["ordered"]))
    if note["dtype"].startswith("datetime64"):
        column = pd.to_datetime(column.astype(object), utc=True, format="ISO8601")
    elif note["dtype"].startswith("period"):
        column = column.astype(object)
    else:
        return column if note["dtype"] == "category" else column.astype(object).infer_objects()
    with suppress(TypeError, ValueError):
        return column.astype(note["dtype"])
    return column


def _as_named(term: Term, names: list[str]) -> tuple[int, Term]:
    """The place of a term's first column among the fitted ones, and its variables in that order."""
    numbers = tuple(each for each in term if each.kind == "number")
    found = [(-1 if numbers == term else len(names), term)]
    for order in permutations(each for each in term if each not in numbers):
        pattern = re.compile(":".join(rf"{re.escape(v.label)}(\[.*\])?" for v in order), re.DOTALL)
        found += [(k, numbers + order) for k, name in enumerate(names) if pattern.fullmatch(name)]
    return min(found, key=lambda each: each[0])


def _formulas(recipe: Recipe, columns: list[str], posterior: xr.Dataset) -> Formulas:
    """The algebra of terms alone decided, so y - 1 was y, and x**2 was x."""
    # A column named 1 passed for the intercept.
    text = split(recipe["formula"].replace("`1`", "`1`" if "1" in columns else "1"))

    def single(piece: str | None) -> Terms | None:
        if piece in columns:
            return ((Variable.column(piece),),)
        return Sum(f"0 + {piece}", columns).terms() if piece else None

    response, offset, endogenous = map(single, (text.response, recipe["offset"], text.endogenous))
    instruments = Sum(f"0 + {text.instruments} - 1", columns).terms() if endogenous else ()
    taken = {*values_of(response, offset, instruments), *recipe["survey"]["clusters"]}
    side = Sum(text.regressors, columns, [name for name in columns if name not in taken])

    def as_fitted(terms: Terms, dim: str) -> Terms:
        """The file lacks the order of a dot's columns, but the names of the draws show it."""
        if not side.has_dot:
            return terms
        placed = [_as_named(term, posterior[dim].to_numpy().tolist()) for term in terms]
        return tuple(term for _, term in sorted(placed, key=lambda each: each[0]))

    regressors, first_stage = as_fitted(side.terms(), "term"), None
    if endogenous:
        exogenous = (term for term in side.terms() if term not in endogenous)
        first_stage = as_fitted(in_order([*exogenous, *instruments]), "first_stage_term")
    return Formulas(text, response or (), regressors, first_stage, offset, endogenous)


class _PlainEvaluation(Evaluation):
    """An expression as NumPy computes it, which adds truth values as "or", and exp10 as x**10."""

    def operate(self, name: str, *operands: Value) -> Value:
        return OPERATIONS[name](*operands)

    def apply(self, function: Callable[..., Value], args: list[Value], options: State) -> Value:
        return args[0] ** 10.0 if function is FUNCTIONS["exp10"] else function(*args, **options)


def _store_misread(
    formulas: Formulas,
    learned: dict[Variable, Learned],
    data: pd.DataFrame,
    scope: Scope,
    wide: bool,
) -> list[str]:
    """Learn the knots and centres, and store each variable that would now come out otherwise.

    A model is `wide` if it has an intercept and more terms than rows. Only then could a cubic
    spline keep the column that is now dropped as collinear.
    """
    found, rows = [], data.reset_index(drop=True)
    for variable in (each for each in formulas.variables if each.kind == "expression"):
        own = learned.setdefault(variable, Learned())
        # In an expression, a.b was never the name of a column.
        plain = Variable.expression(variable.label, [name for name in data if "." not in name])
        then = usable(plain, _PlainEvaluation(plain, rows, scope, own.calls, True).values(), rows)
        with suppress(InputError):
            now, table = FittedVariable(variable, data, scope, own).fitted(), table_of(then)
            same = is_categorical(now) == is_categorical(then) and agree(table_of(now), table)
            dropped = wide and {"cr", "cs", "cc"} & set(variable.functions)
            if same and not (dropped or pd.isna(table).any()):
                continue
        found.append(variable.label)
        if is_categorical(then):
            own.values = pd.Categorical(unwrapped(then))
        elif isinstance(columns := as_columns(then), dict):
            own.values = {name: np.asarray(each, float) for name, each in columns.items()}
        else:
            own.values = np.asarray(unwrapped(then), float)
    return found


# The priors of format 1.


def _given_priors(written: Recipe) -> Recipe:
    for key, prior in written.items():
        for name, value in prior.items():
            # JSON made text of the numbers of a vector's entries.
            if isinstance(value, dict) and key in ("delta", "eta", "zeta"):
                prior[name] = {int(entry): number for entry, number in value.items()}
            # A labelled covariance was written as pandas prints it, and had been read by position.
            elif name == "cov" and isinstance(value, str):
                lines = value.splitlines()[1:]
                prior[name] = np.array([line.split()[-len(lines) :] for line in lines], dtype=float)
                warn(
                    "The prior's cov had labels, which the release that made this fit ignored, and "
                    "is known only to the digits that pandas prints. If its order was not that of "
                    "the terms, fit again."
                )
    return written


def _mean_check_loss(frame: ModelFrame, name: str, y: np.ndarray, p: float, shrunk: bool) -> float:
    """That of the residuals of least squares, or of ridge regression if the terms are `shrunk`."""
    x = as_sparse(frame.matrices[name].values).toarray()
    ones = (np.array(frame.matrices[name].names) == "Intercept") & (x == 1).all(axis=0)
    if ones.any():
        x, y = x[:, ~ones] - x[:, ~ones].mean(axis=0), y - y.mean()
    x /= np.sqrt(np.mean(x**2, axis=0))
    penalty = np.sqrt(len(ones) * (shrunk or len(y) <= len(ones))) * np.eye(x.shape[1])
    errors = y - x @ np.linalg.lstsq(np.vstack([x, penalty]), np.append(y, penalty[:1] * 0))[0]
    errors -= np.quantile(errors, p)
    return float(np.maximum(p * errors, (p - 1) * errors).mean())


def _prior(kind: str, **fields: float) -> Recipe:
    return {"kind": kind} | {name: float(value) for name, value in fields.items()}


def _ordinal_defaults(recipe: Recipe, frame: ModelFrame, p: float) -> tuple[float, float, Recipe]:
    """The centre and the spread that match the categories' shares, and the priors but on beta."""
    arguments, seen = recipe["arguments"], Counter(frame.response.tolist())
    order = arguments.get("categories") or sorted(seen, key=lambda k: k == arguments["event"])
    counts = np.array([seen[each] + 0.5 for each in order])
    below, fixed = counts.cumsum()[:-1] / counts.sum(), arguments.get("cutpoints") or [0.0]
    cuts, sd = ndtri(below), 1.0
    if recipe["model"] == "Logit":
        cuts, sd = logit(below), np.pi / np.sqrt(3)
    elif "quantile" in arguments:
        cuts = np.where(below < p, np.log(below / p) / (1 - p), -np.log((1 - below) / (1 - p)) / p)
        sd = np.hypot(p, 1 - p) / (p * (1 - p))
    sigma = np.ptp(fixed) / (cuts[1] - cuts[0]) if fixed[1:] else 1.0
    others = {
        "sigma": _prior("InverseGamma", alpha=1, beta=sigma / 4),
        "sigma2": _prior("InverseGamma", alpha=1, beta=sigma**2 / 4),
        "delta": _prior("Normal", mu=np.log(np.ptp(fixed) or sd / 2), sigma=2),
    }
    return fixed[0] - sigma * cuts[0], sigma * sd, others


def _first_stage_defaults(frame: ModelFrame, stage: str, spread: float) -> Recipe:
    d = frame.matrices["endogenous"].column()
    width = 4 * _mean_check_loss(frame, "first_stage", d, 0.5, shrunk=False)
    phi = {"al": width / 4, "sn": width**2 / (2 * np.pi), "aep": width}[stage.removesuffix("dp")]
    alpha, beta = (2, phi) if stage.endswith("dp") else (1, phi / 2)
    return {
        "eta": _prior("Normal", mu=0, sigma=10 * spread / width),
        "first_stage_beta": _prior("Zellner", centre=np.median(d), sd=10 * d.std()),
        "phi": _prior("InverseGamma", alpha=alpha, beta=beta),
        "alpha": _prior("ScaledBeta", a=1, b=1),
        "zeta": _prior("Normal", mu=1, sigma=1),
        "concentration": _prior("Gamma", alpha=2, beta=2),
    }


def default_priors(recipe: Recipe, frame: ModelFrame, p: float) -> Recipe:
    """The first release's defaults at the quantile `p`. A model takes those that it has use for."""
    arguments, width = recipe["arguments"], 5
    shrinkage = _SHRINKAGE.get(recipe["priors"].get("beta", {}).get("kind"), 0.0)
    if "categories" in arguments or "event" in arguments:
        centre, spread, found = _ordinal_defaults(recipe, frame, p)
    elif recipe["model"] == "Poisson":
        y = frame.response.to_numpy(float)
        offset = frame.rows().offset if frame.offset_name else np.zeros(len(y))
        total = y.sum() + len(y) * (0.01 * min(y.mean(), 1.0) + 1e-6)
        centre, spread, found = np.log(total) - np.logaddexp.reduce(offset), 1.0, {}
    else:
        y, limits, width = frame.response.to_numpy(float), frame.limits.shared, 10
        exact = np.mean((y > limits["left"]) & (y < limits["right"]))
        centre, spread = float(np.quantile(y, p)), y.std() / np.sqrt(exact)
        sigma = _mean_check_loss(frame, "regressors", y, p, shrunk=bool(shrinkage))
        found = {"sigma": _prior("InverseGamma", alpha=1, beta=sigma / 2)}
    if frame.first_stage:
        found |= _first_stage_defaults(frame, arguments["first_stage"], spread)
    return found | {
        "beta": _prior("Zellner", centre=centre, sd=width * spread),
        "shrinkage": _prior("Standardised", beta=shrinkage, spread=spread),
        "gamma": _prior("ScaledBeta", a=2, b=2),
    }


def _completed(groups: dict[str, xr.Dataset], priors: Recipe) -> xr.Dataset:
    """Format 1's posterior, with the variables that the model in PyMC has and that it lacks."""
    posterior, rng = groups["posterior"], np.random.default_rng(0)
    if "inclusion" in posterior:  # The rate is drawn from its conditional distribution.
        chances = posterior["inclusion"].isel(term=posterior["term"] != "Intercept")
        count = (chances > rng.random(chances.shape)).sum("term")
        a, b = priors["beta"]["a"], priors["beta"]["b"]
        rate = rng.beta(a + count, b + chances.sizes["term"] - count)
        posterior = posterior.assign(inclusion_rate=(count.dims, rate))
    if "mixture" in groups:  # A stick leaves exp(-break / concentration) of what was left before.
        measure, dims = groups["mixture"], posterior["concentration"].dims
        measure = measure.sel(chain=posterior["chain"], draw=posterior["draw"])
        shares = measure["mixture_weight"].transpose(*dims, "component").to_numpy().clip(1e-300)
        left = shares[..., :0:-1].cumsum(axis=-1)[..., ::-1]
        breaks = xr.DataArray(np.log1p(shares[..., :-1] / left), dims=(*dims, "stick"))
        breaks = posterior["concentration"] * breaks
        posterior = posterior.assign(stick_scales=measure["mixture_scale"], stick_breaks=breaks)
    return posterior


# Both formats.


def _nested(frame: ModelFrame) -> ModelFrame:
    """Format 2 took a cluster's label in two strata for two clusters, which is now refused."""
    with suppress(InputError):
        frame.dependence()
        return frame
    cells = f"{frame.survey.strata}:{frame.survey.clusters[0]}"
    source = with_clusters(frame.source, cells)[0]
    rows = frame.unrepeated.assign(**{cells: source[cells][frame.kept].to_numpy(np.int64)})
    doubt = (
        "Labels of the clusters recur in several strata, and are taken to start afresh in each. If "
        "they are the same clusters, the intervals are too narrow: leave out "
    )
    warn(Message(doubt, Argument("strata", ""), " and fit again."))
    survey = frame.survey._replace(clusters=(cells,))
    return frame.changed(source=source, unrepeated=rows, survey=survey)


def migrated(
    version: int,
    own: xr.Dataset,
    groups: dict[str, xr.Dataset],
    context: Mapping[str, object],
    trusted: bool,
) -> Saved:
    """`own` is the file's group of the data and the recipe. The cautions are left to `cautions`."""
    recipe: Recipe = (json if version == 1 else encoding).loads(own.attrs["recipe"])
    recipe = _ABSENT | recipe
    # Only the rows of weight 0 stayed in a survey's design, and not the incomplete ones.
    weightless = own.get("weightless", 0 * own["kept"])
    own = own.assign(weightless=weightless, unfitted=weightless)
    rows = encoding.rows_of(own, recipe, True, _decoded if version == 1 else encoding.decoded)
    data, kept, outside = rows.frame, rows.kept, rows.outside

    arguments, posterior = recipe["arguments"], groups["posterior"]
    survey = {name: arguments.pop(name, None) for name in ("weights", "frequencies", "strata")}
    recipe |= {
        "first_format": version,
        "survey": survey | {"clusters": tuple(filter(None, [arguments.pop("cluster", None)]))},
        "limits": {name: arguments.pop(name, None) for name in Limits._fields},
        "offset": arguments.pop("offset", None),
    }
    if version == 1:
        formulas, learned = _formulas(recipe, list(data), posterior), dict[Variable, Learned]()
    else:
        formulas, learned = formulas_of(recipe, data.columns)
    scope = scope_of(formulas, recipe["offset"], data.columns, context, trusted)
    with recording(quiet=True) as said:
        if dropped := int((~kept & ~outside).sum()):
            why = "missing values" + " or a frequency of 0" * bool(survey["frequencies"])
            warn(f"Dropped {dropped:,} of {len(kept):,} rows with {why}.")
        if recipe["rules"] == 1:  # A fit of format 1 may have been saved again in format 2.
            wide = posterior.sizes["term"] >= len(data) and "Intercept" in posterior["term"]
            recipe["misread"] = _store_misread(formulas, learned, data, scope, wide)
        frame = frame_of(recipe, rows, formulas, learned, scope)
        if frame.survey.strata and frame.survey.clusters:
            frame = _nested(frame)
    if version == 1:
        recipe["priors"] = _given_priors(recipe["priors"])
        quantiles = np.ravel(arguments.get("quantile", 0.5))
        recipe["default_priors"] = [default_priors(recipe, frame, p) for p in quantiles]
        groups = groups | {"posterior": _completed(groups, recipe["priors"])}
    return Saved(frame, recipe | {"cautions": None, "said": said}, groups)


def cautions(saved: Saved, check: Callable[[], None]) -> list[Any]:
    """Formats 1 and 2 kept no warnings, so those that the stored rows can show are found again.

    `check` runs the checks of a new model. A formula that may have been misread is warned of.
    """
    frame, recipe, formula = saved.frame, saved.recipe, saved.recipe["formula"]
    refusal: ValueError | None = None
    with recording(quiet=True) as said:
        try:
            check()
        except InputError as error:
            warn(Message("A new model of these data would be refused. ", refusal := error))
    if "misread" not in recipe:
        return [*recipe["said"], *said]
    # A column that the formula takes out of its dot was not saved.
    named = (k for k in Sum(frame.formulas.text.regressors, ()).tokens if isinstance(k, Variable))
    absent = {k.label: 0.0 for k in named if k.kind == "column" and k.label not in frame.frame}
    data, scope = frame.frame.assign(**absent).reset_index(drop=True), frame.scope
    options = {"context": scope.context, "cluster": list(frame.survey.clusters) or None}
    try:
        with recording(quiet=True):
            prepare(formula, data, options, frame.limits, frame.offset_name, scope.trusted)
    except ValueError as error:
        refusal = error
    if refusal or recipe["misread"]:
        wrong = f"It computed {listed(recipe['misread'])} wrongly, which has no value at new rows."
        doubt = (
            f"The fit of {formula!r} opens with the numbers that an earlier release "
            "gave, but that formula may not have meant what was intended. "
        )
        warn(Message(doubt, *(("It would now be refused: ", refusal) if refusal else [wrong])))
    return [*recipe["said"], *said]
