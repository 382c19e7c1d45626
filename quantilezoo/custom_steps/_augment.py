"""The asymmetric Laplace likelihood as a normal mixture, for a user's own model."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.pytensorf import rvs_in_graph
from pytensor.graph.basic import Variable

from quantilezoo.custom_steps._model_density import INTERPRETED
from quantilezoo.custom_steps._weights import GIGWeights

#: The open interval in which each argument must lie, and the same in words.
_RANGES = {
    "observed": (-np.inf, np.inf, "finite"),
    "mu": (-np.inf, np.inf, "finite"),
    "sigma": (0, np.inf, "positive and finite"),
    "quantile": (0, 1, "strictly between 0 and 1"),
}


@dataclass(kw_only=True, eq=False, repr=False)
class AugmentedWeights(GIGWeights):
    """The step that `augment` returns. Given it, ``response ~ Normal(mu, precision ** -0.5)``."""

    response: Variable
    precision: Variable


def _as_tensor(argument: str, value: ArrayLike | Variable) -> Variable:
    if isinstance(value, Variable):
        return value.astype("float64")
    try:
        return pt.constant(np.ma.filled(np.ma.asarray(value, dtype=float), np.nan))
    except (TypeError, ValueError):
        kinds = "a number, an array of numbers or a PyTensor expression"
        raise TypeError(f"{argument} must be {kinds}, not this {type(value).__name__}.") from None


def _check(tensors: dict[str, Variable], model: pm.Model) -> None:
    """Refuse shapes that do not suit the data, and fixed values that are out of range."""
    if rvs_in_graph(tensors["observed"]):
        raise TypeError("observed must be an array or pm.Data, and not depend on a variable.")
    graphs, inputs = model.replace_rvs_by_values([*tensors.values()]), model.value_vars
    function = model.compile_fn(graphs, inputs=inputs, on_unused_input="ignore", mode=INTERPRETED)
    values = dict(zip(tensors, function(model.initial_point(0)), strict=True))
    rows = values["observed"].shape
    for argument, value in values.items():
        if value.ndim > len(rows) or any(
            own not in (1, size) for own, size in zip(value.shape[::-1], rows[::-1], strict=False)
        ):
            raise ValueError(f"{argument} has the shape {value.shape}, but observed has {rows}.")
        low, high, words = _RANGES[argument]
        outside = np.argwhere(~((value > low) & (value < high)))
        # The user may start the chains elsewhere, so what depends on a variable is not judged.
        if len(outside) and not rvs_in_graph(tensors[argument]):
            where = f" at the position {outside[0].tolist()}" if value.ndim else ""
            raise ValueError(f"{argument} must be {words}, but is {value[*outside[0]]}{where}.")


def augment(
    name: str,
    mu: ArrayLike | Variable,
    sigma: ArrayLike | Variable,
    quantile: ArrayLike | Variable,
    observed: ArrayLike | Variable,
) -> AugmentedWeights:
    """Add an asymmetric Laplace likelihood to the current model, as a mixture of normal laws.

    With p for the quantile, the model gains two variables (Kozumi and Kobayashi, 2011)::

        <name>_weights ~ Exponential(scale=sigma)
        <name> ~ Normal(mu + (1 - 2p) / (p (1 - p)) * weights, sqrt(2 sigma weights / (p (1 - p))))

    The other variables have the same posterior as under
    ``AsymmetricLaplace(name, mu, sigma, quantile, observed=observed)``.

    Parameters
    ----------
    name : str
        The name of the observed variable.
    mu, sigma, quantile : number, array or PyTensor expression
        The location, the scale, and the probability below the location. Each must broadcast to
        the shape of `observed`.
    observed : array or pm.Data
        The response, with no missing values.

    Returns
    -------
    GIGWeights
        The step that draws the weights. It has two more attributes, `response` and `precision`,
        which are the inputs of those names that `GaussianCoefficients` needs if `mu` is linear.

    Notes
    -----
    `pm.sample` gives NUTS the variables that have no step. That is valid, but a weight near zero
    makes the conditional law of `mu` very narrow, so NUTS diverges now and then if it moves `mu`.

    Name the variables to keep in `pm.sample`'s ``var_names``, and leave the weights out. There is
    one for each row, and stored weights would pull posterior predictive draws towards the data.

    Examples
    --------
    >>> import pymc as pm
    >>> from quantilezoo.custom_steps import GaussianCoefficients
    >>> x = np.column_stack([np.ones(4), [0, 1, 2, 3]])
    >>> with pm.Model() as model:
    ...     beta = pm.Normal("beta", 0, 10, shape=2)
    ...     weights = augment("y", x @ beta, 0.5, 0.25, observed=[0.1, 1.4, 1.9, 3.3])
    ...     given = {"response": weights.response, "precision": weights.precision}
    ...     steps = [weights, GaussianCoefficients(beta, design=x, prior_precision=0.01, **given)]
    >>> [each.name for each in model.basic_RVs]
    ['beta', 'y_weights', 'y']
    """
    model = pm.modelcontext(None)
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, not {type(name).__name__}.")
    for each in (name, f"{name}_weights"):
        if model.name_for(each) in model.named_vars:
            raise ValueError(f"The model already has a variable {each!r}. Choose another name.")
    given = {"observed": observed, "mu": mu, "sigma": sigma, "quantile": quantile}
    tensors = {argument: _as_tensor(argument, value) for argument, value in given.items()}
    _check(tensors, model)

    y, location, scale, p = tensors.values()
    weights = pm.Exponential(f"{name}_weights", scale=scale, shape=y.shape)
    shift, variance = (1 - 2 * p) / (p * (1 - p)) * weights, 2 * scale * weights / (p * (1 - p))
    data = observed if isinstance(observed, Variable) else y.data
    pm.Normal(name, location + shift, pt.sqrt(variance), observed=data)
    law = {"residual": y - location, "sigma": scale, "quantile": p}
    return AugmentedWeights(weights, **law, response=y - shift, precision=1 / variance)
