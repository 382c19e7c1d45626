"""First stages whose scale differs by row, with a Dirichlet process as the scales' law.

The prior on `phi` is the process's base measure. In its stick-breaking form each *stick* is a
component with a weight and a scale, and a row's *label* is the number of its stick. Our own steps
need no truncation. NUTS, and the measure that a fit stores, have a fixed number of sticks.
"""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from quantilezoo._messages import Argument, InputError
from quantilezoo._numerics.rows import Draws, Rows, evenly_spaced
from quantilezoo._numerics.t_mixture import log_sum_exp
from quantilezoo._parts.approximation import Approximation
from quantilezoo._parts.first_stages import mixing_measure
from quantilezoo._parts.first_stages.al import ALStage
from quantilezoo._parts.first_stages.mixing_measure import COMPONENTS
from quantilezoo._parts.first_stages.sn import SNStage
from quantilezoo._parts.first_stages.two_piece import TwoPiece
from quantilezoo._parts.graph import Graph, Tensor, dimension
from quantilezoo._parts.parameters import Parameter
from quantilezoo._parts.prior_choice import PriorChoice
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.reported import Reported
from quantilezoo._parts.updates import Latent, Update
from quantilezoo.custom_steps import DirichletProcessScales
from quantilezoo.custom_steps._kernels.leading_sticks import LEADING
from quantilezoo.custom_steps.internal import ExposedDirichletProcess, Point
from quantilezoo.priors import Gamma, InverseGamma

_MEASURES_AVERAGED = 50


class _HeldWidths:
    """The likelihood given each cluster's width, which is one over its density at zero.

    The data fix a width much better than a scale, so the scales are made to move with alpha. If the
    point has the weights of the first few sticks, the labels among those are summed out. Any other
    label is held.
    """

    def __init__(self, stage: "Mixture", r: Regression, point: Point) -> None:
        self.stage, self.regression = stage, r
        unit, labels = stage.unit_scale(point["alpha"]), point["labels"]
        self.relative = {k: point[k] / unit for k in ("scales", "leading_scales") if k in point}
        self.weights = point.get("leading_weights", np.zeros(0))
        held = labels >= len(self.weights)
        own = self.relative["scales"][held]
        self.summed_rows = r.rows.having(count=1.0 - held)
        self.held_rows = r.rows[held].having(
            count=np.ones(len(own)), held=np.c_[r.rows.d[held], 1 / own]
        )
        atoms = own[np.unique(labels[held], return_index=True)[1]]
        self.atoms = np.append(atoms, self.relative.get("leading_scales", []))

    def given(self, point: Point) -> "_HeldWidths":
        return _HeldWidths(self.stage, self.regression, point)

    def log_likelihood(self, draws: Draws) -> np.ndarray:
        """With the base measure's density of the log scales, and up to a constant."""
        unit, base = self.stage.unit_scale(draws["alpha"]), self.stage.scale_prior
        total = -len(self.atoms) * base.alpha * np.log(unit)
        total -= base.beta * (1 / self.atoms).sum() / unit
        if len(self.held_rows):
            total += self.regression.log_likelihood(draws, self.held_rows)
        if len(self.weights):
            measure = {
                "mixture_weight": self.weights[None].repeat(len(unit), axis=0),
                "mixture_scale": np.outer(unit, self.relative["leading_scales"]),
            }
            total += self.regression.log_likelihood(draws | measure, self.summed_rows)
        return total

    def following(self, draws: Draws) -> Draws:
        unit = self.stage.unit_scale(draws["alpha"])
        return {name: np.outer(unit, values) for name, values in self.relative.items()}


