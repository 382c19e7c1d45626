"""What the results need of a model. The models meet these, and the results import none."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import ArrayLike
from pymc.step_methods import CompoundStep

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.indexed import Indexed
from quantilezoo._numerics.rows import Draws, Rows, Selection
from quantilezoo._numerics.spline import Knots
from quantilezoo._numerics.units import Dependence

if TYPE_CHECKING:
    from quantilezoo.results._fit import Fit

_Labels: TypeAlias = str | np.ndarray | pd.Series | Sequence[float | str]
#: A column's name or a label for each row, or a list of those.
Clusters: TypeAlias = _Labels | Sequence[_Labels] | None


class Reported(NamedTuple):
    """A variable of the posterior that has rows in the summary."""

    name: str
    #: Those of a vector's entries that are free, if not all are.
    entries: Sequence[int] | None = None
    #: Whether it is a smooth function of the data, as a robust variance needs.
    smooth: bool = True
    #: An indicator or a count may rightly never move.
    discrete: bool = False
    first_stage: bool = False
    #: The bounds of a shape, or of group effects' sd or correlation, which may well lie near one.
    bounds: tuple[float, float] | None = None
    #: False if it is diagnosed and has a robust variance, but no table shows it.
    shown: bool = True


class Outcome(Protocol):
    discrete: bool
    left: float | np.ndarray
    right: float | np.ndarray
    limits_vary: bool
    categories: tuple[Hashable, ...]
    binary: bool

    def at(self, rows: Rows) -> "Outcome": ...
    def hidden(self, y: np.ndarray) -> tuple[Selection, np.ndarray]: ...
    def sides(self, y: np.ndarray) -> np.ndarray: ...
    def prediction(self, eta: np.ndarray, draws: Draws) -> np.ndarray: ...
    def draw(self, rng: np.random.Generator, eta: np.ndarray, draws: Draws) -> np.ndarray: ...
    def derived(self, draws: Draws) -> Draws: ...


class JointLaw(Protocol):
    """All the quantiles at once. `models/_parts/laws/joint/law.py` explains each member."""

    knots: Knots

    @property
    def scales(self) -> object: ...
    def features(self, x: np.ndarray | Indexed) -> np.ndarray: ...
    def spreads(self, values: Draws) -> np.ndarray: ...
    def coefficients(self, median: np.ndarray, draws: Draws, quantile: float) -> np.ndarray: ...
    def starts(self, eta: np.ndarray, draws: Draws, rows: Rows) -> np.ndarray: ...
    def with_new_levels(self, draws: Draws, rng: np.random.Generator) -> Draws: ...
    def standardised(self, draws: Draws) -> Draws: ...


class Law(Protocol):
    title: str
    quantile: float | None
    predicts: str
    discrete: bool

    @property
    def joint(self) -> JointLaw | None: ...
    def log_density(self, y: np.ndarray, eta: np.ndarray, draws: Draws) -> np.ndarray: ...
    def draw(self, rng: np.random.Generator, eta: np.ndarray, draws: Draws) -> np.ndarray: ...
    def derived(self, draws: Draws) -> Draws: ...


class Parameter(Protocol):
    def encode(self, value: np.ndarray) -> np.ndarray: ...
    def decode(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]: ...


class FirstStage(Protocol):
    endogenous: str
    basis: Basis

    def errors(self, values: Draws, rows: Rows) -> np.ndarray: ...
    def log_density(self, error: np.ndarray, draws: Draws) -> np.ndarray: ...


class GroupTerm(NamedTuple):
    """Effects that share an sd, such as ``1|School``."""

    label: str
    #: The effects' variable and their slice of it, and then their sd's variable and its index
    #: there.
    variable: str
    where: slice
    sd: str
    number: int
    #: The levels' names, and each one's number of rows.
    levels: list[str]
    rows: np.ndarray


class Varying(NamedTuple):
    """What a group sd or a correlation is about."""

    grouping: str
    #: One term for an sd and two for a correlation, each with whether it is a first stage's.
    terms: list[tuple[str, bool]]


class Hierarchy(Protocol):
    title: str
    spread_names: list[str]

    def standardised(self, draws: Draws) -> Draws: ...


class Groups(Hierarchy, Protocol):
    def terms(self) -> list[GroupTerm]: ...
    def varying(self) -> dict[str, Varying]: ...
    def with_new_levels(self, draws: Draws, rng: np.random.Generator) -> Draws: ...
    def prior_variances(self, point: Draws, rows: Rows) -> np.ndarray: ...


class Regression(Protocol):
    """A model at one quantile. `models/_parts/regression.py` explains each member."""

    rows: Rows
    basis: Basis
    size: int
    rate: float
    leaves_out: bool
    rounds: bool

    @property
    def outcome(self) -> Outcome: ...
    @property
    def law(self) -> Law: ...
    @property
    def first_stage(self) -> FirstStage | None: ...
    @property
    def hierarchies(self) -> Sequence[Hierarchy]: ...
    @property
    def groups(self) -> Groups | None: ...
    @property
    def parameters(self) -> Mapping[str, Parameter]: ...
    @property
    def reported(self) -> list[Reported]: ...
    @property
    def measure(self) -> list[str]: ...
    @property
    def observed(self) -> dict[str, np.ndarray]: ...
    @property
    def unobserved(self) -> list[str]: ...
    @property
    def distinct(self) -> tuple[Rows, Selection]: ...
    def location(self, values: Draws, rows: Rows | None = None) -> np.ndarray: ...
    def designs(self, point: Draws, rows: Rows) -> list[dict[str, np.ndarray | Indexed]]: ...
    def kept(self, rows: Rows) -> np.ndarray | float: ...
    def dispersion(self, means: Draws) -> float: ...
    def check_fit(self, means: Draws) -> None: ...
    def working(self, draws: Draws, rows: Rows) -> np.ndarray: ...
    def pointwise(self, draws: Draws, rows: Rows) -> np.ndarray: ...


class Posterior(Protocol):
    def encode(self, draws: Draws) -> np.ndarray: ...
    def log_density(self, u: np.ndarray) -> np.ndarray: ...
    def mean(self, draws: Draws) -> Draws: ...
    def require_normalised(self) -> None: ...


class Variable(Protocol):
    @property
    def label(self) -> str: ...
    @property
    def values(self) -> tuple[str, ...]: ...
    @property
    def bare(self) -> str | None: ...
    @property
    def coded(self) -> tuple[str, ...]: ...


class SmoothTerm(Protocol):
    @property
    def variable(self) -> Variable: ...


class Formulas(Protocol):
    @property
    def variables(self) -> Sequence[Variable]: ...
    @property
    def smooths(self) -> Sequence[SmoothTerm]: ...
    @property
    def response(self) -> Sequence[Sequence[Variable]]: ...
    @property
    def regressors(self) -> Sequence[Sequence[Variable]]: ...
    @property
    def offset(self) -> Sequence[Sequence[Variable]] | None: ...


class Grouping(Protocol):
    name: str
    levels: list[str]
    codes: np.ndarray


class Survey(Protocol):
    @property
    def clusters(self) -> tuple[str, ...]: ...
    @property
    def strata(self) -> str | None: ...
    @property
    def time(self) -> str | None: ...
    @property
    def lags(self) -> int | None: ...
    @property
    def is_simple(self) -> bool: ...


class Design(Protocol):
    """The formula and the data. `models/_data/design.py` explains each member."""

    source: pd.DataFrame
    kept: np.ndarray
    outside: np.ndarray
    unrepeated: pd.DataFrame
    frame: pd.DataFrame
    originals: Selection
    response: pd.Series
    predictors: list[str]
    second_stage_columns: list[str]
    group_columns: list[str]
    factors: list[str]
    offset_name: str | None
    weights_name: str | None
    frequencies_name: str | None
    many_levels: dict[str, slice]
    first_stage_many_levels: dict[str, slice]

    @property
    def formulas(self) -> Formulas: ...
    @property
    def groupings(self) -> Sequence[Grouping]: ...
    @property
    def survey(self) -> Survey: ...
    def rows(self, frame: pd.DataFrame | None = None, groups: str | Selection = ...) -> Rows: ...
    def conform_column(self, column: pd.Series) -> pd.Series: ...
    def conform(
        self, data: object, offset: ArrayLike | None = None, groups: str = ...
    ) -> tuple[pd.DataFrame, np.ndarray, pd.Index]: ...
    @property
    def unfitted(self) -> np.ndarray: ...
    @property
    def given_rows(self) -> tuple[np.ndarray, pd.Index]: ...
    def trimmed(self) -> tuple[pd.DataFrame, list[pd.Series]]: ...
    def survey_with(self, cluster: Clusters) -> Survey: ...
    def dependence(self, cluster: Clusters = None) -> Dependence: ...


class Model(Protocol):
    """It has the public members too, so that a user's type checker finds them on `fit.model`."""

    formula: str
    terms: list[str]
    predictors: list[str]
    limit_columns: list[str]
    first_stage_f: float
    _reading: object
    _first_format: int | None
    _cautions: list[str]

    @property
    def data(self) -> pd.DataFrame: ...
    @property
    def _design(self) -> Design: ...
    def _regression(self, quantile: float | None) -> Regression: ...
    def _posterior(self, quantile: float | None) -> Posterior: ...
    def _recipe(self) -> dict[str, object]: ...
    def fit(self, *args: Any, **options: Any) -> "Fit": ...
    def compare_samplers(self, **options: Any) -> pd.DataFrame: ...
    def to_pymc(self, augmented: bool = False, *, quantile: float | None = None) -> pm.Model: ...
    def gibbs_steps(self, *, quantile: float | None = None) -> CompoundStep: ...
