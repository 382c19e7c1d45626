"""Running the chains for longer until they pass their checks.

A chain's draws depend on its seed alone. So a longer run starts afresh, needs no state from a
worker, and gives exactly the fit that asking for its number of draws would.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from quantilezoo._limits import require_memory
from quantilezoo._messages import Message, as_json, to_keep
from quantilezoo._parts.regression import Regression
from quantilezoo._sampling.assemble import assemble
from quantilezoo._sampling.chain import Chain, Job
from quantilezoo._sampling.runners import Runner
from quantilezoo._sampling.thinning import thinning
from quantilezoo._warnings import ConvergenceWarning, recording, warn
from quantilezoo.results import Fit
from quantilezoo.results.internal import LEAST_ESS, least_ess, mixing_problems

FIRST_DRAWS, MOST_DRAWS = 1000, 10_000
#: After so many iterations of tuning and so many draws, a posterior mean can be trusted roughly.
_SETTLED = 100

#: Gives the chains, and whether Ctrl-C cut some short.
_RunJobs = Callable[[list[Job]], tuple[list[Chain | None], bool]]
_FitOf = Callable[[dict[str, xr.Dataset]], Fit]


class _Run(NamedTuple):
    chains: list[Chain | None]
    stopped: bool
    #: The draws that each chain was to make, and `Job.every`.
    draws: int
    every: int
    said: list[Warning]

    @property
    def shortest(self) -> int:
        return min(len(chain or ()) for chain in self.chains)


def _longer(draws: int, ess: float) -> int:
    """Half as much again as the effective sample size calls for, since that is itself uncertain."""
    wanted = FIRST_DRAWS * np.ceil(draws * max(2, 1.5 * LEAST_ESS / ess) / FIRST_DRAWS)
    return int(wanted) if 1.5 * wanted <= MOST_DRAWS else MOST_DRAWS


@dataclass(frozen=True)
class Sampling:
    """Each quantile's runner and regression, and what all the runs of one fit share."""

    runners: Sequence[Runner]
    regressions: list[Regression]
    taus: list[float]
    attrs: dict[str, object]
    seed: int
    tune: int
    chains: int

    def _sample(self, draws: int, run_jobs: _RunJobs) -> _Run:
        r, latent = self.regressions[0], self.runners[0].latent_size
        effects = sum(r.groups.blocks.sizes) if r.groups else 0
        with recording(quiet=True) as said:
            every = 1 if self.attrs["sampler"] == "nuts" else thinning(effects, draws, self.chains)
            each = r.size - effects + effects / every + latent + 8
            mend = "Leave keep_latent off." if latent >= len(r.rows) else "Ask for fewer draws."
            count = 3.0 * len(self.runners) * self.chains * draws * each
            require_memory(count, "Storing the draws", mend)
            # Each quantile has its own stream, whichever others are fitted with it.
            seeds = (
                self.seed << 64 | round((k.law.quantile or 0) * 1e12) for k in self.regressions
            )
            jobs = [
                Job(runner, chain, seed, draws, self.tune, every)
                for runner, seed in zip(self.runners, seeds, strict=True)
                for chain in range(self.chains)
            ]
            return _Run(*run_jobs(jobs), draws, every, said)

    def _fit(self, run: _Run, fit_of: _FitOf) -> tuple[Fit, list[Warning]]:
        table = [run.chains[k : k + self.chains] for k in range(0, len(run.chains), self.chains)]
        with recording(quiet=True) as said:
            groups = assemble(table, self.regressions, self.taus, self.attrs, run.draws, run.every)
        if "interrupted" in groups:
            groups["interrupted"].attrs["cause"] = "Ctrl-C" if run.stopped else "lost chains"
        if said := run.said + said:
            groups["posterior"].attrs["cautions"] = as_json(to_keep(said))
        return fit_of(groups), said

    def _again(self, run: _Run, draws: int, run_jobs: _RunJobs) -> _Run:
        """A longer run. If it is cut short before it has passed the last, that one is kept."""
        try:
            longer = self._sample(draws, run_jobs)
        except KeyboardInterrupt:
            return run._replace(stopped=True, draws=draws)
        except (MemoryError, BrokenExecutor) as error:
            failure = ConvergenceWarning(Message("The chains could not be run longer. ", error))
            return run._replace(said=[*run.said, failure])
        if longer.shortest > run.shortest:
            return longer
        return run._replace(stopped=longer.stopped, draws=draws)

    def run(
        self, draws: int | None, run_jobs: _RunJobs, fit_of: _FitOf, vet: Callable[[Fit], None]
    ) -> Fit:
        """`vet` raises if the first run shows that the model cannot give a right answer."""
        fit, said = self._fit(run := self._sample(draws or FIRST_DRAWS, run_jobs), fit_of)
        if min(run.shortest, self.tune) >= _SETTLED:
            vet(fit)
        growing = draws is None
        while growing and run.shortest == run.draws < MOST_DRAWS and any(mixing_problems(fit)):
            before, ess = run.draws, least_ess(fit)
            del fit
            fit, said = self._fit(run := self._again(run, _longer(before, ess), run_jobs), fit_of)
            growing = run.draws > before
        for each in said:
            warn(each)
        return fit
