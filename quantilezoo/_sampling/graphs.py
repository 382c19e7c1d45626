"""A regression's three PyMC models: for users, for NUTS, and with the Gibbs sweep's variables."""

from copy import copy

import pymc as pm

from quantilezoo._compat import allow_scalar_coords
from quantilezoo._parts.graph import Graph, Tensor, weigh
from quantilezoo._parts.regression import Regression
from quantilezoo.custom_steps.internal import Point


def _observe(r: Regression, values: dict[str, Tensor], nuts: bool) -> None:
    graph = Graph(r.rows, values, r.link.locations(r.predictors(values, r.rows)), nuts)
    for part in reversed(r.parts):
        part.observe(r, graph)
    for observed in pm.modelcontext(None).observed_RVs:
        weigh(observed, r.rows)


def observed_model(r: Regression) -> pm.Model:
    """The model that users are given. Its free variables are all in a fit's posterior."""
    allow_scalar_coords()
    parameters = dict(r.parameters)
    for name, called in r.law.renamed.items():
        parameters[name] = copy(parameters[name])
        parameters[name].name = called
    with pm.Model(coords=r.coords | {"row": range(len(r.rows))}, model=None) as model:
        _observe(r, {n: p.variable(transformed=True) for n, p in parameters.items()}, nuts=False)
    return model


def nuts_model(r: Regression) -> pm.Model:
    """The same posterior, in the variables that suit NUTS."""
    with pm.Model(model=None) as model:
        _observe(r, {n: p.nuts_variable() for n, p in r.parameters.items()}, nuts=True)
    return model


def augmented_model(r: Regression, start: Point) -> pm.Model:
    """The joint law that the Gibbs sweep leaves invariant. It has a positive density at `start`."""
    with pm.Model(coords=r.coords, model=None) as model:
        values = {name: each.variable(transformed=False) for name, each in r.parameters.items()}
        graph = Graph(r.rows, values, r.link.locations(r.predictors(values, r.rows)))
        for part in reversed(r.parts):
            part.augment(r, graph)
    for variable in model.free_RVs:
        model.set_initval(variable, start[variable.name])
    return model
