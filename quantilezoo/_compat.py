"""Everything that differs between PyMC 6 with ArviZ 1 and PyMC 5 with ArviZ 0."""

import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.sampling import forward
from pymc.step_methods import BlockedStep, CompoundStep
from pymc.util import RandomGenerator

PYMC6 = int(pm.__version__.split(".")[0]) >= 6


class ChainStart:
    """Gives a step method one hook, `restart`, for the start of a chain on either stack."""

    def restart(self) -> None:
        """Forget whatever an earlier chain left behind."""

    def set_rng(self, rng: RandomGenerator) -> None:
        # PyMC turns tuning back on for a compound step, but not for the steps within it.
        self.rng, self.tune = np.random.default_rng(rng), True
        self.restart()

    def setup_chain(self, rng: RandomGenerator, tune: int, draws: int) -> None:
        self.set_rng(rng)


def start_chain(
    step: BlockedStep | CompoundStep, rng: np.random.Generator, tune: int, draws: int
) -> None:
    """Hand a step method its generator, as `pm.sample` does."""
    if PYMC6:
        step.setup_chain(rng, tune, draws)
    else:
        step.set_rng(rng)
    step.tune = bool(tune)
    if hasattr(step, "reset_tuning"):
        step.reset_tuning()


@cache
def allow_scalar_coords() -> None:
    """Let PyMC 5 predict from a posterior with a scalar coordinate, such as `fit.at`'s `tau`.

    It takes the length of every coordinate, where PyMC 6 passes over the scalar ones. This
    changes PyMC, once, and only for input on which it would raise a TypeError.
    """
    if PYMC6:
        return
    original = forward.get_constant_coords

    def of_dimensions(trace_coords: dict[str, np.ndarray], model: pm.Model) -> set[str]:
        return original({k: v for k, v in trace_coords.items() if np.ndim(v)}, model)

    forward.get_constant_coords = of_dimensions


def make_idata(groups: Mapping[str, xr.Dataset]) -> Any:
    """The stack's ArviZ container, holding `groups`."""
    if PYMC6:
        return xr.DataTree.from_dict(dict(groups))
    import arviz as az

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not defined in the InferenceData scheme")
        return az.InferenceData(**groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    if PYMC6:
        return {name: node.to_dataset() for name, node in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def set_group(idata: Any, name: str, dataset: xr.Dataset) -> None:
    if PYMC6:
        idata[name] = dataset
    else:
        idata.extend(make_idata({name: dataset}), join="right")


def arviz_stats() -> Any:
    """The object that has `ess`, `rhat` and `psislw`. ArviZ 1 itself would load the plots too."""
    if PYMC6:
        from arviz_stats.base import array_stats

        return array_stats
    import arviz

    return arviz


def psis(log_ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed and normalised log weights of (row, draw), and each row's Pareto k."""
    return arviz_stats().psislw(-log_ratios if PYMC6 else log_ratios)


def bulk_ess(draws: np.ndarray) -> float:
    """The bulk ESS of a (chain, draw) array."""
    with np.errstate(all="ignore"):
        return float(arviz_stats().ess(draws, method="bulk"))
