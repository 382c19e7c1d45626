"""From finished chains to the groups of an ArviZ object."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import xarray as xr

from quantilezoo._messages import Message, Phrase
from quantilezoo._numerics.rows import Draws, take
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.reported import THINNED
from quantilezoo._sampling.chain import Chain
from quantilezoo._version import __version__
from quantilezoo._warnings import ConvergenceWarning, counted, warn

_LEAST_DRAWS = 4


def _dataset(table: Sequence[Sequence[Draws]], taus: Sequence[float], r: Regression) -> xr.Dataset:
    """`table` is by quantile, then by chain. `taus` is empty for a fit with no such dimension."""
    variables, named, coords = {}, r.dims, r.coords
    # Quantiles that need different remedies run different steps, with their own statistics.
    every = {name: values for chains in table for k in chains for name, values in k.items()}
    for name, first in every.items():
        own = [
            [chain[name] if name in chain else np.nan * first for chain in chains]
            for chains in table
        ]
        # A count is whole in a chain whose step ran, and NaN in one that chose other steps.
        kind = np.result_type(*{chain.dtype for chains in own for chain in chains})
        values = np.empty((len(table[0]), len(first), len(table), *first.shape[1:]), kind)
        for k, chains in enumerate(own):
            np.stack(chains, out=values[:, :, k])
        dims = ("chain", "draw", "tau", named.get(name, f"{name}_dim"))[: values.ndim]
        variables[name] = xr.Variable(dims, values)
    dataset = xr.Dataset(variables)
    labels = {dim: coords.get(str(dim), np.arange(size)) for dim, size in dataset.sizes.items()}
    if not taus:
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
    totals = [kept.sum() * chains * draws for kept, chains, draws in options]
    return options[np.argmax(totals)]


def _padded(chain: Chain | None, like: Chain, length: int) -> Draws:
    draws = {k: np.full((length, *v.shape[1:]), np.nan) for k, v in (chain or like).draws.items()}
    for name, values in chain.draws.items() if chain else ():
        draws[name][: len(values)] = values
    return draws


def _with_derived(draws: Draws, r: Regression) -> Draws:
    return draws | {k: v for part in r.parts[::-1] for k, v in part.derived(draws).items()}


def assemble(
    table: list[list[Chain | None]],
    regressions: list[Regression],
    taus: list[float],
    attrs: dict[str, object],
    asked: int,
    every: int,
) -> dict[str, xr.Dataset]:
    """`table` has the chains by quantile, of `asked` draws each unless they were interrupted.

    The group effects were kept with only one draw in `every`.
    """
    groups, r, length = {}, regressions[0], asked
    lengths = np.array([[len(chain or ()) for chain in chains] for chains in table])
    made = [[chain for chain in chains if chain] for chains in table]
    seconds = sum(
        sum(c.seconds for c in chains) + max((c.search_seconds for c in chains), default=0)
        for chains in made
    )
    if lengths.min() < asked:
        kept, count, length = _largest_block(lengths, asked)
        like = next(chain for chains in made for chain in chains)
        padded = [[_padded(chain, like, lengths.max()) for chain in chains] for chains in table]
        groups["interrupted"] = _dataset(padded, taus, r)
        made = [sorted(chains, key=len, reverse=True)[:count] for chains in compress(made, kept)]
        regressions, taus = list(compress(regressions, kept)), list(compress(taus, kept))
        where = f" at the quantiles {taus}" if taus else ""
        size = f"The fit has {counted(count, 'chain')} of {length} draws{where}; "
        group = Phrase("idata['interrupted']", "the group 'interrupted' of a saved fit")
        rest = " has every draw that was made, padded with NaN."
        warn(Message("Sampling was interrupted. ", size, group, rest), ConvergenceWarning)
    first = slice(length)
    draws = [
        [_with_derived(take(chain.draws, first), own) for chain in chains]
        for chains, own in zip(made, regressions, strict=True)
    ]
    posterior = _dataset(draws, taus, r)
    posterior.attrs = attrs | {
        "sampling_time": seconds,
        "inference_library": "quantilezoo",
        "inference_library_version": __version__,
    }
    if every > 1:
        numbers = np.arange(0, length, every)
        thinned = _dataset(
            [[take(c.thinned, slice(len(numbers))) for c in cs] for cs in made], taus, r
        )
        groups[THINNED] = thinned.assign_coords(draw=numbers)
    statistics = _dataset([[take(c.statistics, first) for c in cs] for cs in made], taus, r)
    statistics = statistics.assign_coords(chain=posterior.chain, draw=posterior.draw)
    observed = {name: ("row", values) for name, values in r.observed.items()}
    data = xr.Dataset(observed, {"row": np.arange(len(r.rows))})
    groups = {"posterior": posterior, "sample_stats": statistics, "observed_data": data} | groups
    for name in groups.keys() & {"posterior", "interrupted"}:
        groups[name] = groups[name].rename(r.law.renamed)
    if r.measure:
        groups["mixture"] = groups["posterior"][r.measure].drop_attrs()
        groups["posterior"] = groups["posterior"].drop_vars(r.measure)
    return groups
