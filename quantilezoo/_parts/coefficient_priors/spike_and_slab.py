"""Variable selection: a wide and a narrow Student's t, and indicators (Korobilis, 2017)."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import logodds
from scipy.linalg import eigvalsh_tridiagonal
from scipy.special import log_softmax

from quantilezoo._limits import require_memory
from quantilezoo._numerics.cholesky import solve_iteratively
from quantilezoo._parts.approximation import Approximation, fitted_quadratic
from quantilezoo._parts.coefficient_priors.normal_inverse_gamma import log_student
from quantilezoo._parts.coefficient_priors.scale_mixture import ScaleMixture
from quantilezoo._parts.density import State
from quantilezoo._parts.graph import Graph, Tensor, TensorLike, dimension, doubles
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.reported import Reported
from quantilezoo._parts.updates import Latent, Update
from quantilezoo.custom_steps import InverseGammaScale
from quantilezoo.custom_steps.internal import (
    IndicatorJumps,
    Input,
    Point,
    SpikeAndSlabCoefficients,
    Step,
)


def rate_quadrature(a: float, b: float, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes and log weights for the Beta prior of the inclusion rate.

    The density of `size` coefficients is a polynomial in the rate, which they integrate exactly.
    SciPy's rule overflows under a tight prior, and its small weights underflow.
    """
    k = np.arange(1, size // 2 + 1)
    total = a + b + 2 * k
    even = k * (b + k - 1) / ((total - 2) * (total - 1))
    odd = np.append(a / (a + b), (a + k) * (a + b + k - 1) / ((total - 1) * total))
    nodes = eigvalsh_tridiagonal(odd + np.append(0, even), np.sqrt(odd[:-1] * even))
    gaps = abs(nodes[:, None] - nodes) + np.eye(len(nodes))
    return nodes, log_softmax(-np.log(nodes * (1 - nodes)) - 2 * np.log(gaps).sum(axis=1))


class _Unshrunk:
    """The coefficients' log posterior without the spike and the slab, for the indicators' step.

    Group effects and smooths have no coordinates here. They follow the other coefficients by their
    approximate conditional mean.
    """

    def __init__(self, shared: Approximation) -> None:
        self.density = density = shared.density
        self.needs, self.points = density.needs, shared.points
        # The effects come last, and the first coefficient that their prior covers marks where.
        self.size = min(
            (each.entries[:, 0].min() for each in density.hyperpriors), default=density.size
        )
        what = f"Selecting among {self.size:,} terms"
        require_memory(8.0 * self.size * density.size, what, "Use another prior.")
        #: 1 at the weights of the effects' prior, and 0 at those of the spike and the slab.
        self.others = np.zeros(max(span.stop for span in density.spans.values()))
        for each in density.hyperpriors:
            self.others[density.spans[each]] = 1.0

    def coordinates(self, point: Point) -> np.ndarray:
        return self.density.state(point).coefficients[: self.size]

    def values(self, b: np.ndarray, point: Point) -> Point:
        here = self.density.state(point).coefficients
        there = np.append(b, here[self.size :] + self.following @ (b - here[: self.size]))
        return self.density.values(State(there, self.density.predictors(there)))

    def log_density(self, point: Point) -> float:
        density, (coefficients, predictors) = self.density, self.density.state(point)
        prior = density.log_prior(coefficients, self.others * density.weights(point))[0]
        return prior + density.log_rows(predictors, point).sum()

    def approximated(self, points: list[Point]) -> tuple[np.ndarray, np.ndarray]:
        density, size = self.density, self.size
        whole, linear = fitted_quadratic(density, points)
        weights = self.others * np.median([density.weights(point) for point in points], axis=0)
        whole = whole + density.root.T @ density.root + density.penalty(weights)
        across = whole[size:, :size].toarray()
        self.following = -solve_iteratively(whole[size:, size:], across)
        curvature = whole[:size, :size].toarray() + across.T @ self.following
        return (curvature + curvature.T) / 2, linear[:size] + linear[size:] @ self.following


@dataclass(eq=False)
class SpikeAndSlabPart(ScaleMixture):
    """An excluded term has `c` times the slab's variance. The inclusion rate is Beta(a, b)."""

    title, default_beta, has_mode = "a spike-and-slab prior", 1.0, False
    reads, nuts_outputs = ("variances", "inclusion"), ("inclusion", "inclusion_rate")
    dims = {"inclusion": "term"}

    c: float
    a: float
    b: float

    def log_values(self, values: TensorLike, xp: ModuleType) -> TensorLike:
        """The slab's density alone."""
        return log_student(values, self.shape, self.rate, xp).sum(axis=-1)

    # The sweep.

    def latents(self, r: Regression, auto: bool) -> dict[str, Latent]:
        included = Latent(np.ones(r.rows.x.shape[1], int), persists=True, stored=True)
        return super().latents(r, auto) | {"inclusion": included}

    def dispersed_start(self, r: Regression, point: Point, rng: np.random.Generator) -> Point:
        share = rng.uniform(0.2, 1) * min(0.8, r.total / (4 * len(self.terms)))
        included = np.ones(len(point["beta"]), int)
        included[self.terms] = rng.random(len(self.terms)) < share
        if not r.law.exact_form:  # Approximate proposals would stick at a start far from the data.
            return {"inclusion": included}
        standard = r.basis.inverse @ point["beta"] * np.where(included, 1, np.sqrt(self.c))
        return {"inclusion": included, "beta": r.basis.forward @ standard}

    def variance_step(self, variances: Tensor) -> Step:
        def rate(point: Point) -> np.ndarray:
            narrowing = np.where(point["inclusion"][self.terms], 1, self.c)
            return self.rate + self.standardised(point) ** 2 / narrowing / 2

        return InverseGammaScale(variances, alpha=self.shape + 0.5, beta=rate)

    def gaussian_step(self, model: pm.Model, variables: list[Tensor], **inputs: Input) -> Step:
        return SpikeAndSlabCoefficients(
            [*variables, model["inclusion"]],
            candidates=self.terms,
            spike=float(self.c),
            rate_prior=(float(self.a), float(self.b)),
            **inputs,
        )

    def weights(self, point: Point) -> np.ndarray:
        return super().weights(point) / np.where(point["inclusion"][self.terms], 1, self.c)

    def marginal_updates(
        self, r: Regression, model: pm.Model, shared: Approximation, auto: bool
    ) -> list[Update]:
        step = IndicatorJumps(
            [model[name] for name in (*shared.density.slices, "inclusion")],
            likelihood=_Unshrunk(shared),
            candidates=self.terms,
            slab_precision=super().weights,
            spike=float(self.c),
            rate_prior=(float(self.a), float(self.b)),
        )
        return [
            *super().marginal_updates(r, model, shared, auto),
            Update(step, shared.density.reads),
        ]

    def recorded(self, point: Point, rng: np.random.Generator) -> Point:
        count = point["inclusion"][self.terms].sum()
        return {
            "inclusion_rate": np.array(rng.beta(self.a + count, self.b + len(self.terms) - count))
        }

    # PyMC.

    def _slab_and_spike(self, values: Tensor, rate: Tensor) -> tuple[Tensor, Tensor]:
        """Each value's log density jointly with being included, and with being excluded."""
        slab = pt.log(rate) + log_student(values, self.shape, self.rate, pt)
        return slab, pt.log1p(-rate) + log_student(values, self.shape, self.rate * self.c, pt)

    def _over_rates(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """At each node of the quadrature, its term in the log density, and the log-odds."""
        rates, log_weights = rate_quadrature(self.a, self.b, len(self.terms))
        slab, spike = self._slab_and_spike(values[..., None, :], pt.as_tensor(rates[:, None]))
        return log_weights + pt.logaddexp(slab, spike).sum(axis=-1), slab - spike

    def graph_density(self, beta: Tensor) -> Tensor:
        terms = self._over_rates(self.standardised({"beta": beta}))[0]
        return pt.logsumexp(terms, axis=-1) - np.log(self.units).sum()

    def draw_values(self, batch: tuple[Tensor, ...]) -> Tensor:
        each = (*batch, len(self.terms))
        variances = pm.InverseGamma.dist(*doubles(self.shape, self.rate), size=each)
        rate = pm.Beta.dist(*doubles(self.a, self.b), size=(*batch, 1))
        variances *= pt.switch(pm.Uniform.dist(size=each) < rate, 1.0, self.c)
        return pt.sqrt(variances) * pm.Normal.dist(size=each)

    def _add_rate(self, values: Tensor) -> Tensor:
        """Add the inclusion rate by its law given the coefficients, whose prior is marginal."""
        a, b = doubles(self.a, self.b)

        def draw(values: Tensor, size: Tensor) -> Tensor:
            # The quadrature gives the indicators their exact law, and the rate is conjugate.
            terms, odds = self._over_rates(values)
            odds = odds[pm.Categorical.dist(logit_p=terms, size=size)]
            count = pm.Bernoulli.dist(logit_p=odds).sum(axis=-1)
            return pm.Beta.dist(a + count, b + len(self.terms) - count)

        def logp(rate: Tensor, values: Tensor) -> Tensor:
            given_rate = pt.logaddexp(*self._slab_and_spike(values, rate[..., None])).sum(axis=-1)
            marginal = pt.logsumexp(self._over_rates(values)[0], axis=-1)
            joint = pm.logp(pm.Beta.dist(a, b), rate) + given_rate
            return pt.switch((rate < 0) | (rate > 1), -np.inf, joint - marginal)

        return pm.CustomDist(
            "inclusion_rate",
            values,
            dist=draw,
            logp=logp,
            support_point=lambda rv, *_: pt.full_like(rv, a / (a + b)),
            signature="(k)->()",
            default_transform=logodds,
            class_name="InclusionRate",
        )

    def observe(self, r: Regression, graph: Graph) -> None:
        values = self.standardised(graph.values)
        if graph.nuts:
            rate = pm.Beta("inclusion_rate", self.a, self.b)
            slab, spike = self._slab_and_spike(values, rate)
            pm.Potential("shrinkage", pt.logaddexp(slab, spike).sum() - np.log(self.units).sum())
        else:
            slab, spike = self._slab_and_spike(values, self._add_rate(values))
        always = pt.ones_like(graph.values["beta"])
        chance = pt.set_subtensor(always[self.terms], pt.sigmoid(slab - spike))
        pm.Deterministic("inclusion", chance, dims=dimension("term"))

    def nuts_start(self, start: Point, rng: np.random.Generator) -> Point:
        return {"inclusion_rate": np.array(rng.uniform(0.2, 0.8))}

    def add_variances(self) -> Tensor:
        size = len(self.terms)
        slab = pm.InverseGamma(
            "variances", self.shape, self.rate, shape=size, default_transform=None
        )
        chances = np.ones(len(pm.modelcontext(None).coords["term"]))
        chances[self.terms] = 0.5
        included = pm.Bernoulli("inclusion", chances, dims="term")[self.terms]
        count = included.sum()
        # This is the inclusion rate, integrated out.
        odds = pt.gammaln(self.a + count) + pt.gammaln(self.b + size - count)
        pm.Potential("inclusion_prior", odds)
        return slab * pt.switch(included, 1.0, self.c)

    # The results.

    def reported(self) -> list[Reported]:
        return [Reported("inclusion", self.terms.tolist(), smooth=False, discrete=True)]
