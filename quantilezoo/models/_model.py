"""What every model does. A model's own class only names its parts."""

import copy
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike
from pymc.step_methods import CompoundStep

from quantilezoo._compat import make_idata, start_chain
from quantilezoo._labels import READING, record_for
from quantilezoo._limits import one_of, whole_number
from quantilezoo._messages import Argument, InputError, ModelName, Phrase, to_keep
from quantilezoo._numerics.basis import basis_of
from quantilezoo._numerics.rows import Rows
from quantilezoo._numerics.threads import one_blas_thread
from quantilezoo._warnings import listed, recording
from quantilezoo.models import _checks
from quantilezoo.models._data.by_row import ARRAYS, OFFSET
from quantilezoo.models._data.censoring import Limits, continuous
from quantilezoo.models._data.preparing import prepare
from quantilezoo.models._data.survey import SurveyArguments
from quantilezoo.models._data.trimming import fitted_record
from quantilezoo.models._describe import describe
from quantilezoo.models._engine.graphs import augmented_model, observed_model
from quantilezoo.models._engine.nuts import NutsRunner
from quantilezoo.models._engine.parallel import run_jobs
from quantilezoo.models._engine.posterior import Posterior
from quantilezoo.models._engine.runners import SweepRunner
from quantilezoo.models._engine.sweep import build_steps, has_sweep, require_sweep
from quantilezoo.models._lengthening import Sampling
from quantilezoo.models._parts.coefficient_priors.choice import part_for
from quantilezoo.models._parts.first_stages.base import FirstStage
from quantilezoo.models._parts.hierarchies.base import Hierarchy
from quantilezoo.models._parts.hierarchies.groups import Groups
from quantilezoo.models._parts.hierarchies.pilot import Pilot
from quantilezoo.models._parts.hierarchies.smooths import Smooths
from quantilezoo.models._parts.laws.al import AL
from quantilezoo.models._parts.laws.base import Law
from quantilezoo.models._parts.laws.gal import GAL
from quantilezoo.models._parts.normal_prior import settled
from quantilezoo.models._parts.outcomes.as_is import AsIs
from quantilezoo.models._parts.outcomes.base import Outcome
from quantilezoo.models._parts.outcomes.censored import Censored
from quantilezoo.models._parts.outcomes.censored_by_row import CensoredByRow
from quantilezoo.models._parts.prior_choice import PriorChoice
from quantilezoo.models._parts.regression import Ingredients, Regression
from quantilezoo.models._parts.terms.base import Term
from quantilezoo.models._parts.terms.control import Control
from quantilezoo.models._parts.terms.dense import Dense
from quantilezoo.models._recipes import Prepared, recipe_of
from quantilezoo.priors import Flat
from quantilezoo.results import Fit
from quantilezoo.results.internal import levels_asked, model_as_html, sampler_table

Priors = Mapping[str, object] | None
Context = Mapping[str, object] | None
#: A column's name, or a value for each row.
ByRow = str | ArrayLike | None
Quantiles = float | Sequence[float] | np.ndarray
#: Each law's default priors, if they were saved with a fit.
Defaults = list[dict[str, object]] | None
Seed = int | np.integer | np.random.Generator | None


def quantile_laws(quantile: Quantiles, error: str) -> Law | list[Law]:
    """A law for a quantile, or a list of them for a list."""
    kind = AL if one_of("error", error, ("al", "gal")) == "al" else GAL
    levels = levels_asked(quantile)
    return [*map(kind, levels)] if isinstance(levels, list) else kind(levels)


def _root_seed(random_seed: Seed) -> int:
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**63))
    return whole_number("random_seed", random_seed, 0)


