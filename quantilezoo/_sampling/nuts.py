"""Chains of PyMC's NUTS."""

import threading

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.blocking import DictToArrayBijection
from pymc.model.core import ValueGradFunction
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiagAdapt

from quantilezoo._compat import start_chain
from quantilezoo._parts.regression import Regression
from quantilezoo._sampling.graphs import nuts_model
from quantilezoo._sampling.runners import Runner, StepRunner
from quantilezoo.custom_steps.internal import Point, Stats

#: The iterations of our own sampler that give NUTS its start, where it needs that.
_SETTLING = 40
#: PyMC's name for each statistic, and the one that ArviZ expects.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "model_logp": "lp",
    "step_size": "step_size",
    "depth": "tree_depth",
    "tree_size": "n_steps",
    "mean_tree_accept": "acceptance_rate",
}


class _CompiledModel:
    """The model for NUTS, with the maps between its free variables and the parameters."""

    def __init__(self, r: Regression) -> None:
        self.model = model = nuts_model(r)
        self.names = [*r.parameters, *(n for part in r.parts[::-1] for n in part.nuts_outputs)]
        self.natural = model.compile_fn(
            model.replace_rvs_by_values([model[name] for name in self.names]),
            inputs=model.value_vars,
            on_unused_input="ignore",
            mode="FAST_COMPILE",
        )
        self.gradient: ValueGradFunction | None = None

    def transformed(self, values: Point) -> Point:
        point = {}
        for variable in self.model.free_RVs:
            value, transform = values[variable.name], self.model.rvs_to_transforms[variable]
            if transform is not None:
                forward = transform.forward(
                    pt.constant(value, dtype="float64"), *variable.owner.inputs
                )
                value = forward.eval(mode="FAST_COMPILE")
            point[self.model.rvs_to_values[variable].name] = np.asarray(value, dtype=float)
        return point


class NutsRunner(Runner):
    def __init__(self, regression: Regression) -> None:
        super().__init__(regression.condensed())
        self._compiled: dict[int, _CompiledModel] = {}

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_compiled": {}}

    @property
    def compiled(self) -> _CompiledModel:
        """One for each thread: a PyTensor function is not safe to share."""
        if (thread := threading.get_ident()) not in self._compiled:
            self._compiled[thread] = _CompiledModel(self.regression)
        return self._compiled[thread]

    def _settled(self, rng: np.random.Generator, chain: int) -> Point:
        """A start after some iterations of "auto".

        From a poorer one, NUTS may get stuck far away, as where the instruments explain nothing.
        """
        step, point = StepRunner(self.regression, "auto").begin(rng, chain)
        start_chain(step, rng, _SETTLING, 0)
        for _ in range(_SETTLING):
            point = step.step(point)[0]
        return point

    def _start(self, rng: np.random.Generator, chain: int) -> tuple[Point, np.ndarray]:
        """The first point, and a guess at each coordinate's variance."""
        r, dispersed = self.regression, self.posterior.dispersed(rng, chain)
        if any(part.traps_nuts for part in r.parts):
            dispersed = self._settled(rng, chain)
        values: Point = {}
        narrow: set[str] = set()  # The rows pin these down, and they are not whitened.
        for name, each in r.parameters.items():
            values |= (own := each.nuts_start(dispersed[name]))
            narrow.update(() if each.whitened else own)
        for part in reversed(r.parts):
            values |= part.nuts_start(dispersed, rng)
        variances = [
            np.full(np.size(values[v.name]), min(1.0, 20 / r.total) if v.name in narrow else 1.0)
            for v in self.compiled.model.free_RVs
        ]
        return self.compiled.transformed(values), np.concatenate(variances)

    def begin(self, rng: np.random.Generator, chain: int) -> tuple[pm.NUTS, Point]:
        compiled, (point, variances) = self.compiled, self._start(rng, chain)
        if compiled.gradient is None:
            compiled.gradient = compiled.model.logp_dlogp_function(
                ravel_inputs=True, initial_point=point
            )
            compiled.gradient.trust_input = True
        start = DictToArrayBijection.map(point).data
        step = pm.NUTS(
            model=compiled.model,
            initial_point=point,
            logp_dlogp_func=compiled.gradient,
            potential=QuadPotentialDiagAdapt(len(start), start, variances, 1),
            target_accept=max(part.target_accept for part in self.regression.parts),
        )
        return step, point

    def recorded(self, point: Point, rng: np.random.Generator) -> Point:
        found = dict(zip(self.compiled.names, self.compiled.natural(point), strict=True))
        for part in self.regression.parts:
            found |= part.after_nuts(self.regression, found, rng)
        return found

    def statistics(self, stats: list[Stats]) -> Stats:
        return {ours: stats[0][theirs] for theirs, ours in _STATISTICS.items()}
