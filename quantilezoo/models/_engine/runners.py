"""Each sampler behind one interface: make a chain's step and start, and read its draws."""

import threading
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.blocking import DictToArrayBijection
from pymc.step_methods import CompoundStep
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiagAdapt

from quantilezoo._numerics.rows import Draws
from quantilezoo.custom_steps._base import Point
from quantilezoo.models._engine import mixing_measure
from quantilezoo.models._engine.nuts_graph import nuts_model
from quantilezoo.models._engine.posterior import Posterior, posterior_of
from quantilezoo.models._engine.sweep import build_steps
from quantilezoo.models._engine.variables import latent_start, scatter
from quantilezoo.models._parts.first_stage import COMPONENTS
from quantilezoo.models._parts.regression import Regression

_NUTS_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "model_logp": "lp",
    "step_size": "step_size",
    "depth": "tree_depth",
    "tree_size": "n_steps",
    "mean_tree_accept": "acceptance_rate",
}


class Runner:
    """Holds what a regression's chains share, made on first use in whichever process needs it."""

    def __init__(self, regression: Regression, sampler: str, keep_latent: bool = False) -> None:
        self.regression, self.sampler, self.keep_latent = regression, sampler, keep_latent
        self._posterior: Posterior | None = None

    @property
    def posterior(self) -> Posterior:
        if self._posterior is None:
            self._posterior = posterior_of(self.regression)
        return self._posterior

    def begin(self, rng: np.random.Generator, chain: int) -> tuple[Any, Point]:
        raise NotImplementedError

    def stored(self, point: Point) -> Point:
        raise NotImplementedError

    def statistics(self, stats: list[dict[str, Any]]) -> dict[str, Any]:
        raise NotImplementedError

    def finish(self, draws: Draws, rng: np.random.Generator) -> None:
        """Add to a chain's draws whatever is made from them afterwards."""


class SweepRunner(Runner):
    def __init__(self, regression: Regression, sampler: str, keep_latent: bool = False) -> None:
        super().__init__(regression, sampler, keep_latent)
        latent = {} if sampler == "metropolis" else latent_start(regression, sampler)
        kept = {
            n: v.size
            for n, v in latent.items()
            if (keep_latent and n not in ("expansion", "corrected"))
            or n in ("inclusion", "concentration")
        }
        self.names = [*regression.shapes, *kept]
        self.latent_size = sum(kept.values())

    def begin(self, rng: np.random.Generator, chain: int) -> tuple[Any, Point]:
        r = self.regression
        latent = {} if self.sampler == "metropolis" else latent_start(r, self.sampler)
        point = scatter(r, latent | self.posterior.dispersed(rng, chain), rng)
        # The steps take only names from their model. Building the full augmented graph would
        # cost more than a small fit does.
        with pm.Model(model=None) as model:
            for name, value in point.items():
                pm.Flat(name, shape=np.shape(value))
        step = build_steps(model, self.posterior, self.sampler)
        # A skipped sweep would leave the stored latent variables behind the parameters.
        return CompoundStep(step.methods) if self.keep_latent else step, point

    def stored(self, point: Point) -> Point:
        found = {name: point[name] for name in self.names}
        return found | mixing_measure.clusters_of(point) if "labels" in point else found

    def statistics(self, stats: list[dict[str, Any]]) -> dict[str, Any]:
        return {name: value for some in stats for name, value in some.items()}

    def finish(self, draws: Draws, rng: np.random.Generator) -> None:
        if self.regression.mixture:
            mixing_measure.complete_measure(self.regression, draws, rng)
        if (shrinkage := self.regression.shrinkage) is not None and shrinkage.selects:
            draws["inclusion_rate"] = shrinkage.draw_rate(draws["inclusion"], rng)


class _CompiledModel:
    def __init__(self, posterior: Posterior) -> None:
        r = posterior.regression
        self.model = model = nuts_model(r, posterior.map.whitenings)
        extras = ("inclusion", "inclusion_rate", "concentration", "mixture_weight", "mixture_scale")
        self.names = [*r.shapes, *(name for name in extras if name in model.named_vars)]
        self.natural = model.compile_fn(
            model.replace_rvs_by_values([model[name] for name in self.names]),
            inputs=model.value_vars,
            on_unused_input="ignore",
            mode="FAST_COMPILE",
        )
        self.gradient: Any = None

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
    latent_size = 0

    def __init__(self, regression: Regression, sampler: str, keep_latent: bool = False) -> None:
        super().__init__(regression, sampler, keep_latent)
        self._compiled: dict[int, _CompiledModel] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_compiled": {}}

    @property
    def compiled(self) -> _CompiledModel:
        """One for each thread: a PyTensor function is not safe to share."""
        if (thread := threading.get_ident()) not in self._compiled:
            self._compiled[thread] = _CompiledModel(self.posterior)
        return self._compiled[thread]

    def _start(self, rng: np.random.Generator, chain: int) -> Point:
        r, values = self.regression, self.posterior.dispersed(rng, chain)
        for name, whitening in self.posterior.map.whitenings.items():
            values[f"{name}_white"] = whitening.encode(values[name])
        if "sigma2" in r.priors:
            values["sigma2"] = values["sigma"] ** 2
        if "gamma" in values:
            values["gamma_place"] = (values["gamma"] - r.law.bounds[0]) / np.ptp(r.law.bounds)
        if r.selects:
            values["inclusion_rate"] = np.array(rng.uniform(0.2, 0.8))
        if r.mixture:
            values["concentration"] = np.array(rng.lognormal(0, 0.5))
            values["stick_breaks"] = rng.lognormal(0, 0.5, COMPONENTS - 1)
            values["stick_scales"] = values["scales"][0] * rng.lognormal(0, 0.3, COMPONENTS)
        return self.compiled.transformed(values)

    def begin(self, rng: np.random.Generator, chain: int) -> tuple[Any, Point]:
        compiled, point = self.compiled, self._start(rng, chain)
        if compiled.gradient is None:
            compiled.gradient = compiled.model.logp_dlogp_function(
                ravel_inputs=True, initial_point=point
            )
            compiled.gradient.trust_input = True
        # Whitened coefficients have unit size. The other parameters' shrinks with the rows.
        rest = min(1.0, 20 / len(self.regression.rows))
        wide = ("_white", "stick_breaks", "stick_scales", "concentration", "inclusion_rate")
        variances = [
            np.full(v.size, 1.0 if any(w in n for w in wide) else rest) for n, v in point.items()
        ]
        start = DictToArrayBijection.map(point).data
        step = pm.NUTS(
            model=compiled.model,
            initial_point=point,
            logp_dlogp_func=compiled.gradient,
            potential=QuadPotentialDiagAdapt(len(start), start, np.concatenate(variances), 1),
            target_accept=0.9
            if self.regression.mixture or "gamma" in self.regression.shapes
            else 0.8,
        )
        return step, point

    def stored(self, point: Point) -> Point:
        return dict(zip(self.compiled.names, self.compiled.natural(point), strict=True))

    def statistics(self, stats: list[dict[str, Any]]) -> dict[str, Any]:
        return {ours: stats[0][theirs] for theirs, ours in _NUTS_STATISTICS.items()}

    def finish(self, draws: Draws, rng: np.random.Generator) -> None:
        if self.regression.mixture:
            draws["n_clusters"] = mixing_measure.count_clusters(self.regression, draws, rng)