class Model:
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

    _samplers: ClassVar[tuple[str, ...]] = ("auto", "gibbs", "nuts")
    #: The keyword arguments that rebuild the model from a saved fit, in JSON's types.
    _arguments: dict[str, object]
    #: The censoring limits.
    _limits = Limits()
    #: How the data's file was read, in JSON's types. A saved fit keeps it.
    _reading: object = None
    #: For a fit that was first saved in format 1 or 2, that number.
    _first_format: int | None = None
    #: Only an endogenous model has one.
    first_stage_f: float

    def __init__(
        self,
        formula: str,
        data: object,
        laws: Law | list[Law],
        priors: Priors = None,
        survey: SurveyArguments | None = None,
        context: Context = None,
        offset: ByRow = None,
    ) -> None:
        if not isinstance(priors, Mapping | None):
            raise TypeError(f"priors must be a dict such as {{'beta': ...}}, not {priors!r}.")
        self.formula = formula
        self._given_priors = {key: settled(prior) for key, prior in (priors or {}).items()}
        with recording() as said:
            self._build(self._prepared(data, survey, context, offset), laws)
        #: What was said of the data. A saved fit keeps it.
        self._cautions = to_keep(said)

    def __getstate__(self) -> dict[str, object]:
        """Limits that came as arrays have the unfitted rows too, so their columns stand in."""
        limits = self._limits._replace(by_row=self._design.limits)
        reading = fitted_record(self._reading, self._design.unrepeated)
        return vars(self) | {"_limits": limits, "_reading": reading}

    def _prepared(
        self, data: object, survey: SurveyArguments | None, context: Context, offset: ByRow
    ) -> Prepared:
        if isinstance(data, Prepared):
            return data
        design = prepare(self.formula, data, offset, survey, context, by_row=self._limits.by_row)
        if isinstance(data, pd.DataFrame):
            self._reading = record_for(design.columns, data.attrs)
        return Prepared(design, fitted=False)

    def _build(self, data: Prepared, laws: Law | list[Law]) -> None:
        self._design = design = data.design
        self.terms = design.regressors.names
        self.predictors = [name for name in design.predictors if name != OFFSET]
        self.limit_columns = [name for name in design.limits.ends.values() if name not in ARRAYS]
        outcome, seen = self._observe(design.response)
        each = laws if isinstance(laws, list) else [laws]
        #: The labels of the dimension `tau`, if the fit has one.
        self._taus = [law.quantile or 0.0 for law in laws] if isinstance(laws, list) else []
        with one_blas_thread():
            y, record = (seen, None) if seen.ndim == 1 else (seen[:, 0].copy(), seen)
            rows = design.rows().having(y=y, record=record, weight=design.weights)
            given = self._ingredients(rows, outcome, each[0])
            self._regressions = self._regressions_of(given, each, data.defaults)
            if not data.fitted:
                self._check(self._regressions[0])

    @property
    def data(self) -> pd.DataFrame:
        data = self._design.unrepeated.drop(columns=[OFFSET, *ARRAYS], errors="ignore").copy()
        data.attrs = {} if self._reading is None else {READING: copy.deepcopy(self._reading)}
        return data

    def _observe(self, response: pd.Series) -> tuple[Outcome, np.ndarray]:
        """How the response is observed, and what is seen of each row, as in `Rows.seen`."""
        (y, sides), (left, right, _) = continuous(self._design, self._limits), self._limits
        if self._limits.vary:
            return CensoredByRow(left, right, self._design.limits._asdict()), np.c_[y, sides]
        return Censored(left, right) if self._limits.censor else AsIs(), y

    def _first_stage(self, rows: Rows, hierarchies: list[Hierarchy]) -> FirstStage | None:
        if "d" in rows:
            raise InputError(
                "Only ",
                ModelName("EndogenousQuantile"),
                " takes [endogenous ~ instrument] in a formula.",
            )
        return None

    def _hierarchies(self, rows: Rows, outcome: Outcome) -> list[Hierarchy]:
        design, found = self._design, list[Hierarchy]()
        if design.groupings:
            found.append(groups := Groups([each.without_data() for each in design.groupings]))
            groups.refuse_unidentified(rows, outcome, design.response.attrs["named"])
        if curves := [curve for each in design.smooths for curve in each.curves]:
            found.append(Smooths(curves))
        return found

    def _ingredients(self, rows: Rows, outcome: Outcome, law: Law) -> Ingredients:
        given, response = self._given_priors, self._design.response
        name = str(response.name)
        if len(rows) <= len(self.terms) and isinstance(given.get("beta", Flat()), Flat):
            raise InputError(
                f"{len(rows)} rows cannot determine {len(self.terms)} terms. Use fewer terms, or ",
                Phrase(
                    "a prior on beta such as qz.priors.SpikeAndSlab()",
                    "--prior 'beta=SpikeAndSlab()'",
                ),
                ".",
            )
        outcome.accept(law)
        hierarchies = self._hierarchies(rows, outcome)
        stage, prior = self._first_stage(rows, hierarchies), part_for(given.get("beta"))
        terms: list[Term] = [Dense(self.terms), *([Control(stage)] if stage else [])]
        basis = basis_of(rows.x, self.terms, orthogonal=not prior.shrinks)
        if not outcome.discrete:
            _checks.refuse_perfect_fit(response.attrs["named"], rows.x, rows.y, basis)
        if hierarchies and not outcome.categories:
            y = law.rough_location(rows.y) - (rows.offset if "offset" in rows else 0)
            Pilot(hierarchies, rows, y, basis, stage=0)
        return Ingredients(name, rows, basis, outcome, terms, prior, stage, hierarchies)

    def _regressions_of(
        self, given: Ingredients, laws: list[Law], saved: Defaults
    ) -> list[Regression]:
        return [
            Regression(given, law, PriorChoice(self._given_priors, own))
            for law, own in zip(laws, saved or [{}] * len(laws), strict=True)
        ]

    def _check(self, r: Regression) -> None:
        _checks.check_data(r, self._design)

    def _vet(self, fit: Fit) -> None:
        """Refuse a new fit whose draws show that it is wrong."""

    def _recipe(self) -> dict[str, object]:
        """All that a saved fit needs, beside the data, to rebuild the model."""
        return recipe_of(self)

    @property
    def _quantiles(self) -> list[float | None]:
        return [r.law.quantile for r in self._regressions]

    @property
    def _quantile_argument(self) -> list[float] | float | None:
        return self._taus or self._quantiles[0]

    def _regression(self, quantile: float | None) -> Regression:
        if quantile is None and len(self._regressions) == 1:
            return self._regressions[0]
        for regression, level in zip(self._regressions, self._quantiles, strict=True):
            if level is not None and quantile is not None and abs(level - quantile) < 1e-9:
                return regression
        raise InputError(
            Argument("quantile"), f" must be one of {listed(self._quantiles, 25)}, not {quantile}."
        )

    def _completed(self, groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        """Add to a new fit's ArviZ groups any variables that only the model can work out."""
        return groups

    def _observed_model(self, quantile: float | None) -> pm.Model:
        return observed_model(self._regression(quantile).tempered(predicts=True))

    def _posterior(self, quantile: float | None) -> Posterior:
        return Posterior(self._regression(quantile))

    def __repr__(self) -> str:
        return describe(f"{type(self).__name__}: {self.formula}", self._design, self._regressions)

    def _repr_html_(self) -> str:
        return model_as_html(repr(self))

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
