"""Whether the coefficients differ between quantiles."""

import numpy as np
import pandas as pd
from scipy.linalg import qr, solve_triangular
from scipy.special import chdtrc, fdtrc

from quantilezoo._messages import Argument, InputError
from quantilezoo._numerics.basis import basis_of
from quantilezoo._numerics.indexed import pulled
from quantilezoo._warnings import ConvergenceWarning, listed, warn
from quantilezoo.results._level import Level
from quantilezoo.results._robust import Robust, cautions
from quantilezoo.results._robust.covariance import Joint
from quantilezoo.results._robust.freedom import freedom
from quantilezoo.results._robust.margin import Spread
from quantilezoo.results._statistics import STATISTICS, describe

#: Estimating a posterior covariance needs at least this many draws for each quantity.
_DRAWS_EACH = 5


def require_comparable(levels: list[Level], what: str) -> None:
    r, taus = levels[0].regression, [level.tau for level in levels]
    if taus == [None]:
        raise InputError(f"{what} compares quantiles, and a model with {r.law.title} has none.")
    if len(taus) == 1:
        mend = "Give at() a list" if levels[0].joint else "Give the model a list"
        raise InputError(
            f"{what} compares quantiles, and the fit has only {taus[0]:g}. {mend} of quantiles."
        )
    if "sigma" not in r.parameters and not levels[0].joint:
        raise InputError(
            f"{what} means nothing in this model. Its scale is fixed at 1, which is another unit "
            "at each quantile, so its coefficients differ even where the effects do not. Compare "
            "the quantiles' effects on the probabilities instead."
        )
    if r.outcome.discrete:
        warn(
            f"{what} is weak evidence in an ordinal model. Each quantile has its own error law, "
            "whose shape alone can make the coefficients differ where the effects do not."
        )


def require_joint(level: Level, what: str) -> None:
    if not level.joint:
        raise InputError(
            f"{what} cannot take ",
            Argument("robust", False),
            ": each quantile has its own posterior, which knows nothing of how they move together.",
        )


def _rows(level: Level) -> pd.Index:
    return pd.Index([f"beta[{term}]" for term in level.model.terms], name="parameter")


def contrast_by_posterior(first: Level, second: Level, prob: float) -> pd.DataFrame:
    """For a joint fit, whose levels come from the same draws."""
    found = describe(first.draws["beta"] - second.draws["beta"], prob)
    return pd.DataFrame(found.T, _rows(first), STATISTICS)


def contrast(robust: Robust, first: Level, second: Level, prob: float) -> pd.DataFrame:
    joint, (j, k) = robust.joint([first, second])
    places = np.flatnonzero(joint.margins[j].variables == "beta")
    one, other = (joint.margins[each].of_places(places) for each in (j, k))
    g = np.zeros((len(places), len(joint.common)))
    g[:, joint.blocks[j]] += one.common
    g[:, joint.blocks[k]] -= other.common
    common = np.vecdot(g @ joint.common, g)
    alone = joint.margins[j].alone[places].clip(0) * joint.margins[k].alone[places].clip(0)
    apart = one.apart + other.apart - 2 * joint.correlations[places, j, k] * np.sqrt(alone)
    # The difference between close quantiles varies so little that Monte Carlo noise could cancel
    # it.
    noise = np.vecdot(g @ joint.noise, g)
    variance = np.maximum(common + apart, noise)
    known = joint.margins[j].known[places] & joint.margins[k].known[places]
    uneven = joint.largest.unevenness(g, joint.seen)
    own = np.maximum(*(joint.margins[each].unevenness[places] for each in (j, k)))
    with np.errstate(all="ignore"):
        degrees = freedom((uneven * common**2 + own * apart**2) / variance**2, joint.most)
    spread = Spread(np.where(known, variance, np.nan), degrees)
    mean, reach = first.means["beta"] - second.means["beta"], spread.reach(prob)
    found = mean, np.sqrt(spread.variance), mean - reach, mean + reach
    table = pd.DataFrame(np.column_stack(found), _rows(first), STATISTICS)
    cautions.warn_of_design(robust, [first, second])
    if unknown := table.index[~known].tolist():
        warn(cautions.not_estimated(first, unknown), ConvergenceWarning)
    return table


def _constant(level: Level) -> np.ndarray:
    """The coefficients that raise every row's location by one."""
    r = level.regression
    basis = r.basis
    if basis.intercept is None and not basis.orthogonal and len(r.rows) > len(basis.constant):
        basis = basis_of(r.rows.x, level.model.terms, True)
    if not np.allclose(r.rows.x @ basis.constant, 1, atol=1e-6):
        raise InputError(
            "The test of equal slopes needs an intercept. Without one the slopes must differ, "
            "since nothing else can keep the quantiles apart."
        )
    return basis.constant


def _wald(joint: Joint, gaps: np.ndarray, g: np.ndarray) -> tuple[float, float]:
    """The Wald statistic over its df, and its p-value, for differences `gaps` of gradients `g`."""
    count = len(gaps)
    # Orthonormal gradients keep the digits of nearly collinear terms.
    basis, triangle = np.linalg.qr(g.T)
    g, gaps = basis.T, solve_triangular(triangle, gaps, trans="T")
    covariance, noise = (g @ each @ g.T for each in (joint.common, joint.noise))
    # Where Monte Carlo noise is as large as the variance it is left in, which errs towards caution.
    if np.linalg.eigvalsh(covariance - noise).min() <= 0:
        covariance = covariance + noise
    sizes, directions = np.linalg.eigh(covariance)
    if sizes.min() <= 1e-12 * sizes.max():
        return np.nan, np.nan
    whiten = directions / np.sqrt(sizes)
    statistic, g = np.square(gaps @ whiten).mean(), whiten.T @ g
    uneven = count**2 * joint.largest.unevenness(g, joint.seen, together=True)
    # With an estimated covariance the statistic is Hotelling's, which is a multiple of an F.
    degrees = freedom(uneven, joint.most, count)[0]
    spare = degrees - count + 1
    return statistic, fdtrc(count, spare, statistic * spare / degrees)


