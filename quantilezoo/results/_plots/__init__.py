"""The plots of a fit. Matplotlib is imported when the first one is drawn."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, cast

from quantilezoo.results._effects import Between
from quantilezoo.results._protocols import Clusters
from quantilezoo.results._shown import Shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from quantilezoo.results._fit import Fit


class Plotting:
    """The plotting methods of `Fit`. Each returns a new pyplot figure, and does not show it."""

    def plot_coefficients(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        others: Mapping[str, "Fit"] | None = None,
        label: str | None = None,
        prob: float = 0.95,
        robust: bool | None = None,
        cluster: Clusters = None,
    ) -> "Figure":
        """Plot each coefficient across the quantiles, or as an interval if there is one quantile.

        A joint fit's coefficients are drawn as smooth curves, from 0.02 to 0.98 at the least.

        Parameters
        ----------
        terms : str or list of str, optional
            Terms, or rows of `summary` such as ``"eta"``. By default, every term of every fit.
            A term with many levels, such as ``"C(school)"``, gets one panel with a dot for each
            level's mean. Name a level, as in ``"C(school)[T.12]"``, for its interval.
        others : dict of Fit, optional
            Fits to overlay, by name. One that has no quantile is drawn as a horizontal band.
        label : str, optional
            This fit's name in the legend.
        prob : float
            The intervals' probability.
        robust, cluster
            As in `summary`. The figure says which intervals it shows.

        Returns
        -------
        matplotlib.figure.Figure
            With a panel for each term.

        Examples
        --------
        >>> import quantilezoo as qz
        >>> engel = qz.datasets.load("engel")
        >>> model = qz.LinearQuantile("foodexp ~ income", engel, quantile=[0.25, 0.75])
        >>> [panel.get_title() for panel in model.fit(progressbar=False).plot_coefficients().axes]
        ['Intercept', 'income']
        """
        from quantilezoo.results._plots.coefficients import plot

        return plot(cast("Fit", self), terms, others, label, prob, robust, cluster)

    def plot_quantiles(
        self,
        name: str,
        *,
        prob: float = 0.95,
        robust: bool | None = None,
        cluster: Clusters = None,
    ) -> "Figure":
        """Plot the prediction against a raw variable, over the data.

        The prediction is that of `predict`: quantiles, probabilities or a mean count. Other
        variables stay at their median or commonest level, a control variable at its mean, and
        group effects at zero. Those values allow for weights and frequencies, and so do the areas
        of the dots.

        Parameters
        ----------
        name : str
            A column of the data.
        prob, robust, cluster
            As in `plot_coefficients`.

        Returns
        -------
        matplotlib.figure.Figure
            With a panel for each category of an ordinal response, and otherwise one.

        Examples
        --------
        >>> import quantilezoo as qz
        >>> model = qz.LinearQuantile("foodexp ~ log(income)", qz.datasets.load("engel"))
        >>> model.fit(progressbar=False).plot_quantiles("income").axes[0].get_xlabel()
        'income'
        """
        from quantilezoo.results._plots.quantiles import plot

        fit = cast("Fit", self)
        return plot(fit, name, Shown(fit, prob, robust, cluster))

    def plot_effects(
        self,
        name: str,
        change: float | None = None,
        *,
        between: Between = None,
        prob: float = 0.95,
        robust: bool | None = None,
        cluster: Clusters = None,
    ) -> "Figure":
        """Plot a variable's average effects, by category and quantile.

        Parameters
        ----------
        name, change, between
            As in `effects`.
        prob, robust, cluster
            As in `plot_coefficients`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import quantilezoo as qz
        >>> fit = qz.OrdinalProbit("PID ~ age", qz.datasets.load("anes96")).fit(progressbar=False)
        >>> fit.plot_effects("age", 10).axes[0].get_title()
        'age: +10'
        """
        from quantilezoo.results._plots.effects import plot

        return plot(
            fit := cast("Fit", self), name, change, between, Shown(fit, prob, robust, cluster)
        )

    def plot_group_effects(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        prob: float = 0.95,
        robust: bool | None = None,
        cluster: Clusters = None,
    ) -> "Figure":
        """Plot each level's effect with its interval, in order of size.

        Parameters
        ----------
        terms : str or list of str, optional
            The group terms to plot, such as ``"1|school"``. By default, all of them. A term's
            levels are named if it has 30 or fewer.
        prob, robust, cluster
            As in `plot_coefficients`.

        Returns
        -------
        matplotlib.figure.Figure
            With a panel for each term.

        Examples
        --------
        >>> import quantilezoo as qz
        >>> model = qz.Probit("vote ~ age + (1 | educ)", qz.datasets.load("anes96"))
        >>> model.fit(progressbar=False).plot_group_effects().axes[0].get_title()
        '1|educ'
        """
        from quantilezoo.results._plots.groups import plot

        return plot(fit := cast("Fit", self), terms, Shown(fit, prob, robust, cluster))

    def plot_fitted_levels(
        self, names: str | Sequence[str] | None = None, *, prob: float = 0.95
    ) -> "Figure":
        """Plot where each row lies in its own fitted law, to show the misfit of a joint model.

        A row's level is its fitted cdf at its response (the probability integral transform), and
        these should be uniform. One panel has their histogram. Each other shows, along a variable,
        the shares of the rows below their fitted quantiles 0.1, 0.5 and 0.9. A trend or a bend that
        leaves the grey band calls for another term in that variable.

        Parameters
        ----------
        names : str or list of str, optional
            Columns of the data. By default, the model's first 11 variables.
        prob : float
            The bands' probability, point by point and for independent rows.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import quantilezoo as qz
        >>> model = qz.JointQuantile("foodexp ~ income", qz.datasets.load("engel"))
        >>> [panel.get_title() for panel in model.fit(progressbar=False).plot_fitted_levels().axes]
        ['All the rows', 'income']
        """
        from quantilezoo.results._plots.fitted_levels import plot

        return plot(cast("Fit", self), names, prob)

    def plot_inclusion(self) -> "Figure":
        """Plot the inclusion probabilities of a spike-and-slab prior, by term and quantile.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import quantilezoo as qz
        >>> priors = {"beta": qz.priors.SpikeAndSlab()}
        >>> model = qz.Probit("inlf ~ educ + city", qz.datasets.load("mroz"), priors=priors)
        >>> panel = model.fit(progressbar=False).plot_inclusion().axes[0]
        >>> [label.get_text() for label in panel.get_yticklabels()]
        ['educ', 'city']
        """
        from quantilezoo.results._plots.inclusion import plot

        return plot(cast("Fit", self))

    def plot_error_density(
        self, *, prob: float = 0.95, robust: bool | None = None, cluster: Clusters = None
    ) -> "Figure":
        """Plot the fitted density of the error with a band, over any observed residuals.

        Under censoring, a residual counts for more where fewer rows could have shown it, so
        that the histogram still estimates the density of the error. It counts by any weight too.
        The band is that of the law's parameters, and does not allow for a law of another shape.

        Parameters
        ----------
        prob, robust, cluster
            As in `plot_coefficients`.

        Returns
        -------
        matplotlib.figure.Figure
            With a panel for each quantile, and for each stage of an endogenous model.

        Examples
        --------
        >>> import quantilezoo as qz
        >>> model = qz.LinearQuantile("foodexp ~ income", qz.datasets.load("engel"))
        >>> model.fit(progressbar=False).plot_error_density().axes[0].get_title()
        'Quantile 0.5'
        """
        from quantilezoo.results._plots.error_density import plot

        fit = cast("Fit", self)
        return plot(fit, Shown(fit, prob, robust, cluster))
