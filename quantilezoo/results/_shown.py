"""Which interval a table or a figure shows to a person, and the words that say so."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from quantilezoo._messages import Argument, InputError, Message
from quantilezoo._warnings import warn_of_no_robust_intervals
from quantilezoo.results._protocols import Clusters

if TYPE_CHECKING:
    from quantilezoo.results._fit import Fit

_T = TypeVar("_T")


def _by(word: str, argument: str, given: object) -> str:
    """The column that an argument named. One that was an array has no name."""
    return f" {word} {given}" if isinstance(given, str) and given != f"({argument})" else ""


class Shown:
    """The choice between robust and posterior intervals.

    With `robust=None` they are robust under a working likelihood, weights, strata or clusters.
    """

    def __init__(self, fit: "Fit", prob: float, robust: bool | None, cluster: Clusters) -> None:
        if cluster is not None and robust is not None and not robust:
            fault = " changes only the robust intervals, so pass "
            raise InputError(Argument("cluster"), fault, Argument("robust", True), " too.")
        design, self.prob, self.cluster = fit.model._design, prob, cluster
        # Binary and ordinal quantile models count too: their latent errors are only a working law.
        self._working = (level := fit._levels()[0]).tau is not None and not level.joint
        clusters = design.cluster_name if cluster is None else cluster
        self._design = [
            f"{words}{_by(word, argument, given)}"
            for words, word, argument, given in [
                ("weighted", "by", "weights", design.weights_name),
                ("stratified", "by", "strata", design.strata_name),
                ("clustered", "by", "cluster", clusters),
            ]
            if given is not None
        ]
        self._groups = ", ".join(dict.fromkeys(each.name for each in design.groupings))
        self.robust = self._working or bool(self._design) if robust is None else bool(robust)
        #: The arguments as they were given, to pass on to another table or plot.
        self.asked: dict[str, Any] = {"prob": prob, "robust": robust, "cluster": cluster}
        self._insisted, self._refused = robust is not None or cluster is not None, False

    def get(self, make: Callable[..., _T]) -> _T:
        """Call `make` with `prob`, `robust` and `cluster`.

        If robust intervals were only the default and are refused, it warns and uses the
        posterior's.
        """
        try:
            return make(prob=self.prob, robust=self.robust, cluster=self.cluster)
        except (ValueError, MemoryError) as error:
            if self._insisted or not self.robust:
                raise
            refusal = Message(error)  # The error itself would keep its frames' arrays alive.
        # A fault that has nothing to do with the intervals is raised here.
        found = make(prob=self.prob, robust=False, cluster=None)
        self.robust, self._refused = False, True
        warn_of_no_robust_intervals(refusal)
        return found

    def ends(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with this interval as its `lower` and `upper`."""
        if not self.robust:
            return table
        return table.assign(lower=table["robust_lower"], upper=table["robust_upper"])

    @property
    def name(self) -> str:
        return f"{100 * self.prob:g}% {'robust' if self.robust else 'posterior'} interval"

    @property
    def _design_in_words(self) -> str:
        return " and ".join(filter(None, [", ".join(self._design[:-1]), *self._design[-1:]]))

    @property
    def qualifier(self) -> str:
        """What follows the intervals' name: what they allow for, or a doubt about them."""
        if self.robust:
            groups = f"allowing for the groups of {self._groups}" * bool(self._groups)
            return "".join(f", {words}" for words in (self._design_in_words, groups) if words)
        doubt = ", which may be too narrow" * (self._working or bool(self._design))
        return doubt + " (robust ones could not be had)" * self._refused

    @property
    def caption(self) -> str:
        """The words that say which intervals a figure shows."""
        return f"{self.name}s{self.qualifier}"

    @property
    def sentences(self) -> str:
        """The note under a table, which has any robust columns beside the posterior's."""
        doubts = ["they do not allow for how the rows were sampled"] * bool(self._design)
        doubts += ["a quantile model's likelihood is only a working one"] * self._working
        why = f", and can be too narrow or too wide: {', and '.join(doubts)}" * bool(doubts)
        said = [f"Intervals are {100 * self.prob:g}%."]
        if self.robust:
            said += ["Report the robust ones."] * bool(doubts)
            said += [f"Robust intervals are {self._design_in_words}."] * bool(self._design)
            said += [f"They allow for the groups of {self._groups}."] * bool(self._groups)
            said += ["The robust ones do not rely on the likelihood."] * (not doubts)
        said.append(f"The columns lower and upper are the posterior's own{why}.")
        return " ".join(said + ["Robust intervals could not be had."] * self._refused)
