"""The checks of a finished fit, each with what to do: mixing, censoring and misfit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc, chdtri, ndtri

from quantilezoo._compat import arviz_stats
from quantilezoo._messages import Argument, Message, ModelName
from quantilezoo._parts.first_stages.base import FirstStage
from quantilezoo._warnings import listed
from quantilezoo.results._distribution import pit_values
from quantilezoo.results._information import Information
from quantilezoo.results._posterior import QuantilePosterior, by_tau, is_indicator

MOST_R_HAT = 1.01
LEAST_ESS = 400
_MOST_INCLUSION_GAP = 0.15
_AUTO = Argument("sampler", "auto")
#: Up to this share, the large-sample bias of a slope stays within a few per cent in every design of
#: docs/validation.md, "Censoring".
MOST_CENSORED_SHARE = 0.4
#: The groups' mean PIT values must vary so many times as much as chance allows, at such a p-value.
_LEAST_RATIO, _P_VALUE = 1.5, 1e-3
_LEAST_DRAWS = 4


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Blom's scores of each row's ranks, with ties at their mean rank.

    One table of scores serves all the rows, which takes a quarter of the time of `rankdata`.
    """
    size, found = values.shape[1], np.empty(values.shape)
    scores = ndtri((np.arange(2 * size) / 2 + 5 / 8) / (size + 1 / 4))
    for own, out in zip(values, found, strict=True):
        _, places, counts = np.unique(own, return_inverse=True, return_counts=True)
        out[:] = scores[2 * counts.cumsum() - counts - 1][places]
    return np.where(np.isnan(values), np.nan, found)


