"""What group effects and smooths share: a normal prior whose sds and correlations are learned."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import count
from typing import ClassVar, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from scipy import sparse

from quantilezoo._numerics.cholesky import solve_iteratively
from quantilezoo._numerics.correlations import (
    Triangle,
    cholesky_of,
    correlated,
    decorrelated,
    pairs_of,
)
from quantilezoo._numerics.design import Design, cross
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.density import Density
from quantilezoo._parts.first_stages.base import FirstStage
from quantilezoo._parts.graph import Graph, Tensor, TensorLike, dimension
from quantilezoo._parts.normal_prior import NormalPrior
from quantilezoo._parts.parameters import Correlations, Deviations, Parameter, Term
from quantilezoo._parts.prior_choice import PriorChoice
from quantilezoo._parts.regression import Part, Regression
from quantilezoo._parts.reported import Reported
from quantilezoo._parts.terms.blocks import Correlated, CorrelatedBlocks, EffectColumn, EffectsPrior
from quantilezoo.custom_steps.internal import Point
from quantilezoo.priors import LKJ, HalfStudentT

#: What a name begins with, by stage.
PREFIXES = "", "first_stage_"


class _StandardColumn(NamedTuple):
    """A column's effects, standardised given the earlier columns of their block, and their sd."""

    column: EffectColumn
    z: TensorLike
    sd: TensorLike


