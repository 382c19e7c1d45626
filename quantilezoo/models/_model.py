"""What every model does. A model's own class only names its parts."""

from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pymc.step_methods import CompoundStep

from quantilezoo._compat import make_idata, start_chain
from quantilezoo._limits import one_of, whole_number
from quantilezoo._messages import Argument, InputError
from quantilezoo._sampling.graphs import augmented_model
from quantilezoo._sampling.nuts import NutsRunner
from quantilezoo._sampling.parallel import run_jobs
from quantilezoo._sampling.posterior import Posterior
from quantilezoo._sampling.runners import SweepRunner
from quantilezoo._sampling.sweep import build_steps, has_sweep, require_sweep
from quantilezoo.models._base import Specification
from quantilezoo.models._lengthening import Sampling
from quantilezoo.results import Fit
from quantilezoo.results.internal import sampler_table

Seed = int | np.integer | np.random.Generator | None


def _root_seed(random_seed: Seed) -> int:
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**63))
    return whole_number("random_seed", random_seed, 0)


class Model(Specification):
    """The methods of every model in the zoo. Make one of its subclasses, and not this class.

    Attributes
    ----------
    formula : str
    terms : list of str
        The names of the coefficients.
    predictors : list of str
        The columns that new data must have.
    limit_columns : list of str
        Any that hold each row's censoring limits. New data may have them.
    data : DataFrame
        A copy of the columns in use, at the rows in use.
    """

    def _vet(self, fit: Fit) -> None:
        """Refuse a new fit whose draws show that it is wrong."""

    def fit(
        self,
        draws: int | None = None,
        tune: int = 1000,
        chains: int = 4,
        cores: int | None = None,
        sampler: str = "auto",
        random_seed: Seed = None,
        progressbar: bool = True,
        *,
        executor: Executor | None = None,
        keep_latent: bool = False,
    ) -> Fit:
        """Sample the posterior until the chains pass their checks.

        Ctrl-C stops the chains and returns the draws made so far. If a worker is killed, its chain
        is run again; if that fails too, the chains that finished are returned with a warning.

        Parameters
        ----------
        draws : int, optional
            Iterations kept in each chain. By default 1,000, and then more until R-hat and the
            effective sample size pass, up to 10,000. A number is exact.
        tune : int
            Iterations before those, which tune the chain.
        chains : int
            Chains for each quantile.
        cores : int, optional
            Worker processes; by default one for each core. The draws do not depend on it.
        sampler : {"auto", "gibbs", "nuts"}
            Whichever of our steps tuning finds the fastest, the Gibbs sweep alone, or NUTS.
        random_seed : int or numpy.random.Generator, optional
        progressbar : bool
        executor : concurrent.futures.Executor or distributed.Client, optional
            Where to run the chains, in place of local workers.
        keep_latent : bool
            Also store the latent variables of the sweep, which take draws x rows of memory.

        Examples
        --------
        >>> import quantilezoo as qz
        >>> model = qz.LinearQuantile("log(foodexp) ~ log(income)", qz.datasets.load("engel"))
        >>> fit = model.fit(random_seed=1, progressbar=False)
        >>> round(float(fit.summary().loc["beta[log(income)]", "mean"]), 1)
        0.9
        """
        draws = draws if draws is None else whole_number("draws", draws, 1)
        tune = whole_number("tune", tune, 0)
        chains, seed = whole_number("chains", chains, 1), _root_seed(random_seed)
        cores = cores if cores is None else whole_number("cores", cores, 1)
        one_of("sampler", sampler, self._samplers)
        if executor is not None and not hasattr(executor, "submit"):
            raise TypeError("executor must be a concurrent.futures executor or a Dask client.")
        if keep_latent and sampler not in ("auto", "gibbs"):
            raise InputError(
                Argument("keep_latent"),
                f" needs sampler 'auto' or 'gibbs': {sampler!r} draws no latent variables.",
            )
        if sampler == "metropolis" and not all(p.exact_density for p in self._regressions[0].parts):
            raise InputError(
                Argument("sampler"), " 'metropolis' cannot select variables. Use 'auto' or 'gibbs'."
            )
        if sampler == "metropolis" and (parts := self._regressions[0].hierarchies):
            fault = (
                f" 'metropolis' cannot fit a model with {parts[0].title}. Use 'auto' or 'gibbs'."
            )
            raise InputError(Argument("sampler"), fault)
        sampled = [r.tempered() for r in self._regressions]
        for r in sampled if sampler == "gibbs" or keep_latent else ():
            asked = Argument("keep_latent") if keep_latent else Argument("sampler", sampler)
            require_sweep(r, asked)
        runners = [
            NutsRunner(r) if sampler == "nuts" else SweepRunner(r, sampler, keep_latent)
            for r in sampled
        ]
        attrs = {"sampler": sampler, "tuning_steps": tune, "random_seed": str(seed)}
        sampling = Sampling(runners, self._regressions, self._taus, attrs, seed, tune, chains)

        def fit_of(groups: dict[str, xr.Dataset]) -> Fit:
            return Fit(self, make_idata(self._completed(groups)))

        fit = sampling.run(
            draws, lambda jobs: run_jobs(jobs, cores, executor, progressbar), fit_of, self._vet
        )
        fit.check()
        return fit

    def compare_samplers(self, **options: Any) -> pd.DataFrame:
        """Fit under each of its samplers, and set their speed and their answers side by side.

        Parameters
        ----------
        **options
            Passed to `fit`.

        Returns
        -------
        DataFrame
            A row for each sampler. ``seconds`` adds up the chains' tuning and sampling, and
            ``wall_seconds`` has compilation too. ``ess_bulk`` is the smallest over the parameters
            and ``r_hat`` the largest. ``disagreement`` is the largest gap from another sampler's
            posterior mean, in Monte Carlo standard errors, and ``at`` says where it is.
        """
        if "sampler" in options:
            raise InputError(
                "compare_samplers runs every sampler, so it takes no ", Argument("sampler", ""), "."
            )
        gibbs = ["gibbs"] * all(has_sweep(r.tempered()) for r in self._regressions)
        return sampler_table(self, [*gibbs, "auto", "nuts"], options)

    def to_pymc(self, augmented: bool = False, *, quantile: float | None = None) -> pm.Model:
        """The model as a `pm.Model`.

        Unless it is augmented, PyMC's predictive functions take it with a fit's `idata`.

        Parameters
        ----------
        augmented : bool
            Include the latent variables, for `gibbs_steps`. Otherwise they are integrated out.
        quantile : float, optional
            Which one, if the model has several. Under the joint law it is any level for `beta`.
        """
        if not augmented:
            return self._observed_model(quantile)
        regression = self._regression(quantile).tempered()
        require_sweep(regression, Argument("augmented", True))
        # One sweep gives a start at which the latent variables agree with the data.
        rng = np.random.default_rng(0)
        step, point = SweepRunner(regression, "gibbs").begin(rng, 0)
        start_chain(step, rng, 0, 1)
        return augmented_model(regression, step.step(point)[0])

    def gibbs_steps(self, *, quantile: float | None = None) -> CompoundStep:
        """The Gibbs sweep, for ``pm.sample(step=...)`` inside ``to_pymc(augmented=True)``.

        Examples
        --------
        >>> import quantilezoo as qz
        >>> model = qz.LinearQuantile("foodexp ~ income", qz.datasets.load("engel"))
        >>> with model.to_pymc(augmented=True):
        ...     [step.name for step in model.gibbs_steps().methods]
        ['inverse_gamma', 'gig_weights', 'gaussian_coefficients']
        """
        regression = self._regression(quantile).tempered()
        require_sweep(regression, "gibbs_steps()")
        model = pm.Model.get_context(error_if_none=False)
        needed = SweepRunner(regression, "gibbs", keep_latent=True).names
        if model is None or set(needed) - {value.name for value in model.value_vars}:
            raise ValueError("Call gibbs_steps() inside `with model.to_pymc(augmented=True):`.")
        return build_steps(model, Posterior(regression), "gibbs")