def _slopes(first: Level) -> tuple[np.ndarray, np.ndarray, int]:
    """The terms to test, a multiplier for each, and the term from which they are measured.

    What is tested is each coefficient less its multiplier times that term's. With an intercept, the
    multipliers are zero.
    """
    constant, terms = _constant(first), np.array(first.model.terms)
    many = np.isin(terms, list(first.term_folds))
    # Quantiles may differ by any multiple of the constant. If dummies stand in for an intercept,
    # the others are therefore measured from the first.
    x = first.regression.rows.x
    origin = int(np.argmax(abs(constant * pulled(x, np.ones(len(x)))) > 1e-6 * len(x)))
    slopes = np.setdiff1d(np.flatnonzero(~many), origin)
    if many.any():
        names = listed(dict.fromkeys(first.term_folds.values()))
        if not len(slopes):
            raise InputError(f"The test of equal slopes leaves out {names}, and has no other term.")
        warn(f"The test of equal slopes leaves out the many levels of {names}.")
    if not len(slopes):
        raise InputError("The test of equal slopes needs a slope, and the model has none.")
    return slopes, (constant[slopes] / constant[origin]).round(9), origin


def _independent(levels: list[Level]) -> list[Level]:
    """The levels, without those at which a joint fit's coefficients follow from the others'."""
    if (law := levels[0].joint) is None:
        return levels
    areas = np.array([law.knots.areas(level.tau or 0) for level in levels])
    triangle, order = qr((areas[1:] - areas[0]).T, mode="r", pivoting=True)
    sizes = abs(triangle.diagonal())
    return [levels[0], *(levels[1 + k] for k in np.sort(order[: np.sum(sizes > 1e-4 * sizes[0])]))]


def _tests(count: int) -> list[np.ndarray]:
    """The slopes in each test: every slope alone, and then all together."""
    return [*np.arange(count)[:, None], np.arange(count)]


def _table(level: Level, slopes: np.ndarray, found: list[tuple[float, int, float]]) -> pd.DataFrame:
    index = pd.Index([*_rows(level)[slopes], "all"], name="parameter")
    return pd.DataFrame(found, index, ["statistic", "df", "p_value"])


def equal_slopes_by_posterior(levels: list[Level]) -> pd.DataFrame:
    """The test of equal slopes from a joint fit's posterior covariance.

    The prior shrinks the slopes towards one another, so the test is conservative.
    """
    (slopes, shares, origin), found = _slopes(levels[0]), []
    betas = np.stack([level.draws["beta"] for level in _independent(levels)], axis=1)
    gaps = np.diff(betas[..., slopes] - shares * betas[..., [origin]], axis=1)
    for which in _tests(len(slopes)):
        own = gaps[..., which].reshape(len(gaps), -1)
        (draws, count), mean, statistic = own.shape, own.mean(axis=0), np.nan
        if draws >= _DRAWS_EACH * count and np.ptp(own, axis=0).all():
            root = np.linalg.qr((own - mean) / np.sqrt(draws - count - 2), "r")
            statistic = np.square(solve_triangular(root, mean, trans="T")).mean()
        found.append((statistic, count, chdtrc(count, count * statistic)))
    table = _table(levels[0], slopes, found)
    _warn_of_untested(table.index[table["statistic"].isna()])
    return table


def _warn_of_untested(names: pd.Index) -> None:
    if len(names):
        warn(
            f"The test of equal slopes for {listed(names)} could not be made: the chains are too "
            "short or mix too slowly. Fit again with more draws.",
            ConvergenceWarning,
        )


def equal_slopes(robust: Robust) -> pd.DataFrame:
    levels, (slopes, shares, origin) = _independent(robust.levels), _slopes(robust.levels[0])
    joint, positions = robust.joint(levels)
    g, means = np.zeros((len(levels), len(slopes), len(joint.common))), []
    known = np.ones(len(slopes), bool)
    for own, level, k in zip(g, levels, positions, strict=True):
        margin = joint.margins[k]
        places = np.flatnonzero(margin.variables == "beta")
        loadings, beta = margin.loadings[places], level.means["beta"]
        own[:, joint.blocks[k]] = loadings[slopes] - np.outer(shares, loadings[origin])
        means.append(beta[slopes] - shares * beta[origin])
        known &= margin.known[places[slopes]]
    g, gaps = np.diff(g, axis=0), np.diff(means, axis=0)
    found = []
    for which in _tests(len(slopes)):
        count = gaps[:, which].size
        result = np.nan, np.nan
        if count <= joint.most and known[which].all():
            result = _wald(joint, gaps[:, which].ravel(), g[:, which].reshape(count, -1))
        found.append((result[0], count, result[1]))
    index = (table := _table(levels[0], slopes, found)).index
    cautions.warn_of_design(robust, levels)
    too_many = table["df"] > joint.most
    if too_many.any():
        warn(
            f"There is no test of equal slopes for {listed(index[too_many])}: it has more "
            f"restrictions than the design's {joint.most} degrees of freedom. Use fewer quantiles."
        )
    _warn_of_untested(index[table["statistic"].isna() & ~too_many])
    return table