class Hierarchy(Part, ABC):
    """Effects with a normal prior of unknown sds, in one stage or in both.

    Effects that share an sd are a *column*, such as the schools' intercepts, and correlated columns
    are a *block*. Stage 0 is the response's regression, and stage 1 is a first stage. The effects'
    design is the array of the rows that has their name.
    """

    #: The names of the effects, their sds and their correlations, and of each one's dimension.
    effect: ClassVar[str]
    effect_dim: ClassVar[str]
    sd: ClassVar[str]
    sd_dim: ClassVar[str]
    correlation, correlation_dim = "group_correlation", "group_pair"
    #: Whether the effects are levels of factors, and so may be very many.
    by_level: ClassVar[bool]
    target_accept, has_mode = 0.9, False

    def __init__(self, blocks: Sequence[Correlated]) -> None:
        self.blocks = CorrelatedBlocks(blocks)
        self.stages = [stage for stage, size in enumerate(self.blocks.sizes) if size]
        self.effect_names = [PREFIXES[stage] + self.effect for stage in self.stages]
        self.sd_names = [PREFIXES[stage] + self.sd for stage in self.stages]
        #: The sds and any correlations.
        self.spread_names = self.sd_names + [self.correlation] * any(b[1:] for b in blocks)
        #: First guesses at the effects and the sds, by name, where a pilot fit has made any.
        self.guesses: Point = {}
        #: The degrees of freedom that the effects took in that fit of the second stage.
        self.freedom = 0.0

    @abstractmethod
    def units(self, rows: Rows, stage: int) -> np.ndarray:
        """For each column, the effect that would typically move a row's location by 1."""

    @abstractmethod
    def levels_of(self, column: EffectColumn) -> Sequence[object]:
        """A name for each of the column's effects."""

    def coords(self) -> dict[str, list[str]]:
        found = {}
        for stage in self.stages:
            columns, prefix = self.blocks.columns[stage], PREFIXES[stage]
            found[prefix + self.sd_dim] = [each.label for each in columns]
            found[prefix + self.effect_dim] = [
                f"{each.label}[{level}]" for each in columns for level in self.levels_of(each)
            ]
        return found

    def declare(self, r: Regression, priors: PriorChoice) -> list[Parameter]:
        found: list[Parameter] = []
        for stage, name in zip(self.stages, self.sd_names, strict=True):
            spread = (FirstStage.every(r)[0].guess if stage else r.guess).spread
            # At these sds each column alone would vary as much as the response does.
            scales, dim = spread * self.units(r.rows, stage), PREFIXES[stage] + self.sd_dim
            labels = [each.label for each in self.blocks.columns[stage]]
            prior = priors.spreads(name, labels, HalfStudentT(3.0, scales))
            found.append(Deviations(name, *prior, self.guesses.get(name, scales / 3), dim))
        if sizes := [len(block) for block in self.blocks.blocks if block[1:]]:
            name, dim = self.correlation, self.correlation_dim
            found.append(Correlations(name, priors.scalar(name, LKJ(2.0)).eta, sizes, dim))
        # A second stage's effects are drawn given a first stage's, which must come before them.
        self.effects = [Effects(self, r, stage) for stage in self.stages]
        return [*found, *reversed(self.effects)]

    def reported(self) -> list[Reported]:
        found = [
            Reported(name, first_stage=bool(stage), bounds=(0.0, np.inf))
            for stage, name in zip(self.stages, self.sd_names, strict=True)
        ]
        return found + [Reported(n, bounds=(-1.0, 1.0)) for n in self.spread_names[len(found) :]]

    def guessed_share(self, rows: Rows) -> np.ndarray | None:
        name = self.effect
        return getattr(rows, name) @ self.guesses[name] if name in self.guesses else None

    # The prior.

    def penalty(self, density: Density) -> EffectsPrior:
        starts = {each.predictor: density.slices[each.name].start for each in self.effects}
        sds = [each for each in self.parameters if isinstance(each, Deviations)]
        pairs = next((each for each in self.parameters if isinstance(each, Correlations)), None)
        return EffectsPrior(self.blocks, starts, sds, pairs)

    def roots(self, values: Mapping[str, TensorLike]) -> Iterator[tuple[Correlated, Triangle]]:
        """Each block of correlated columns, with the Cholesky factor of its correlation matrix.

        The factor's entries have a last axis of length 1, to broadcast over the levels.
        """
        pairs = (values[self.correlation][..., k : k + 1] for k in count())
        for block in self.blocks.blocks:
            yield block, cholesky_of([next(pairs) for _ in pairs_of(len(block))], len(block))

    def standard_columns(
        self, values: Mapping[str, TensorLike], least: int = 0
    ) -> Iterator[_StandardColumn]:
        """The effects as independent standard normals. With `least` at 1, only a first stage's."""
        for block, root in self.roots(values):
            own = [each for each in block if each.stage >= least]
            sds = [values[PREFIXES[c.stage] + self.sd][..., c.number : c.number + 1] for c in own]
            effects = [values[PREFIXES[c.stage] + self.effect][..., c.where] for c in own]
            standard = decorrelated(root, [u / sd for u, sd in zip(effects, sds, strict=True)])
            for column, z, sd, row in zip(own, standard, sds, root, strict=False):
                yield _StandardColumn(column, z, sd * row[-1])

    def standardised(self, draws: Draws) -> Draws:
        """The effects as independent standard normals, by name."""
        columns = sorted(self.standard_columns(draws), key=lambda each: each.column.number)
        return {
            name: np.concatenate(
                [each.z for each in columns if each.column.stage == stage], axis=-1
            )
            for stage, name in zip(self.stages, self.effect_names, strict=True)
        }

    def log_effects(
        self, values: Mapping[str, TensorLike], stage: int, log: np.ufunc
    ) -> TensorLike:
        """The density of one stage's effects, and for the second stage given the first's."""
        columns = (k for k in self.standard_columns(values, stage) if k.column.stage == stage)
        return -sum((z * z / 2 + log(sd * np.sqrt(2 * np.pi))).sum(axis=-1) for _, z, sd in columns)

    def log_prior(self, draws: Draws) -> np.ndarray:
        return np.asarray(sum(self.log_effects(draws, stage, np.log) for stage in self.stages))

    def dispersed_start(self, r: Regression, point: Point, rng: np.random.Generator) -> Point:
        return {n: point[n] * rng.lognormal(0, 0.5, point[n].shape) for n in self.sd_names}

    # NUTS.

    def observe(self, r: Regression, graph: Graph) -> None:
        for each in self.effects if graph.nuts else ():
            pm.Potential(f"{each.name}_prior", self.log_effects(graph.values, each.stage, pt.log))

    def nuts_start(self, start: Point, rng: np.random.Generator) -> Point:
        return {f"{each.name}_white": each.white(start) for each in self.effects}


