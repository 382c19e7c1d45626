"""Running the chains for longer until they pass their checks.

A chain's draws depend on its seed alone. So a longer run starts afresh, needs no state from a
worker, and gives exactly the fit that asking for its number of draws would.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from quantilezoo._limits import require_memory
from quantilezoo._messages import Message, Phrase, as_json, to_keep
from quantilezoo._parts.regression import Regression
from quantilezoo._sampling.assemble import assemble
from quantilezoo._sampling.chain import Chain, Job
from quantilezoo._sampling.runners import Runner
from quantilezoo._sampling.shared_tuning import OWN_TUNING
from quantilezoo._warnings import ConvergenceWarning, recording, warn

FIRST_DRAWS, MOST_DRAWS = 1000, 10_000
#: After so many iterations of tuning and so many draws, a posterior mean is good enough to vet.
_SETTLED = 100
#: The number of a chain that only tunes.
_TUNER = 2**31
#: Each quantile stores about the first number of group effects' values, but at least the second
#: number of their draws.
_MOST_EFFECT_DRAWS, _LEAST_KEPT = 25_000_000, 200

_Fit = TypeVar("_Fit")


class _Run(NamedTuple):
    chains: list[Chain | None]
    stopped: bool
    #: The draws that each chain was to make, and the thinning of the group effects.
    draws: int
    every: int
    #: The warnings that the run raised.
    said: list[Warning]

    @property
    def shortest(self) -> int:
        return min(len(chain or ()) for chain in self.chains)


def _thinning(effects: int, draws: int, chains: int) -> int:
    """The group effects are stored once in this many draws, lest they fill the memory."""
    needed = -(-effects * draws * chains // _MOST_EFFECT_DRAWS)
    if (every := min(needed, draws * chains // _LEAST_KEPT, draws)) > 1:
        where = Phrase("idata['group_effects']", "the group 'group_effects' of a saved fit")
        rest = (
            ". The summary uses every draw. Predictions, effects and criteria use those that are "
            "kept. PyMC's own predictive functions would not find them there."
        )
        kept = f"To save memory, the {effects:,} group effects keep one draw in {every}, in "
        warn(Message(kept, where, rest))
    return max(every, 1)


def _longer(draws: int, shortfall: float) -> int:
    """Half as much again as the effective sample size calls for, since that is itself uncertain."""
    wanted = FIRST_DRAWS * np.ceil(draws * max(2, 1.5 * shortfall) / FIRST_DRAWS)
    return int(wanted) if 1.5 * wanted <= MOST_DRAWS else MOST_DRAWS


@dataclass(frozen=True)
class Sampling(Generic[_Fit]):
    """Each quantile's runner and regression, and what all the runs of one fit share."""

    runners: Sequence[Runner]
    regressions: list[Regression]
    taus: list[float]
    attrs: dict[str, object]
    seed: int
    tune: int
    chains: int
    #: Gives the chains, and whether Ctrl-C cut some short.
    run_jobs: Callable[[list[Job]], tuple[list[Chain | None], bool]]
    #: Makes a fit of some ArviZ groups.
    fit_of: Callable[[dict[str, xr.Dataset]], _Fit]

    @property
    def _seeds(self) -> list[int]:
        """Each quantile has its own stream, whichever others are fitted with it."""
        return [self.seed << 64 | round((k.law.quantile or 0) * 1e12) for k in self.regressions]

    @cached_property
    def _tuner(self) -> Chain | None:
        """A chain that tunes for all the others, and for any longer runs, where one can."""
        runner, *others = self.runners
        if others or not runner.tunes_once or self.chains == 1 or self.tune <= 2 * OWN_TUNING:
            return None
        (chain,), stopped = self.run_jobs([Job(runner, _TUNER, self._seeds[0], 0, self.tune)])
        if stopped or chain is None:
            raise KeyboardInterrupt
        return chain

    def _sample(self, draws: int) -> _Run:
        r, latent = self.regressions[0], self.runners[0].latent_size
        effects = sum(term.guess.size for term in r.terms if term.thinnable)
        with recording(quiet=True) as said:
            every = 1 if self.attrs["sampler"] == "nuts" else _thinning(effects, draws, self.chains)
            each = r.size - effects + effects / every + latent + 8
            mend = "Leave keep_latent off." if latent >= len(r.rows) else "Ask for fewer draws."
            count = 3.0 * len(self.runners) * self.chains * draws * each
            require_memory(count, "Storing the draws", mend)
            tuning = None if self._tuner is None else self._tuner.tuning
            jobs = [
                Job(runner, chain, seed, draws, self.tune, every, tuning)
                for runner, seed in zip(self.runners, self._seeds, strict=True)
                for chain in range(self.chains)
            ]
            return _Run(*self.run_jobs(jobs), draws, every, said)

    def _fit(self, run: _Run) -> tuple[_Fit, list[Warning]]:
        table = [run.chains[k : k + self.chains] for k in range(0, len(run.chains), self.chains)]
        with recording(quiet=True) as said:
            groups = assemble(table, self.regressions, self.taus, self.attrs, run.draws, run.every)
        if self._tuner is not None:
            groups["posterior"].attrs["sampling_time"] += self._tuner.seconds
        if "interrupted" in groups:
            groups["interrupted"].attrs["cause"] = "Ctrl-C" if run.stopped else "lost chains"
        if said := run.said + said:
            groups["posterior"].attrs["cautions"] = as_json(to_keep(said))
        return self.fit_of(groups), said

    def _again(self, run: _Run, draws: int) -> _Run:
        """A longer run. If it is cut short before it has passed the last, that one is kept."""
        try:
            longer = self._sample(draws)
        except KeyboardInterrupt:
            return run._replace(stopped=True, draws=draws)
        except (MemoryError, BrokenExecutor) as error:
            failure = ConvergenceWarning(Message("The chains could not be run longer. ", error))
            return run._replace(said=[*run.said, failure])
        if longer.shortest > run.shortest:
            return longer
        return run._replace(stopped=longer.stopped, draws=draws)

    def run(
        self, draws: int | None, vet: Callable[[_Fit], None], shortfall: Callable[[_Fit], float]
    ) -> _Fit:
        """`vet` raises if the first run shows that the model cannot give a right answer.

        `shortfall` is 0 if the chains pass, and else the ESS that is needed over the least one.
        """
        fit, said = self._fit(run := self._sample(draws or FIRST_DRAWS))
        if min(run.shortest, self.tune) >= _SETTLED:
            vet(fit)
        growing = draws is None
        while growing and run.shortest == run.draws < MOST_DRAWS and (short := shortfall(fit)):
            before = run.draws
            del fit
            fit, said = self._fit(run := self._again(run, _longer(before, short)))
            growing = run.draws > before
        for each in said:
            warn(each)
        return fit