class Mixture(TwoPiece):
    """Mixed into the first stage that gives each component's law."""

    title, target_accept = "a Dirichlet-process first stage", 0.9
    scale, by_row = "scales", ("labels", "scales")
    measure = "mixture_weight", "mixture_scale"
    nuts_outputs = "concentration", "stick_breaks", "stick_scales", *measure
    dims = {
        **ALStage.dims,
        **dict.fromkeys(["labels", "scales"], "row"),
        **dict.fromkeys([*measure, "stick_scales"], "component"),
        "stick_breaks": "stick",
    }

    def declare_scale(self, priors: PriorChoice) -> list[Parameter]:
        self.scale_prior = priors.scalar("phi", InverseGamma(2.0, self.guessed_scale))
        return []

    def declare(self, r: Regression, priors: PriorChoice) -> list[Parameter]:
        if "weight" in r.rows:
            raise InputError(
                Argument("weights"),
                f" cannot go with {self.title}, which groups whole rows by their scale. Use ",
                Argument("first_stage"),
                " 'al', 'sn' or 'aep'. Counts of identical rows can be given as ",
                Argument("frequencies", ""),
                ".",
            )
        found = super().declare(r, priors)
        self.concentration = priors.scalar("concentration", Gamma(2.0, 2.0))
        return found

    def seen(self, rows: Rows) -> np.ndarray:
        """For rows whose cluster is held, it also has one over the cluster's width."""
        return vars(rows).get("held", rows.d)

    def log_prob(self, y: np.ndarray, mu: np.ndarray, draws: Draws) -> np.ndarray:
        if y.ndim == 1:
            return self.log_density(-mu, draws)
        alpha = draws["alpha"][:, None]
        _, inverse_width = y.T
        return -self.loss(-mu, alpha) * inverse_width / self.unit_scale(alpha)

    def log_density(self, error: np.ndarray, draws: Draws) -> np.ndarray:
        alpha = draws["alpha"][:, None]
        loss, unit = self.loss(error, alpha), self.unit_scale(alpha)
        weights, scales = (draws[name].T[..., None] for name in self.measure)
        each = loss * (-1 / scales)
        each += np.log(weights) + self.power * np.log(unit / scales)
        return log_sum_exp(each)

    def conditioned(self, r: Regression) -> _HeldWidths:
        """The likelihood given the clusters. It has a single cluster until it is given a point."""
        one = {
            "labels": np.zeros(len(r.rows), int),
            "scales": np.full(len(r.rows), self.guessed_scale),
        }
        return _HeldWidths(self, r, one | {"alpha": np.array(0.5)})

    # The sweep.

    def latents(self, r: Regression, auto: bool) -> dict[str, Latent]:
        # Under "auto" the labels among the first few sticks are summed out, so they are auxiliary.
        # `conditioned` and this part's step read only the labels of the rows beyond those sticks.
        found = super().latents(r, auto) | {
            "labels": Latent(np.zeros(len(r.rows), int), persists=not auto),
            "concentration": Latent(np.array(1.0), persists=True, stored=True),
            "scales": Latent(np.full(len(r.rows), self.guessed_scale), persists=not auto),
        }
        if auto:
            found["leading_weights"] = Latent(np.full(LEADING, 1 / (LEADING + 1)), persists=True)
            found["leading_scales"] = Latent(np.ones(LEADING), persists=True)
        return found

    def dispersed_start(self, r: Regression, point: Point, rng: np.random.Generator) -> Point:
        found = {"concentration": np.array(rng.lognormal(0, 0.7))}
        found["labels"] = rng.integers(rng.integers(1, 6), size=len(r.rows))
        if "leading_scales" in point:
            found["leading_scales"] = np.full(LEADING, point["scales"][0])
        return found

    def scale_update(self, rows: Rows, model: pm.Model, auto: bool) -> Update:
        leading = ["leading_weights", "leading_scales"] * auto
        step = (ExposedDirichletProcess if leading else DirichletProcessScales)(
            [model[name] for name in ("labels", "scales", "concentration", *leading)],
            loss=partial(self.loss_at, rows),
            power=self.power,
            base=(self.scale_prior.alpha, self.scale_prior.beta),
            concentration_prior=(self.concentration.alpha, self.concentration.beta),
            scans=8,
        )
        return Update(step, always=True)

    def marginal_updates(
        self, r: Regression, model: pm.Model, shared: Approximation, auto: bool
    ) -> list[Update]:
        return [self.scale_update(r.rows, model, auto)]

    def recorded(self, point: Point, rng: np.random.Generator) -> Point:
        return mixing_measure.drawn_measure(point, self.scale_prior, rng)

    # PyMC.

    def _add_measure(self) -> tuple[Tensor, Tensor]:
        """Add the mixing measure by truncated stick-breaking. Returns log weights and scales."""
        base, prior = self.scale_prior, self.concentration
        concentration = pm.Gamma("concentration", prior.alpha, prior.beta)
        # What a Beta(1, a) stick leaves is exp(-E / a). Sampling E avoids a funnel in a.
        log_left = -pm.Exponential("stick_breaks", 1.0, shape=COMPONENTS - 1) / concentration
        log_before = pt.concatenate([[0.0], pt.cumsum(log_left)])
        log_weights = log_before + pt.concatenate([pt.log1mexp(log_left), [0.0]])
        pm.Deterministic("mixture_weight", pt.exp(log_weights), dims="component")
        scales = pm.InverseGamma("stick_scales", base.alpha, base.beta, shape=COMPONENTS)
        pm.Deterministic("mixture_scale", scales, dims="component")
        return log_weights, scales

    def observe(self, r: Regression, graph: Graph) -> None:
        def logp(d: Tensor, logs: Tensor, scales: Tensor, mu: Tensor, alpha: Tensor) -> Tensor:
            components = self.distribution(mu[:, None], scales, {"alpha": alpha}).dist()
            return pt.logsumexp(logs + pm.logp(components, d[:, None]), axis=1)

        def draw(logs: Tensor, scales: Tensor, mu: Tensor, alpha: Tensor, size: Tensor) -> Tensor:
            labels = pm.Categorical.dist(p=pt.exp(logs), size=size)
            return self.distribution(mu, scales[labels], {"alpha": alpha}).dist(size=size)

        pm.modelcontext(None).add_coord("component", range(COMPONENTS))
        given = *self._add_measure(), self.location(r, graph), graph.values["alpha"]
        if graph.nuts:
            pm.Potential("d", logp(r.rows.d, *given))
        else:
            form = {"signature": "(k),(k),(),()->()", "class_name": "ScaleMixture"}
            seen = {"observed": r.rows.d, "dims": dimension("row")}
            pm.CustomDist("d", *given, dist=draw, logp=logp, **form, **seen)

    def nuts_start(self, start: Point, rng: np.random.Generator) -> Point:
        return {
            "concentration": np.array(rng.lognormal(0, 0.5)),
            "stick_breaks": rng.lognormal(0, 0.5, COMPONENTS - 1),
            "stick_scales": start["scales"][0] * rng.lognormal(0, 0.3, COMPONENTS),
        }

    def after_nuts(self, r: Regression, point: Point, rng: np.random.Generator) -> Point:
        """Draw the labels that NUTS summed out, and count the distinct ones."""
        weights, scales = (point[name] for name in self.measure)
        with np.errstate(divide="ignore"):
            odds = np.log(weights) - self.power * np.log(scales)
        odds = odds - self.loss_at(r.rows, point)[:, None] / scales
        labels = (odds + rng.gumbel(size=odds.shape)).argmax(axis=1)
        return {"n_clusters": np.array(len(np.unique(labels)))}

    def add_scale(self, r: Regression, graph: Graph) -> Tensor:
        """The partition's law, and the base measure once for each cluster."""
        size, base, prior = len(r.rows), self.scale_prior, self.concentration
        concentration = pm.Gamma("concentration", prior.alpha, prior.beta, default_transform=None)
        labels = pm.DiscreteUniform("labels", 0, size - 1, shape=size)
        scales = pm.HalfFlat("scales", shape=size, default_transform=None)
        sizes = pt.inc_subtensor(pt.zeros(size)[labels], 1.0)[labels]
        each = pt.log(concentration) + pt.gammaln(sizes)
        each += pm.logp(pm.InverseGamma.dist(base.alpha, base.beta), scales)
        log_factor = pt.gammaln(concentration) - pt.gammaln(concentration + size)
        pm.Potential("partition", log_factor + (each / sizes).sum())
        return scales

    # The results.

    def reported(self) -> list[Reported]:
        own = Reported("concentration", smooth=False, first_stage=True)
        return [*super().reported(), own, own._replace(name="n_clusters", discrete=True)]

    def mean_measure(self, draws: Draws) -> Draws:
        which = evenly_spaced(len(draws["alpha"]), _MEASURES_AVERAGED)
        weights, scales = (draws[name][which].reshape(1, -1) for name in self.measure)
        return {"mixture_weight": weights / len(which), "mixture_scale": scales}


class ALMixture(Mixture, ALStage):
    law = "Dirichlet-process mixture of asymmetric Laplace scales"


class SNMixture(Mixture, SNStage):
    law = "Dirichlet-process mixture of two-piece normal scales"