class Effects(Term):
    """A hierarchy's effects in one stage. Their prior is the hierarchy's to give."""

    whitened = True

    def __init__(self, hierarchy: Hierarchy, r: Regression, stage: int) -> None:
        prefix = PREFIXES[stage]
        name, dim = prefix + hierarchy.effect, prefix + hierarchy.effect_dim
        zeros = np.zeros(hierarchy.blocks.sizes[stage])
        none = NormalPrior(zeros, sparse.csr_array((0, len(zeros))), 0.0, "")
        super().__init__(name, none, hierarchy.guesses.get(name, zeros), dim, name, stage)
        self.hierarchy, self.regression, self.stage, self.improper = hierarchy, r, stage, False
        self.thinnable = hierarchy.by_level
        self.sd_name, self.beta_name = prefix + hierarchy.sd, prefix + "beta"
        columns = hierarchy.blocks.columns[stage]
        #: The number of each effect's sd.
        self.numbers = np.arange(len(columns)).repeat([each.size for each in columns])

    def log_prior(self, value: np.ndarray) -> np.ndarray:
        return np.zeros(len(value))

    def _curvature_with(self, other: Design) -> sparse.csr_array:
        """The likelihood's approximate curvature between the effects and another design."""
        r = self.regression
        return cross(getattr(r.rows, self.name), r.information()[self.stage] * r.rows.mass, other)

    @cached_property
    def _information(self) -> np.ndarray:
        return self._curvature_with(getattr(self.regression.rows, self.name)).diagonal()

    def _scales(self, sds: TensorLike) -> TensorLike:
        """Each effect's approximate posterior sd given all else."""
        return (self._information + (sds**-2)[self.numbers]) ** -0.5

    @cached_property
    def _guessed_scales(self) -> np.ndarray:
        return self._scales(self.regression.parameters[self.sd_name].guess)

    def decode(self, u: np.ndarray) -> tuple[np.ndarray, float]:
        return self.guess + self._guessed_scales * u, np.log(self._guessed_scales).sum()

    def encode(self, value: np.ndarray) -> np.ndarray:
        return (value - self.guess) / self._guessed_scales

    # PyMC.

    def variable(self, transformed: bool) -> Tensor:
        hierarchy, model = self.hierarchy, pm.modelcontext(None)
        size = {"shape": self.shape, "dims": dimension(self.dim)}
        if hierarchy.spread_names == hierarchy.sd_names:
            return pm.Normal(self.name, 0.0, model[self.sd_name][self.numbers], **size)
        earlier = hierarchy.effect_names[1:] if self.stage == 0 else []
        names = [*hierarchy.spread_names, *earlier]

        def draw(*given: Tensor) -> Tensor:
            batch = () if rv_size_is_none(given[-1]) else tuple(given[-1])
            noise = pm.Normal.dist(size=(*batch, *self.shape))
            return self._coloured(dict(zip(names, given, strict=False)), noise)

        def logp(value: Tensor, *given: Tensor) -> Tensor:
            values = dict(zip(names, given, strict=True)) | {self.name: value}
            return hierarchy.log_effects(values, self.stage, pt.log)

        return pm.CustomDist(
            self.name,
            *(model[name] for name in names),
            dist=draw,
            logp=logp,
            support_point=lambda rv, *_: pt.zeros_like(rv),
            signature=",".join(f"(n{k})" for k in range(len(names))) + "->(k)",
            class_name="CorrelatedEffects",
            **size,
        )

    def _coloured(self, values: Mapping[str, Tensor], noise: Tensor) -> Tensor:
        """The effects from standard normals, given any of a first stage."""
        hierarchy, found = self.hierarchy, dict[tuple[int, int], Tensor]()
        standard = {
            (self.stage, c.number): noise[..., c.where]
            for c in hierarchy.blocks.columns[self.stage]
        }
        if self.stage == 0:
            standard |= {(1, c.number): z for c, z, _ in hierarchy.standard_columns(values, 1)}
        for block, root in hierarchy.roots(values):
            own = [(each.stage, each.number) for each in block if each.stage >= self.stage]
            found |= dict(zip(own, correlated(root, [standard[key] for key in own]), strict=True))
        columns = [found[self.stage, each.number] for each in hierarchy.blocks.columns[self.stage]]
        return pt.concatenate(columns, axis=-1) * values[self.sd_name][..., self.numbers]

    # NUTS sees each effect divided by its approximate posterior sd. That is the centred form where
    # its rows say much, and the non-centred form where they say little. The effects also move with
    # the coefficients of the dense columns.

    @cached_property
    def _shear(self) -> tuple[np.ndarray, np.ndarray]:
        """The dense columns, and how the standardised effects move with their coefficients."""
        r = self.regression
        x, design = (r.rows.z if self.stage else r.rows.x), getattr(r.rows, self.name)
        prior = sparse.diags_array(r.parameters[self.sd_name].guess[self.numbers] ** -2)
        means = solve_iteratively(
            self._curvature_with(design) + prior, self._curvature_with(Design.of(x.dense)).toarray()
        )
        return x.at, -means / self._guessed_scales[:, None]

    def _followed(self, beta: TensorLike) -> TensorLike:
        (at, shear), guess = self._shear, self.regression.parameters[self.beta_name].guess
        return (beta - guess)[at] @ shear.T if len(at) else 0.0

    def nuts_variable(self) -> Tensor:
        model, white = pm.modelcontext(None), pm.Flat(f"{self.name}_white", shape=self.shape)
        scales = self._scales(model[self.sd_name])
        pm.Potential(f"{self.name}_jacobian", pt.log(scales).sum())
        return pm.Deterministic(self.name, scales * (white + self._followed(model[self.beta_name])))

    def white(self, point: Point) -> np.ndarray:
        """The free variable of NUTS at a point."""
        scales = self._scales(point[self.sd_name])
        return point[self.name] / scales - self._followed(point[self.beta_name])
