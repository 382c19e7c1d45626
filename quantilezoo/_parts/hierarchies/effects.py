"""A hierarchy's effects in one stage, as a parameter. Their prior is the hierarchy's to give."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from scipy import sparse

from quantilezoo._numerics.correlations import correlated
from quantilezoo._numerics.elimination import solver
from quantilezoo._numerics.indexed import cross, indexed
from quantilezoo._parts.graph import Tensor, TensorLike, dimension
from quantilezoo._parts.normal_prior import NormalPrior
from quantilezoo._parts.parameters import NormalParameter
from quantilezoo._parts.parameters.base import Sloped
from quantilezoo.custom_steps.internal import Point

if TYPE_CHECKING:
    from quantilezoo._parts.hierarchies.base import Hierarchy
    from quantilezoo._parts.regression import Regression


class Effects(NormalParameter):
    whitened = True

    def __init__(self, hierarchy: "Hierarchy", r: "Regression", stage: int, prefix: str) -> None:
        name, dim = (prefix + each for each in hierarchy.effect)
        zeros = np.zeros(hierarchy.blocks.sizes[stage])
        none = NormalPrior(zeros, sparse.csr_array((0, len(zeros))), 0.0, "")
        super().__init__(name, none, hierarchy.guesses.get(name, zeros), dim)
        self.hierarchy, self.regression, self.stage, self.improper = hierarchy, r, stage, False
        self.sd_name, self.beta_name = prefix + hierarchy.sd[0], prefix + "beta"
        columns = hierarchy.blocks.columns[stage]
        #: The number of each effect's sd.
        self.numbers = np.arange(len(columns)).repeat([each.size for each in columns])

    def log_prior(self, value: np.ndarray) -> np.ndarray:
        return np.zeros(len(value))

    def sloped(self, u: np.ndarray) -> Sloped:
        return Sloped(u, 0.0, 0.0, 1.0)

    def _with_rows(self, other: np.ndarray) -> sparse.csr_array:
        """Roughly, the likelihood's curvature between the effects and another design."""
        r = self.regression
        guess = r.first_stage.guess if self.stage and r.first_stage else r.guess
        return cross(getattr(r.rows, self.name), guess.information * r.rows.mass, other)

    @cached_property
    def _information(self) -> np.ndarray:
        return self._with_rows(getattr(self.regression.rows, self.name)).diagonal()

    def _scales(self, sds: TensorLike) -> TensorLike:
        """Roughly, each effect's posterior sd given all else."""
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
            standard |= {
                (1, number): z for _, number, z, _ in hierarchy.standard_columns(values, 1)
            }
        for block, root in hierarchy.blocks.roots(values[hierarchy.correlation[0]]):
            own = [(each.stage, each.number) for each in block if each.stage >= self.stage]
            found |= dict(zip(own, correlated(root, [standard[key] for key in own]), strict=True))
        columns = [found[self.stage, each.number] for each in hierarchy.blocks.columns[self.stage]]
        return pt.concatenate(columns, axis=-1) * values[self.sd_name][..., self.numbers]

    # NUTS sees each effect divided by its approximate posterior sd. That is the centred form where
    # its rows say much, and the non-centred form where they say little. The effects also move with
    # the coefficients of the dense columns.

    @cached_property
    def _shear(self) -> tuple[np.ndarray, np.ndarray]:
        r = self.regression
        x, design = indexed(r.rows.z if self.stage else r.rows.x), getattr(r.rows, self.name)
        prior = sparse.diags_array(r.parameters[self.sd_name].guess[self.numbers] ** -2)
        solve = solver(self._with_rows(design) + prior, roughly=True)
        return x.at, -solve(self._with_rows(x.dense).toarray()) / self._guessed_scales[:, None]

    def _followed(self, beta: TensorLike) -> TensorLike:
        (at, shear), guess = self._shear, self.regression.parameters[self.beta_name].guess
        return (beta - guess)[at] @ shear.T if len(at) else 0.0

    def nuts_variable(self) -> Tensor:
        model, white = pm.modelcontext(None), pm.Flat(f"{self.name}_white", shape=self.shape)
        scales = self._scales(model[self.sd_name])
        pm.Potential(f"{self.name}_jacobian", pt.log(scales).sum())
        return pm.Deterministic(self.name, scales * (white + self._followed(model[self.beta_name])))

    def white(self, point: Point) -> np.ndarray:
        scales = self._scales(point[self.sd_name])
        return point[self.name] / scales - self._followed(point[self.beta_name])
