"""What every model does. A model's own class only names its parts."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
from pymc.step_methods import CompoundStep

from quantilezoo._compat import make_idata, start_chain
from quantilezoo._labels import READING
from quantilezoo._limits import one_of, probability, require_memory, whole_number
from quantilezoo._non_answers import warn_of_non_answers
from quantilezoo._numerics.basis import basis_of
from quantilezoo._numerics.rows import Rows
from quantilezoo._warnings import listed
from quantilezoo.models._data import checks
from quantilezoo.models._data.design import CLUSTER, OFFSET
from quantilezoo.models._data.preparing import prepare
from quantilezoo.models._describe import describe
from quantilezoo.models._engine.assemble import assemble
from quantilezoo.models._engine.augmented import augmented_model
from quantilezoo.models._engine.chain import Job, one_blas_thread
from quantilezoo.models._engine.observed import observed_model
from quantilezoo.models._engine.parallel import run_jobs
from quantilezoo.models._engine.posterior import posterior_of
from quantilezoo.models._engine.runners import NutsRunner, SweepRunner
from quantilezoo.models._engine.sweep import build_steps
from quantilezoo.models._parts.compose import compose, shrinks
from quantilezoo.models._parts.defaults import Defaults
from quantilezoo.models._parts.first_stage import FirstStage
from quantilezoo.models._parts.laws import AL, GAL, Law
from quantilezoo.models._parts.normal_prior import settled
from quantilezoo.models._parts.outcomes import Continuous, Ordinal, Outcome
from quantilezoo.models._parts.regression import Regression
from quantilezoo.models._recipes import Prepared, Recipe, recipe_of
from quantilezoo.priors import Flat
from quantilezoo.results import Fit
from quantilezoo.results._diagnostics import warn_of_problems
from quantilezoo.results._samplers import sampler_table

Priors = Mapping[str, Any] | None
Context = Mapping[str, Any] | None


def quantile_laws(quantile: Any, error: str) -> Law | list[Law]:
    """A law for a quantile, or a list of them for a list."""
    kind = {"al": AL, "gal": GAL}[one_of("error", error, ("al", "gal"))]
    if np.ndim(quantile) == 0:
        return kind(probability("quantile", quantile))
    levels = [round(probability("quantile", level), 12) for level in quantile]
    if not levels or len(set(levels)) < len(levels):
        raise ValueError(f"quantile must list one level or more, each once, not {levels}.")
    return [kind(level) for level in levels]


def _root_seed(random_seed: Any) -> int:
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**63))
    return whole_number("random_seed", random_seed, 0)


class Model:
    """The methods of every model in the zoo.

    Attributes
    ----------
    formula : str
    terms : list of str
        The names of the coefficients.
    predictors : list of str
        The columns that new data must have.
    data : DataFrame
        A copy of the columns in use, at the rows in use.
    """

    _samplers: ClassVar[tuple[str, ...]] = ("auto", "gibbs", "nuts")
    #: The keyword arguments that rebuild the model from a saved fit, in JSON's types.
    _arguments: dict[str, Any]
    #: How the data's file was read, in JSON's types. A saved fit keeps it.
    _reading: object = None

    def __init__(
        self,
        formula: str,
        data: Any,
        laws: Any,
        priors: Priors,
        cluster: Any,
        context: Context,
        offset: Any = None,
    ) -> None:
        if not isinstance(priors, Mapping | None):
            raise TypeError(f"priors must be a dict such as {{'beta': ...}}, not {priors!r}.")
        self.formula, self._given_priors = (
            formula,
            {key: settled(p) for key, p in (priors or {}).items()},
        )
        if not isinstance(data, Prepared):
            self._reading = data.attrs.get(READING) if isinstance(data, pd.DataFrame) else None
            data = Prepared(prepare(formula, data, offset, cluster, context), fitted=False)
        self._design = design = data.design
        self.terms, self.predictors = (
            design.regressors.names,
            [name for name in design.predictors if name != OFFSET],
        )
        if not data.fitted:
            warn_of_non_answers(design.frame.drop(columns=[OFFSET, CLUSTER], errors="ignore"))
        self._outcome, y = self._observe(design.response)
        rows = replace(design.rows(), y=y)
        self._several = isinstance(laws, list)
        with one_blas_thread():
            composed = self._compose(rows, laws if self._several else [laws], data.defaults)
            self._regressions = [regression for regression, _ in composed]
            self._defaults = [defaults for _, defaults in composed]
            if not data.fitted:
                self._check(self._regressions[0])

    @property
    def data(self) -> pd.DataFrame:
        data = self._design.frame.drop(columns=[OFFSET, CLUSTER], errors="ignore").copy()
        data.attrs = {} if self._reading is None else {READING: copy.deepcopy(self._reading)}
        return data

    def _observe(self, response: pd.Series) -> tuple[Outcome, np.ndarray]:
        """How the response is observed, and its values as numbers."""
        raise NotImplementedError

    def _first_stage(self, rows: Rows) -> FirstStage | None:
        if rows.d is not None:
            raise ValueError(
                "Only EndogenousQuantile takes [endogenous ~ instrument] in a formula."
            )
        return None

    def _compose(
        self, rows: Rows, laws: list[Any], saved: list[Defaults] | None
    ) -> list[tuple[Regression, Defaults]]:
        priors, design = self._given_priors, self._design
        if len(rows) <= len(self.terms) and isinstance(priors.get("beta", Flat()), Flat):
            raise ValueError(
                f"{len(rows)} rows cannot determine {len(self.terms)} terms. Use fewer terms, or "
                "a prior on beta such as qz.priors.SpikeAndSlab()."
            )
        first_stage = self._first_stage(rows)
        basis = basis_of(rows.x, self.terms, orthogonal=not shrinks(priors))
        if isinstance(self._outcome, Continuous):
            checks.refuse_perfect_fit(str(design.response.name), rows.x, rows.y, basis)
        terms = {"beta": self.terms, "first_stage_beta": self._coords.get("first_stage_term", [])}
        return [
            compose(rows, self._outcome, law, basis, priors, terms, first_stage, defaults)
            for law, defaults in zip(laws, saved or [{}] * len(laws), strict=True)
        ]

    def _check(self, regression: Regression) -> None:
        name, rows = str(self._design.response.name), regression.rows
        checks.check_separation(regression, name, self.terms)
        checks.warn_of_overdispersion(regression, name)
        if isinstance(self._outcome, Continuous):
            terms = 1 if regression.shrinkage is not None else len(self.terms)
            checks.warn_of_thin_tails(self._quantiles, len(rows), terms)
            checks.warn_of_outliers(name, rows.y, self._design.frame.index)
            checks.warn_of_ties(name, self._outcome, rows.y)
            checks.warn_of_idle_limits(name, self._outcome, rows.y)

    def _recipe(self) -> Recipe:
        """All that a saved fit needs, beside the data, to rebuild the model."""
        return recipe_of(self)

    @property
    def _quantiles(self) -> list[Any]:
        """One entry for each regression; None where the model has no quantile."""
        return [getattr(r.law, "quantile", None) for r in self._regressions]

    @property
    def _quantile_argument(self) -> Any:
        return self._quantiles if self._several else self._quantiles[0]

    @property
    def _coords(self) -> dict[str, Any]:
        coords: dict[str, Any] = {"term": self.terms}
        if self._design.first_stage is not None:
            coords |= {
                "first_stage_term": self._design.first_stage.names,
                "tail": ["left", "right"],
            }
        if isinstance(self._outcome, Ordinal) and not self._outcome.binary:
            coords["cutpoint"] = np.arange(len(self._outcome.categories) - 1)
            coords["gap"] = np.arange(self._outcome.free_gaps)
        return coords

    def _regression(self, quantile: float | None) -> Regression:
        if quantile is None and len(self._regressions) == 1:
            return self._regressions[0]
        for regression, level in zip(self._regressions, self._quantiles, strict=True):
            if None not in (level, quantile) and abs(level - quantile) < 1e-9:
                return regression
        raise ValueError(f"quantile must be one of {listed(self._quantiles, 25)}, not {quantile}.")

    _target = staticmethod(posterior_of)

    def __repr__(self) -> str:
        return describe(self)

    def fit(
        self,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        cores: int | None = None,
        sampler: str = "auto",
        random_seed: Any = None,
        progressbar: bool = True,
        *,
        executor: Any = None,
        keep_latent: bool = False,
    ) -> Fit:
        """Sample the posterior, and warn if the draws cannot be trusted.

        Ctrl-C stops the chains and returns the draws made so far. If a worker is killed, its chain
        is run again; if that fails too, the chains that finished are returned with a warning.

        Parameters
        ----------
        draws, tune : int
            Iterations kept in each chain, and those before them, which tune it.
        chains : int
            Chains for each quantile.
        cores : int, optional
            Worker processes; by default one for each core. The draws do not depend on it.
        sampler : {"auto", "gibbs", "nuts"}
            The collapsed step with the Gibbs sweep, the sweep alone, or NUTS.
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
        draws, tune = whole_number("draws", draws, 1), whole_number("tune", tune, 0)
        chains, seed = whole_number("chains", chains, 1), _root_seed(random_seed)
        cores = cores if cores is None else whole_number("cores", cores, 1)
        one_of("sampler", sampler, self._samplers)
        if executor is not None and not hasattr(executor, "submit"):
            raise TypeError("executor must be a concurrent.futures executor or a Dask client.")
        if keep_latent and sampler not in ("auto", "gibbs"):
            raise ValueError(f"keep_latent needs sampler 'auto' or 'gibbs': {sampler!r} has none.")
        if sampler == "metropolis" and self._regressions[0].selects:
            raise ValueError("sampler 'metropolis' cannot select variables. Use 'auto' or 'gibbs'.")
        kind = NutsRunner if sampler == "nuts" else SweepRunner
        runners: list[Any] = [kind(r, sampler, keep_latent) for r in self._regressions]
        each = self._regressions[0].size + runners[0].latent_size + 8
        mend = "Leave keep_latent off." if keep_latent else "Ask for fewer draws."
        require_memory(3.0 * len(runners) * chains * draws * each, "Storing the draws", mend)

        # Each quantile has its own stream, whichever others are fitted with it.
        seeds = [seed << 64 | round((level or 0) * 1e12) for level in self._quantiles]
        jobs = [
            Job(runner, chain, own_seed, draws, tune)
            for runner, own_seed in zip(runners, seeds, strict=True)
            for chain in range(chains)
        ]
        found, stopped = run_jobs(jobs, cores, executor, progressbar)
        table = [found[start : start + chains] for start in range(0, len(found), chains)]
        taus = self._quantiles if self._several else None
        attrs = {"sampler": sampler, "tuning_steps": tune, "random_seed": str(seed)}
        groups = assemble(table, self._regressions, taus, self._coords, attrs, draws)
        if "interrupted" in groups:
            groups["interrupted"].attrs["cause"] = "Ctrl-C" if stopped else "lost chains"
        fit = Fit(self, make_idata(groups))
        warn_of_problems(fit)
        return fit

    def compare_samplers(self, **options: Any) -> pd.DataFrame:
        """Fit under every sampler, and set their speed and their answers side by side.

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
            raise ValueError("compare_samplers runs every sampler, so it takes no sampler=.")
        return sampler_table(self, ("gibbs", "auto", "nuts"), options)

    def to_pymc(self, augmented: bool = False, *, quantile: float | None = None) -> pm.Model:
        """The model as a `pm.Model`.

        Unless it is augmented, PyMC's predictive functions take it with a fit's `idata`.

        Parameters
        ----------
        augmented : bool
            Include the latent variables, for `gibbs_steps`. Otherwise they are integrated out.
        quantile : float, optional
            Which one, if the model has several.
        """
        regression = self._regression(quantile)
        if not augmented:
            return observed_model(regression, self._coords)
        # One sweep gives a start at which the latent variables agree with the data.
        rng = np.random.default_rng(0)
        step, point = SweepRunner(regression, "gibbs").begin(rng, 0)
        start_chain(step, rng, 0, 1)
        return augmented_model(regression, self._coords, step.step(point)[0])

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
        regression = self._regression(quantile)
        model = pm.Model.get_context(error_if_none=False)
        needed = SweepRunner(regression, "gibbs", keep_latent=True).names
        if model is None or set(needed) - {value.name for value in model.value_vars}:
            raise ValueError("Call gibbs_steps() inside `with model.to_pymc(augmented=True):`.")
        return build_steps(model, posterior_of(regression), "gibbs")
