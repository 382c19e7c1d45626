"""The result of fitting a model."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from os import PathLike
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from quantilezoo._compat import groups_of, make_idata, set_group
from quantilezoo._limits import one_of, probability, require_memory
from quantilezoo._messages import InputError, from_json, to_keep
from quantilezoo._parts.reported import THINNED
from quantilezoo._warnings import listed, recording, warn
from quantilezoo.results import (
    _across,
    _criteria,
    _effects,
    _groups,
    _marginal,
    _prediction,
    _storage,
    _summary,
)
from quantilezoo.results._by_row import at_level, laid_out, warn_of_level_shown
from quantilezoo.results._curves import levels_asked, with_beta
from quantilezoo.results._density import densities
from quantilezoo.results._diagnostics import convergence_problems, other_problems
from quantilezoo.results._joint import distribution
from quantilezoo.results._level import Level, rising, taus_of
from quantilezoo.results._overview import Overview
from quantilezoo.results._plots import Plotting
from quantilezoo.results._protocols import Clusters, Model
from quantilezoo.results._robust import Memory, cautions
from quantilezoo.results._robust.draws import robust_draws
from quantilezoo.results._shown import Shown, marked
from quantilezoo.results._tables import Tabulating

_ByTau: TypeAlias = float | pd.Series


def _level_at(levels: list[Level], quantile: float) -> Level:
    if levels[0].joint:
        return levels[0].at(probability("quantile", quantile))
    with suppress(TypeError, ValueError):
        for level in levels:
            if level.tau and abs(level.tau - quantile) < 1e-9:
                return level
    if np.ndim(quantile):
        raise InputError("Only a joint fit takes a list of quantiles. Choose one at a time.")
    taus = [level.tau for level in levels]
    known = "no quantile" if taus == [None] else f"the quantiles {listed(taus, 25)}"
    raise InputError(f"The fit has {known}, not {quantile}.")


class Fit(Plotting, Tabulating):
    """A model with its posterior. `Model.fit` and `quantilezoo.load` make one.

    Where the model was given a list of quantiles, tables have an outer index ``tau``.

    Attributes
    ----------
    model : Model
        The model that was fitted.
    idata : xarray.DataTree or arviz.InferenceData
        The posterior draws and the sampler's statistics, in whichever of the two containers the
        installed ArviZ uses.
    cautions : list of str
        All that the model and the fit warned of. It is saved, and shown with the printed fit, its
        tables and its report.

    Examples
    --------
    >>> import quantilezoo as qz
    >>> engel = qz.datasets.load("engel")
    >>> model = qz.LinearQuantile("foodexp ~ income", engel, quantile=[0.1, 0.9])
    >>> fit = model.fit(random_seed=1, progressbar=False)
    >>> fit.at(0.9).summary().index.tolist()
    ['beta[Intercept]', 'beta[income]', 'sigma']
    >>> fit.predict(engel.head(3))["mean"].shape
    (3, 2)
    >>> fit.effects("income", change=100)["mean"].round(-1).tolist()
    [40.0, 70.0]
    """

    def __init__(self, model: Model, idata: Any) -> None:
        groups = groups_of(idata)
        if changes := laid_out(groups):
            idata = make_idata(groups | changes)
        warn_of_level_shown(groups | changes)
        self.model, self.idata = model, idata
        self._diagnosed: tuple[list[Level], list[pd.DataFrame]] = [], []
        self._covariances: Memory = {}
        self._sums: _criteria.Memory = {}
        self._problems: dict[object, tuple[object, list[Warning]]] = {}

    def __getstate__(self) -> dict[str, object]:
        """The caches are left out, since they may tell of columns that the model did not use."""
        return vars(self) | {
            "_diagnosed": ([], []),
            "_covariances": {},
            "_sums": {},
            "_problems": {},
        }

    def _levels(self) -> list[Level]:
        groups = groups_of(self.idata)
        dataset = groups["posterior"]
        if "mixture" in groups:
            dataset = dataset.merge(groups["mixture"], join="left")
        effects = groups.get(THINNED)
        if "tau" not in dataset.dims:
            return [Level(self.model, dataset, False, effects)]
        by_tau = effects is not None and "tau" in effects.dims
        return [
            Level(
                self.model,
                dataset.sel(tau=tau),
                True,
                effects and (effects.sel(tau=tau) if by_tau else effects),
            )
            for tau in dataset["tau"].to_numpy()
        ]

    def _likelihoods(self) -> list[Level]:
        """A level for each likelihood. A joint fit has one, which is written around its median."""
        levels = self._levels()
        return [levels[0].at(0.5)] if levels[0].joint else levels

    def _new_rows(self, data: object, offset: ArrayLike | None, groups: str) -> _prediction.NewRows:
        rows = _prediction.rows_of(self.model._design, data, offset, groups)
        if data is not None and (level := self._levels()[0]).joint:
            distribution.warn_of_crossing(level, rows)
        return rows

    def _diagnose(self, levels: list[Level]) -> list[pd.DataFrame]:
        """Each quantile's ESS and R-hat, which are cached while `idata` has the same draws."""
        known = self._diagnosed[0]
        if len(known) != len(levels) or not all(
            old.whole.equals(new.whole) for old, new in zip(known, levels, strict=True)
        ):
            self._diagnosed = levels, _summary.diagnose(levels)
        return self._diagnosed[1]

    @property
    def _converged(self) -> bool:
        return not self._checked(convergence_problems)

    def _checked(self, check: Callable[["Fit"], Iterable[Warning]]) -> list[Warning]:
        """What a check finds, which is cached while `idata` has the same draws."""
        diagnosed = self._diagnose(self._levels())
        if check not in self._problems or self._problems[check][0] is not diagnosed:
            self._problems[check] = diagnosed, list(check(self))
        return self._problems[check][1]

    @property
    def cautions(self) -> list[str]:
        """The texts of all that the model and the fit warned of."""
        of_run = from_json(groups_of(self.idata)["posterior"].attrs.get("cautions", "[]"))
        found = [*self._checked(convergence_problems), *self._checked(other_problems)]
        return to_keep([*self.model._cautions, *of_run, *found])

    def __repr__(self) -> str:
        with recording(quiet=True):  # The text has the warnings.
            return repr(Overview(self))

    def _repr_html_(self) -> str:
        with recording(quiet=True):
            return Overview(self)._repr_html_()

    def at(self, quantile: float | Sequence[float]) -> "Fit":
        """The fit at one of its quantiles. A joint fit gives any level, or any list of levels.

        Parameters
        ----------
        quantile : float or list of float
            A quantile that was fitted. A joint fit takes any between 0 and 1, or a list of them.

        Returns
        -------
        Fit
        """
        levels, groups = self._levels(), groups_of(self.idata)
        if law := levels[0].joint:
            groups["posterior"] = with_beta(groups["posterior"], law, levels_asked(quantile))
        else:
            tau = _level_at(levels, cast(float, quantile)).tau
            assert tau is not None
            groups = at_level(groups, tau)
        found = Fit(self.model, make_idata(groups))
        found._covariances = {units: dict(known) for units, known in self._covariances.items()}
        return found

    def summary(
        self, prob: float = 0.95, robust: bool | None = None, cluster: Clusters = None
    ) -> pd.DataFrame:
        """Every parameter's posterior mean, with the sd and the interval to report.

        Parameters
        ----------
        prob : float
            The intervals' probability.
        robust : bool, optional
            Whether ``sd``, ``lower`` and ``upper`` are robust ones, from the infinitesimal
            jackknife, or the posterior's own. By default they are robust for `Poisson`, for every
            quantile model but the joint one, and under weights, strata, clusters or time. A robust
            figure that cannot be computed is NaN, and a warning says why.
        cluster : str, array or list of them, optional
            The clusters that the robust intervals allow for: a column of the data, or a label for
            each row. The default is the model's.

        Returns
        -------
        DataFrame
            Rows such as ``beta[female]``; the columns ``mean, sd, lower, upper, ess_bulk, r_hat``
            and ``inefficiency``, the iterations per effective draw. An endogenous model adds
            ``stage``, and a ``note`` on whether eta's interval excludes zero.
            ``attrs["interval"]`` is "robust" or "posterior", and ``attrs["converged"]`` says
            whether the chains passed their checks.
        """
        return self._summarised_by(Shown(self, prob, robust, cluster))

    def _summarised_by(self, shown: Shown) -> pd.DataFrame:
        return _summary.summarise(shown, self._diagnose(shown.levels))

    def predict(
        self,
        data: object = None,
        *,
        prob: float = 0.95,
        rearrange: bool = True,
        offset: ArrayLike | None = None,
        groups: str = "fitted",
        robust: bool | None = None,
        cluster: Clusters = None,
    ) -> pd.DataFrame:
        """Conditional quantiles, category probabilities, an event's probability, or a mean count.

        Parameters
        ----------
        data : DataFrame, optional
            By default, the data that the model was given. A row with a missing value gets NaN.
        prob : float
            The intervals' probability.
        rearrange : bool
            Keep predicted quantiles from crossing: sort their means. Each quantile keeps its own
            sd and interval, which is stretched only to reach a mean that has moved.
        offset : array, optional
            The new rows' offsets, for a Poisson model whose offset was given as an array.
        groups : {"fitted", "new", "zero"}
            For a model with group effects. "fitted" uses each level's own, and refuses a level that
            the fit never saw. "new" draws an effect for such a level, and for every row if the data
            lack the grouping column. "zero" leaves the effects out.
        robust, cluster
            As in `summary`. The intervals stay among the values that the prediction can take.

        Returns
        -------
        DataFrame
            Indexed as the data are. The columns are ``mean, sd, lower, upper``, and under each
            of them ``tau`` and ``category`` where there are several.
        """
        shown, rows = Shown(self, prob, robust, cluster), self._new_rows(data, offset, groups)
        levels = [*map(_groups.with_new_levels, shown.levels)] if groups == "new" else shown.levels
        return shown.finished(_prediction.predict(levels, rows, prob, rearrange, shown.covariance))

    def group_effects(
        self, *, prob: float = 0.95, robust: bool | None = None, cluster: Clusters = None
    ) -> pd.DataFrame:
        """How far each level lies from the common intercept or slope.

        Parameters
        ----------
        prob, robust, cluster
            As in `summary`.

        Returns
        -------
        DataFrame
            By ``term``, such as ``1|school``, and ``level``, as text. The columns are
            ``mean, sd, lower, upper``, the level's number of ``rows``, ``ess_bulk`` and ``r_hat``.

        Examples
        --------
        >>> import quantilezoo as qz
        >>> model = qz.Probit("vote ~ age + (1 | educ)", qz.datasets.load("anes96"))
        >>> model.fit(progressbar=False).group_effects().loc["1|educ", "rows"].tolist()
        [13, 52, 248, 187, 90, 227, 127]
        """
        shown = Shown(self, prob, robust, cluster)
        _groups.groups_of_fit((levels := self._likelihoods())[0])
        return shown.finished(_groups.group_effects(levels, prob, shown.covariance))

    def predictive_density(
        self, data: object = None, *, grid: ArrayLike | None = None, groups: str = "fitted"
    ) -> pd.DataFrame:
        """Each row's density of the response.

        A joint fit gives its exact posterior predictive density. Any other needs a continuous
        response and three quantiles or more, between which it interpolates. The density is zero
        beyond a censoring limit, where the rest of the mass lies.

        Parameters
        ----------
        data : DataFrame, optional
            The rows to predict for. By default, the data that the model was given.
        grid : array, optional
            The values of the response, which become the columns. By default, 201 evenly spaced
            values that span the rows' predicted distributions.
        groups : {"fitted", "zero", "new"}
            As in `predict`. Only a joint fit takes "new".

        Returns
        -------
        DataFrame
            Indexed as the data are, with a column for each value of the grid.
        """
        levels = rising(self._likelihoods())
        if levels[0].joint:
            level = _groups.with_new_levels(levels[0]) if groups == "new" else levels[0]
            rows = self._new_rows(data, None, groups)
            return marked(distribution.densities(level, rows, grid), self)
        if levels[0].regression.outcome.discrete or len(levels) < 3:
            raise InputError(
                "A density needs a continuous response, fitted at 3 quantiles or more."
            )
        one_of("groups", groups, ("fitted", "zero"))
        return marked(densities(levels, self._new_rows(data, None, groups), grid), self)

    def probability_below(
        self,
        value: ArrayLike,
        data: object = None,
        *,
        prob: float = 0.95,
        groups: str = "fitted",
        robust: bool | None = None,
        cluster: Clusters = None,
    ) -> pd.DataFrame:
        """Each row's probability of a response below some value. It needs a joint fit.

        Parameters
        ----------
        value : float or array
            One for all the rows, or one for each, in the units of the response as the formula
            writes it. At a left limit the result is the probability of being censored there, and
            at a right limit that of not being so.
        data, prob, groups, robust, cluster
            As in `predict`.

        Returns
        -------
        DataFrame
            Indexed as the data are, with the columns ``mean, sd, lower, upper``.

        Examples
        --------
        >>> import quantilezoo as qz
        >>> model = qz.JointQuantile("foodexp ~ income", qz.datasets.load("engel"))
        >>> fit = model.fit(random_seed=1, progressbar=False)
        >>> fit.probability_below(600, {"income": [500, 2000]})["mean"].round(1).tolist()
        [1.0, 0.0]
        """
        shown = Shown(self, prob, robust, cluster)
        distribution.law_of((levels := self._likelihoods())[0], "The probability below a value")
        rows, honest = self._new_rows(data, None, groups), shown.covariance
        level = _groups.with_new_levels(levels[0]) if groups == "new" else levels[0]
        return shown.finished(distribution.probability_below(level, value, rows, prob, honest))

    def effects(
        self,
        name: str,
        change: float | None = None,
        *,
        between: _effects.Between = None,
        prob: float = 0.95,
        robust: bool | None = None,
        cluster: Clusters = None,
    ) -> pd.DataFrame:
        """The change in the prediction when a raw variable changes, averaged over the rows.

        The change is carried through transforms and interactions. An endogenous model's
        control variable is held fixed, and quantiles are not rearranged. The average follows any
        sampling weights, and each row keeps its own group effects.

        Parameters
        ----------
        name : str
            A column of the data.
        change : float, optional
            Add this to the variable.
        between : (from, to), optional
            Set it to one value or level in every row, and then to the other. With neither
            argument, each level is compared with the first, a dummy goes from 0 to 1, and any
            other variable rises by 1.
        prob : float
            The intervals' probability.
        robust, cluster
            As in `summary`. Robust intervals allow for the sampling of the rows that are averaged
            over, too.

        Returns
        -------
        DataFrame
            ``mean, sd, lower, upper`` by ``contrast``, and by ``tau`` and ``category`` where
            there are several.
        """
        shown = Shown(self, prob, robust, cluster)
        _effects.check_variable(self.model._design, name)
        found = _effects.effects(shown.levels, name, change, between, prob, shown.covariance)
        return shown.finished(found)

    def contrast(
        self,
        first: float,
        second: float,
        *,
        prob: float = 0.95,
        robust: bool | None = None,
        cluster: Clusters = None,
    ) -> pd.DataFrame:
        """The coefficients at one quantile less those at another.

        Both quantiles are estimated from the same rows, and the intervals allow for that. A binary
        or ordinal model whose scale is fixed is refused, since its unit differs between quantiles.

        Parameters
        ----------
        first, second : float
            Two of the fit's quantiles, or any two levels of a joint fit.
        prob, robust, cluster
            As in `summary`. Only a joint fit has a posterior of the contrast, for ``robust=False``.

        Returns
        -------
        DataFrame
            Rows such as ``beta[x]``; the columns ``mean, sd, lower, upper``.

        Examples
        --------
        >>> import quantilezoo as qz
        >>> engel = qz.datasets.load("engel")
        >>> model = qz.LinearQuantile("foodexp ~ income", engel, quantile=[0.25, 0.75])
        >>> fit = model.fit(random_seed=1, progressbar=False)
        >>> bool(fit.contrast(0.75, 0.25).at["beta[income]", "lower"] > 0)
        True
        """
        shown = Shown(self, prob, robust, cluster)
        if not (levels := shown.levels)[0].joint:
            _across.require_comparable(levels, "A contrast")
        one, other = _level_at(levels, first), _level_at(levels, second)
        if one.tau == other.tau:
            raise InputError(f"A contrast needs two different quantiles, not {first} twice.")
        if shown.robust:
            return shown.labelled(_across.contrast(shown.required(), one, other, prob))
        _across.require_joint(one, "A contrast")
        return shown.labelled(_across.contrast_by_posterior(one, other, prob))

    def equal_slopes(self, *, robust: bool | None = None, cluster: Clusters = None) -> pd.DataFrame:
        """A Wald test that the slopes are the same at all the fitted quantiles.

        A term with many levels is left out, and the models that `contrast` refuses are refused.

        Parameters
        ----------
        robust, cluster
            They choose the covariance, as in `contrast`.

        Returns
        -------
        DataFrame
            A row for each slope, and one named ``all``. ``statistic`` is the Wald statistic divided
            by ``df``, the number of restrictions, and so is on the F scale. ``p_value`` allows for
            the covariance being estimated, perhaps from few clusters.

        Examples
        --------
        >>> import quantilezoo as qz
        >>> engel = qz.datasets.load("engel")
        >>> model = qz.LinearQuantile("foodexp ~ income", engel, quantile=[0.25, 0.5, 0.75])
        >>> model.fit(random_seed=1, progressbar=False).equal_slopes()["df"].to_dict()
        {'beta[income]': 2, 'all': 2}
        """
        shown, what = Shown(self, 0.95, robust, cluster), "The test of equal slopes"
        _across.require_comparable(shown.levels, what)
        if shown.robust:
            return shown.labelled(_across.equal_slopes(shown.required()))
        _across.require_joint(shown.levels[0], what)
        return shown.labelled(_across.equal_slopes_by_posterior(shown.levels))

    def robust_draws(
        self, *, cluster: Clusters = None, random_seed: int | np.random.Generator | None = None
    ) -> Any:
        """Draws about the posterior means that have the robust covariance, across quantiles too.

        Use them for an interval of any function of the parameters. They are independent and normal,
        with scales and shapes kept within their bounds and cut-points in order. So they do not
        follow a curved posterior, such as that of GAL's scale and shape.

        Parameters
        ----------
        cluster
            As in `summary`.
        random_seed : int or Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        xarray.DataTree or arviz.InferenceData
            Its ``posterior`` is laid out as that of `idata`, with the variables that have a
            robust sd.

        Examples
        --------
        >>> import quantilezoo as qz
        >>> engel = qz.datasets.load("engel")
        >>> model = qz.LinearQuantile("foodexp ~ income", engel, quantile=[0.25, 0.75])
        >>> draws = model.fit(random_seed=1, progressbar=False).robust_draws(random_seed=1)
        >>> slope = draws.posterior["beta"].sel(term="income")
        >>> ratio = slope.sel(tau=0.75) / slope.sel(tau=0.25)
        >>> bool(ratio.quantile(0.025) > 1)
        True
        """
        robust = Shown(self, 0.95, True, cluster).required()
        posterior = robust_draws(robust, np.random.default_rng(random_seed))
        cautions.warn_of_design(robust, robust.levels)
        for level in robust.levels:
            cautions.warn_of_unknown(level, robust.margin(level).known)
        return make_idata({"posterior": posterior.assign_attrs(converged=int(self._converged))})

    def criteria(self) -> pd.Series | pd.DataFrame:
        """Measures of fit, all from the observed-data likelihood.

        Returns
        -------
        Series, or a DataFrame with a row for each quantile that has its own likelihood
            ``log_likelihood`` at the posterior mean; ``aic, bic, dic, waic, loo`` and ``loo_se``
            on the deviance scale, where lower is better; the effective numbers of parameters
            ``p_dic, p_waic, p_loo``; and the largest ``pareto_k``. For a continuous response,
            those of different quantiles cannot be compared. Under sampling weights there are only
            ``weighted_loo``, ``weighted_loo_se``, ``p_loo`` and ``pareto_k``.

            Under clusters or time they leave out a whole cluster or a run of periods, and the
            penalties of ``aic`` and ``bic`` grow to match.

            With group effects they leave out one row, and not its group: they judge predictions
            for the groups that were fitted. The table's heading says so. ``aic`` and ``bic`` are
            then NaN, as they are with a smooth and in a joint fit, since parameters that a prior
            shrinks cannot simply be counted.
        """
        levels = self._likelihoods()
        dependence = self.model._design.dependence()
        found = [_criteria.criteria(level, self._sums, dependence)[0] for level in levels]
        if levels[0].listed:
            table = pd.DataFrame(found, taus_of(levels)).rename_axis(columns=found[0].index.name)
            return marked(table, self)
        return marked(found[0], self)

    def log_marginal_likelihood(
        self, *, with_error: bool = False
    ) -> _ByTau | tuple[_ByTau, _ByTau]:
        """The log marginal likelihood, by bridge sampling. It depends strongly on the priors.

        It is refused under sampling weights, clusters or time.

        Parameters
        ----------
        with_error : bool
            Return a pair: the estimate, and its Monte Carlo standard error.

        Returns
        -------
        float, or a Series by quantile
        """
        levels = self._likelihoods()
        found = zip(*map(_marginal.log_marginal_likelihood, levels), strict=True)
        estimate, error = (
            pd.Series(p, taus_of(levels)) if levels[0].listed else p[0] for p in found
        )
        return (estimate, error) if with_error else estimate

    def _add_by_row(self, group: str, values: Callable[[Level], np.ndarray]) -> Any:
        levels, posterior = self._likelihoods(), groups_of(self.idata)["posterior"]
        posterior = posterior.drop_vars("tau") if levels[0].joint else posterior
        posterior = (
            posterior.sel(draw=levels[0].dataset["draw"].to_numpy())
            if levels[0].effects
            else posterior
        )
        shape = posterior.sizes["chain"], posterior.sizes["draw"], len(levels[0].regression.rows)
        mend = "criteria() and predict() need no such array; or fit with fewer draws."
        require_memory(2.0 * np.prod(shape, dtype=float) * len(levels), f"The {group} group", mend)
        stacked = np.stack([values(level).reshape(shape) for level in levels], axis=2)
        array = xr.DataArray(stacked, dims=("chain", "draw", "tau", "row"))
        coords = {name: posterior[name] for name in array.dims if name in posterior.coords}
        array = array if levels[0].listed else array.squeeze("tau")
        added = {group: xr.Dataset({"y": array}, coords | {"row": np.arange(shape[2])})}
        added |= laid_out(added)
        for name, dataset in added.items():
            set_group(self.idata, name, dataset)
        warn_of_level_shown(added)
        return self.idata

    def add_log_likelihood(self) -> Any:
        """Add each row's log-likelihood to `idata`, for `az.loo`, and return `idata`.

        ArviZ reads one quantile at a time, so choose one with `at`. Of several, the group
        ``log_likelihood`` holds the one nearest the median, with a warning that says so, and
        ``log_likelihood_by_tau`` holds them all. It is refused under sampling weights, a
        learning rate or another remedy, which ArviZ would ignore.
        """
        _criteria.refuse_weights(self._levels()[0], "The log_likelihood group, for ArviZ's LOO,")
        for level in self._levels():
            _criteria.refuse_remedies(level, "ArviZ's LOO, from the log_likelihood group,")
        return self._add_by_row(
            "log_likelihood",
            lambda each: each.regression.pointwise(each.draws, each.regression.rows),
        )

    def add_posterior_predictive(self, random_seed: int | np.random.Generator | None = None) -> Any:
        """Add a simulated response for each draw to `idata`, for ArviZ's checks, and return it.

        Ordinal and binary responses are coded from zero, as in ``observed_data``. Several
        quantiles are laid out as by `add_log_likelihood`.

        Parameters
        ----------
        random_seed : int or Generator, optional
            Makes the simulated responses repeatable.
        """
        rng = np.random.default_rng(random_seed)
        return self._add_by_row(
            "posterior_predictive", lambda each: _prediction.simulate(each, rng)
        )

    def check(self) -> None:
        """Warn, as `Model.fit` does, of poor mixing, and of bias from censoring or from misfit."""
        for problem in (*self._checked(convergence_problems), *self._checked(other_problems)):
            warn(problem)

    def report(
        self,
        path: str | PathLike[str],
        *,
        prob: float = 0.95,
        robust: bool | None = None,
        cluster: Clusters = None,
        warnings: Iterable[str] | None = None,
    ) -> None:
        """Write one HTML page with the model, warnings, tables, plots, criteria and traces.

        Parameters
        ----------
        path : str or path
            The HTML file to write. One that exists is replaced, unless it holds data or a fit.
        prob, robust, cluster
            As in `quantilezoo.results.Overview`.
        warnings : list of str, optional
            More warnings to list, after the fit's `cautions`.

        Examples
        --------
        >>> import tempfile
        >>> import quantilezoo as qz
        >>> fit = qz.Probit("inlf ~ educ", qz.datasets.load("mroz")).fit(progressbar=False)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.report(f"{folder}/fit.html")
        """
        from quantilezoo.results._report import write  # It imports Matplotlib.

        write(path, self, prob, robust, cluster, warnings)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit to one NetCDF file, which also holds the columns that the model used.

        Parameters
        ----------
        path : str or path
            The file to write, which `quantilezoo.load` reads. One that exists is replaced, unless
            it holds data, or holds a finished fit and this one was interrupted.
        """
        _storage.save(path, self.model, groups_of(self.idata))
