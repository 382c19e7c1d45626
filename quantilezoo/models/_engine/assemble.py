"""From finished chains to the groups of an ArviZ object."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from quantilezoo._numerics.rows import Draws, take
from quantilezoo._version import __version__
from quantilezoo._warnings import ConvergenceWarning, counted, warn
from quantilezoo.custom_dists import gal_skewness
from quantilezoo.models._engine.chain import Chain
from quantilezoo.models._engine.completion import completed
from quantilezoo.models._engine.graph_priors import DIMS
from quantilezoo.models._parts.outcomes import Ordinal
from quantilezoo.models._parts.regression import Regression

_LEAST_DRAWS = 4
_ROW_VARIABLES = ("weights", "shifts", "first_stage_weights", "labels", "scales")


def _dataset(table: Sequence[Sequence[Draws]], taus: Any, coords: dict[str, Any]) -> xr.Dataset:
    """`table` is by quantile, then by chain. `taus` is None for a fit with no such dimension."""
    variables = {}
    for name in table[0][0]:
        values = np.stack([[chain[name] for chain in chains] for chains in table], axis=2)
        own = "row" if name in _ROW_VARIABLES else DIMS.get(name, f"{name}_dim")
        dims = ("chain", "draw", "tau", own)[: values.ndim]
        variables[name] = xr.Variable(dims, values)
    dataset = xr.Dataset(variables)
    labels = {dim: coords.get(str(dim), np.arange(size)) for dim, size in dataset.sizes.items()}
    if taus is None:
        return dataset.assign_coords(labels).isel(tau=0, drop=True, missing_dims="ignore")
    return dataset.assign_coords(labels | {"tau": list(taus)})


def _largest_block(lengths: np.ndarray, asked: int) -> tuple[np.ndarray, int, int]:
    """The quantiles, number of chains and number of draws that keep the most draws."""
    ordered = -np.sort(-lengths, axis=1)
    options = [
        (ordered[:, chains - 1] >= draws, chains, int(draws))
        for chains in range(1, lengths.shape[1] + 1)
        for draws in np.unique(ordered[:, chains - 1])
        if draws >= min(_LEAST_DRAWS, asked)
    ]
    if not options:
        raise KeyboardInterrupt
    return max(options, key=lambda option: option[0].sum() * option[1] * option[2])


def _padded(chain: Chain | None, like: Chain, length: int) -> Draws:
    draws = {name: np.full((length, *v.shape[1:]), np.nan) for name, v in like.draws.items()}
    for name, values in chain.draws.items() if chain else ():
        draws[name][: len(values)] = values
    return draws


def _with_derived(draws: Draws, regression: Regression) -> Draws:
    if "gamma" in draws:
        draws = draws | {"skewness": gal_skewness(draws["gamma"], regression.law.quantile)}
    if isinstance(regression.outcome, Ordinal) and not regression.outcome.binary:
        return draws | {"cutpoints": regression.outcome.edges(draws)[:, 1:-1]}
    return draws


def observed_data(regression: Regression) -> xr.Dataset:
    rows = regression.rows
    arrays = {"y": rows.y} if rows.d is None else {"y": rows.y, "d": rows.d}
    return xr.Dataset({k: ("row", v) for k, v in arrays.items()}, {"row": np.arange(len(rows))})


def assemble(
    table: list[list[Any]],
    regressions: list[Regression],
    taus: Any,
    coords: dict[str, Any],
    attrs: dict[str, Any],
    asked: int,
) -> dict[str, xr.Dataset]:
    """`table` has the chains by quantile, of `asked` draws each unless they were interrupted."""
    groups = {}
    lengths = np.array([[len(chain or ()) for chain in chains] for chains in table])
    seconds = sum(
        sum(c.seconds for c in chains if c)
        + max((c.search_seconds for c in chains if c), default=0)
        for chains in table
    )
    length = asked
    if lengths.min() < asked:
        kept, count, length = _largest_block(lengths, asked)
        like = next(chain for chains in table for chain in chains if chain)
        padded = [[_padded(chain, like, lengths.max()) for chain in chains] for chains in table]
        groups["interrupted"] = _dataset(padded, taus, coords)
        table = [
            sorted(chains, key=lambda chain: -len(chain or ()))[:count]
            for chains, keep in zip(table, kept, strict=True)
            if keep
        ]
        regressions = list(compress(regressions, kept))
        taus = taus and np.array(taus)[kept].tolist()
        where = f" at the quantiles {taus}" if taus else ""
        warn(
            f"Sampling was interrupted. The fit has {counted(count, 'chain')} of {length} draws"
            f"{where}; idata['interrupted'] has every draw that was made, padded with NaN.",
            ConvergenceWarning,
        )
    first, regression = slice(length), regressions[0]
    draws = [
        [_with_derived(take(chain.draws, first), own) for chain in chains]
        for chains, own in zip(table, regressions, strict=True)
    ]
    posterior = _dataset(draws, taus, coords)
    if regression.mixture:
        measure = ["mixture_weight", "mixture_scale"]
        groups["mixture"], posterior = posterior[measure], posterior.drop_dims("component")
    posterior.attrs = attrs | {
        "sampling_time": seconds,
        "inference_library": "quantilezoo",
        "inference_library_version": __version__,
    }
    statistics = _dataset([[take(c.statistics, first) for c in cs] for cs in table], taus, coords)
    statistics = statistics.assign_coords(chain=posterior.chain, draw=posterior.draw)
    core = {"posterior": posterior, "sample_stats": statistics}
    return completed(core | {"observed_data": observed_data(regression)} | groups, regression)