def ess_and_r_hat(values: np.ndarray, chains: int) -> np.ndarray:
    """The bulk ESS and the rank-normalised R-hat of (draw, parameter), with the chains end to end.

    ArviZ would rank each parameter three times over, which is slow for a factor's many levels. So
    it is given their normal scores. A single chain's R-hat compares its halves.
    """
    found, stats = np.full((2, values.shape[1]), np.nan), arviz_stats()
    if len(values) < _LEAST_DRAWS * (parts := max(chains, 2)):
        return found
    values = np.ascontiguousarray(values[: len(values) // parts * parts].T)
    folded = abs(values - np.median(values, axis=1, keepdims=True))
    with np.errstate(all="ignore"):
        for k, both in enumerate(zip(*map(_normal_scores, (values, folded)), strict=True)):
            r_hats = (stats.rhat(each.reshape(parts, -1), method="split") for each in both)
            found[:, k] = stats.ess(both[0].reshape(chains, -1), method="mean"), np.fmax(*r_hats)
    found[:, np.ptp(values, axis=1) == 0] = [[1], [np.inf]]
    return found


def mixing(posts: list[QuantilePosterior]) -> list[pd.DataFrame]:
    """Each quantile's ESS and R-hat. A joint fit's quantiles differ only in `beta`."""
    tables, sizes = list[pd.DataFrame](), posts[0].dataset.sizes
    for post in posts:
        found = tables[0].to_numpy(copy=True).T[:2] if tables and post.joint else None
        places = None if found is None else post.places("beta")
        found = np.empty((2, len(post.parameters))) if found is None else found
        for some, values in post.blocks(places):
            found[:, some] = ess_and_r_hat(values, sizes["chain"])
            # An indicator or a count may rightly never move.
            discrete = post.parameters["discrete"].to_numpy()[some]
            found[:, some[discrete & (np.ptp(values, axis=0) == 0)]] = np.nan
        table = pd.DataFrame(found.T, post.parameters.index, ["ess_bulk", "r_hat"])
        tables.append(table.assign(inefficiency=sizes["chain"] * sizes["draw"] / found[0]))
    return tables


def _where(label: str | tuple[float, str]) -> str:
    tau, row = label if isinstance(label, tuple) else (0.0, label)
    return f"{row} at quantile {tau:g}" if tau else row


def _most_r_hat(count: int, chains: int) -> float:
    """The limit for the largest R-hat of `count` parameters, such as the levels of a factor.

    Where chains have mixed, R-hat less 1 is close to a multiple of a chi-squared variable. The
    limit grows as its upper 5% point does when the parameters share that chance (Bonferroni).
    """
    freedom = 2 * max(chains, 2) - 1
    return 1 + (MOST_R_HAT - 1) * chdtri(freedom, 0.05 / count) / chdtri(freedom, 0.05)


def mixing_problems(
    posts: list[QuantilePosterior], tables: list[pd.DataFrame], groups: dict[str, xr.Dataset]
) -> Iterator[str]:
    posterior, table, rows = groups["posterior"], by_tau(posts, tables), posts[0].parameters
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    if posts[0].joint and posts[0].listed:  # What the quantiles share is listed once, at tau 0.
        own = (rows["variable"] == "beta").to_numpy()
        parts = {post.tau: each[own] for post, each in zip(posts, tables, strict=True)}
        table = pd.concat(parts | {0.0: tables[0][~own]}, names=["tau"])
    # An indicator that rarely flips has a meaningless R-hat. The chains' means judge those.
    table = table[~is_indicator(table.index)]
    many = rows.index[(rows["term"] != "") | ~rows["shown"]]
    among_many = table.index.get_level_values("parameter").isin(many)
    limits = np.where(among_many, _most_r_hat(max(1, among_many.sum()), chains), MOST_R_HAT)
    high, least = table["r_hat"][table["r_hat"] > limits], table["ess_bulk"].min()
    faults, worst, limit = [], high.max(), MOST_R_HAT
    if np.isnan(least):
        faults.append("there are too few draws to diagnose")
    if len(high):
        faults.append(f"R-hat is {worst:.3f} for {_where(high.idxmax())}")
        limit = limits[table.index.get_loc(high.idxmax())]
    if least < LEAST_ESS:
        faults.append(
            f"the effective sample size is {least:.0f} for {_where(table['ess_bulk'].idxmin())}"
        )
    if faults:
        factor = np.clip(2 * LEAST_ESS / np.nan_to_num(least, nan=1.0), 2, 20)
        longer = Argument("draws", int(np.ceil(draws * factor / 1000)) * 1000)
        is_auto = posterior.attrs["sampler"] == "auto"
        advice = " and more tuning" if is_auto else Message(", or use ", _AUTO)
        modes = " Chains that still disagree may be in different modes." * bool(worst > 1.1)
        yield Message(
            f"The chains may not have converged: {', and '.join(faults)} (wanted: R-hat at most "
            f"{limit:.4g}, and {LEAST_ESS} effective draws). Run longer, with ",
            *(longer, advice, f".{modes}"),
        )
    if "inclusion" in posterior:
        means = posterior["inclusion"].mean("draw")
        if (gap := float((means.max("chain") - means.min("chain")).max())) > _MOST_INCLUSION_GAP:
            yield f"The chains' inclusion probabilities differ by up to {gap:.2f}. Run longer."


def nuts_problems(groups: dict[str, xr.Dataset]) -> Iterator[str]:
    if groups["posterior"].attrs["sampler"] != "nuts":
        return
    if divergences := int(groups["sample_stats"]["diverging"].sum()):
        fault = f"NUTS had {divergences} divergences, so its draws may be biased. Use "
        yield Message(fault, _AUTO, ", which needs no gradients, or more informative priors.")
    if "mixture" in groups:
        last = groups["mixture"]["mixture_weight"].isel(component=-1).mean(["chain", "draw"])
        if (weight := float(last.max())) > 0.01:
            fault = f"The last stick of the truncated mixture holds {weight:.1%} of the weight, so "
            yield Message(
                fault, "the truncation matters. Use ", _AUTO, ", which does not truncate."
            )


def _beyond(post: QuantilePosterior) -> np.ndarray:
    """Whether each row's fitted quantile is at a limit or past it."""
    r = post.regression
    outcome, sides = r.outcome.at(r.rows), r.outcome.sides(r.rows.seen)
    fitted = r.location(post.means)
    # A row that a column flags as censored has no known limit other than its own value.
    marked = (sides != 0) & (sides * (fitted - r.rows.y) >= 0)
    return (fitted <= outcome.left) | (fitted >= outcome.right) | marked


def _is_censored_away(post: QuantilePosterior, beyond: np.ndarray) -> bool:
    """Whether too few rows have their fitted quantile between the limits to place it."""
    (rows, terms), mass = post.regression.rows.x.shape, post.regression.rows.mass
    return bool(rows - mass @ beyond < min(max(0.05 * rows, 2 * terms), rows / 2, 500))


def _information_shares(post: QuantilePosterior, beyond: np.ndarray) -> np.ndarray:
    """The share of each term's information that comes from the rows `beyond`."""
    r = post.regression
    information, mass = Information(r.rows.x, r.basis), r.rows.mass
    shares = information.share_of(mass * beyond)
    if "weight" in r.rows:
        shares /= information.share_of(mass)
    if r.basis.intercept is not None:
        # The intercept gets the plain share of the rows, since its least-squares weights would
        # depend on where the regressors happen to have their zeros.
        shares[r.basis.intercept] = np.average(beyond, weights=mass)
    return shares


def censoring_problems(posts: list[QuantilePosterior]) -> Iterator[str]:
    """Quantiles that lie beyond a censoring limit.

    A censored row whose quantile is between the limits counts as it would in classical quantile
    regression. Where the quantile itself is censored, the row counts by the error law, which is
    only a working one, so those rows bias the estimates.
    """
    r, terms = posts[0].regression, posts[0].model.terms
    if r.outcome.discrete:
        return
    outcome, sides = r.outcome.at(r.rows), r.outcome.sides(r.rows.seen)
    left = np.isfinite(outcome.left).any() or (sides < 0).any()
    right = np.isfinite(outcome.right).any() or (sides > 0).any()
    if not (left or right):
        return
    hidden, biased, affected = [], {}, np.zeros(len(terms), bool)
    for post in (each for each in posts if not each.regression.leaves_out):
        beyond = _beyond(post)
        if _is_censored_away(post, beyond):
            hidden.append(post.tau)
        elif (
            not post.joint
            and (leaning := _information_shares(post, beyond) > MOST_CENSORED_SHARE).any()
        ):
            biased[post.tau] = np.average(beyond, weights=post.regression.rows.mass)
            affected |= leaning
    if hidden:
        yield (
            f"The data can hardly inform the quantile {listed(hidden)}: for almost every row it "
            "lies in the censored range, so the estimates extrapolate the error law. Use a "
            "quantile further from the limit."
        )
    if biased:
        names = posts[0].in_brief(np.flatnonzero(affected), plain=True)
        way = "a lower quantile" if right else "a higher quantile"
        if left and right:
            way = "a quantile further from the limits"
        rows = "weighted rows" if "weight" in posts[0].regression.rows else "rows"
        mend: tuple[str, str] = ModelName("JointQuantile"), ", which learns the error law."
        both = Argument("error", "al"), " and ", Argument("error", "gal")
        if FirstStage.of(r):
            mend = Message("see whether the estimates hold under both ", *both), "."
        yield Message(
            f"Censoring may bias the estimates at the quantile {listed(biased)}: it lies in the "
            f"censored range for {'up to ' * (len(biased) > 1)}{max(biased.values()):.0%} of the "
            f"{rows}, and much of what is known of {names} comes from those rows. They "
            "count through the assumed error law, and no interval, robust or not, allows for its "
            f"being wrong. Use {way}, or ",
            *mend,
        )


def fit_apart(post: QuantilePosterior) -> str:
    censored = post.regression.outcome.sides(post.regression.rows.seen).any()
    model = ModelName("TobitQuantile" if censored else "LinearQuantile")
    return Message("Transform the response, or fit each quantile apart with ", model, ".")


def group_misfits(post: QuantilePosterior) -> Iterator[str]:
    """Whether a joint model's groups differ in ways that their effects cannot describe.

    In a posterior draw of a right model, the rows' PIT values are independent and uniform. An
    effect shifts all of a group's quantiles alike. Where the response has a sharp edge that no
    group passes, that edge holds the effects near zero, and a group's values then lie to one side.
    """
    groupings = {each.name: each for each in post.design.groupings}
    if not (post.joint and groupings):
        return
    values = pit_values(post, int(np.clip(4_000_000 // len(post.regression.rows), 2, 20)))
    for name, grouping in groupings.items():
        totals = np.array([np.bincount(grouping.codes, own - 0.5) for own in values])
        ratio, count = np.mean(12 * totals**2 / np.bincount(grouping.codes)), len(grouping.levels)
        if ratio > _LEAST_RATIO and chdtrc(count, ratio * count) < _P_VALUE:
            yield (
                f"The groups of {name!r} differ by more than their effects can show, so group_sd "
                "and the intervals are too small. Their mean fitted cdf values vary "
                f"{ratio:.1f} times as much as they should. An effect moves a group's extremes "
                "with its median, which a response with a floor or a ceiling does not allow. "
            )
