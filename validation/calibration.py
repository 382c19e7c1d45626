"""Simulation-based calibration (Talts et al., 2018): `python -m validation.calibration`.

Parameters drawn from the prior must have uniform ranks among the posterior draws that their own
data give. Two sweeps with a fault put in on purpose must fail.
"""

import argparse
import sys
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from scipy import stats

from quantilezoo._messages import InputError
from quantilezoo._parts.first_stages.two_piece import TwoPiece
from quantilezoo._parts.guess import check_loss
from quantilezoo._parts.laws.al import AL
from validation.cases import (
    CASES,
    WITH_EFFECTS,
    WITH_FACTORS,
    WITH_MANY_ROWS,
    Case,
    Truth,
    simulate,
)
from validation.effects import in_own_basis
from validation.joint import JOINT
from validation.plans import only

RANKS = 20
#: With about 150 runs, a sound zoo fails somewhere one time in seven.
LEVEL = 0.001
_THINNING = {"auto": 10, "gibbs": 25, "hamiltonian": 10, "slices": 10}
_ALL = CASES | WITH_FACTORS | WITH_EFFECTS | WITH_MANY_ROWS
_SOUND_RESPONSE = TwoPiece.second_stage_response


def _loss_of_censored_values(self: AL, response: Any, point: Any) -> float:
    return check_loss(response.y - response.regression.location(point), self.quantile).sum()


def _first_stage_without_regressor(self: TwoPiece, r: Any, sweep: Any, point: Any) -> np.ndarray:
    return _SOUND_RESPONSE(self, r, sweep, point) - point["beta"][-1] * r.rows.d


#: Two slips in the conditionals as Kobayashi (2017) prints them.
FAULTS = {
    "tobit-al": (AL, "total_loss", _loss_of_censored_values),
    "endogenous-al": (TwoPiece, "second_stage_response", _first_stage_without_regressor),
}


def _thinned_draws(model: Any, sampler: str, rng: np.random.Generator, longer: bool) -> Any:
    """Nearly independent draws. A chain too sticky for that is run again, five times as long."""
    # A refusal that rests on the draws, as of a flat first stage, would select among them.
    model._vet = lambda fit: None
    for thinning in _THINNING[sampler] * np.array([1, 5] if longer else [1]):
        options = {"chains": 1, "random_seed": rng, "progressbar": False}
        options["sampler"] = "gibbs" if sampler == "gibbs" else "auto"
        with nullcontext() if sampler in ("auto", "gibbs") else only(sampler):
            fit = model.fit(int(thinning) * (RANKS - 1), 200, **options)
        if fit.summary(robust=False)["ess_bulk"].min() >= RANKS / 2:
            break
    return fit.idata.posterior.isel(chain=0, draw=slice(thinning - 1, None, thinning))


def _simulated(case: Case, rng: np.random.Generator) -> tuple[Truth, Any]:
    """Refused data are drawn again once. A lone count of 98, say, passes for a missing answer."""
    truth, data = simulate(case, rng)
    with suppress(InputError):
        return truth, case.build(data)
    truth, data = simulate(case, rng)
    return truth, case.build(data)


def ranks_of(name: str, sampler: str, broken: bool, replication: int) -> dict[str, int]:
    rng = np.random.default_rng([zlib.crc32(f"{name} {sampler}".encode()), replication])
    truth, model = JOINT[name].simulate(rng) if name in JOINT else _simulated(_ALL[name], rng)
    truth = in_own_basis(truth, model)
    with warnings.catch_warnings(), mock.patch.object(*FAULTS[name]) if broken else nullcontext():
        warnings.simplefilter("ignore")
        posterior = _thinned_draws(model, sampler, rng, longer=not broken)
    # The truth goes first, then the draws.
    values = {key: np.concatenate([[value], posterior[key]]) for key, value in truth.items()}
    regression = model._regressions[0]
    if not regression.measure:  # sensitive to faults in the joint law (Modrak et al., 2025)
        own = values | {"beta": values.get("median", values["beta"])}
        values["log_likelihood"] = regression.log_likelihood(own, regression.distinct[0])
    found = {}
    for key, array in values.items():
        for k, column in enumerate(array.reshape(RANKS, -1).T):
            below, tied = np.sum(column < column[0]), np.sum(column == column[0])
            found[f"{key}[{k}]" if array.ndim > 1 else key] = int(below + rng.integers(tied))
    return found


def uniformity(ranks: np.ndarray) -> float:
    """The least p-value of three tests (shift, spread, any shape), corrected for their number."""
    centred = np.arange(RANKS) - (RANKS - 1) / 2
    scores = [
        (score[ranks].mean() - score.mean()) / score.std() * np.sqrt(len(ranks))
        for score in (centred, centred**2)
    ]
    shape = stats.chisquare(np.bincount(ranks // 2, minlength=RANKS // 2)).pvalue
    return 3 * min(*(2 * stats.norm.sf(np.abs(scores))), shape)


def calibrate(
    name: str, sampler: str, broken: bool, count: int, run: Any = map
) -> tuple[float, str]:
    """A p-value for the whole case, by Bonferroni's bound, and the quantity that gave it."""
    rows = list(run(partial(ranks_of, name, sampler, broken), range(count)))
    found = {key: uniformity(np.array([row[key] for row in rows])) for key in rows[0]}
    worst = min(found, key=found.__getitem__)
    return min(1.0, found[worst] * len(found)), worst


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="run the cases whose name holds one of these")
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--sampler", choices=_THINNING)
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    # With effects "auto" has one plan, in which the levels move by their gradient or by slices.
    kinds = [
        (CASES, ("auto", "gibbs", "hamiltonian")),
        (WITH_FACTORS, ("gibbs", "hamiltonian")),
        (WITH_EFFECTS, ("auto", "gibbs")),
        ([name for name, case in WITH_EFFECTS.items() if "|" in case.formula], ("slices",)),
    ]
    runs = [(name, how, False) for names, every in kinds for name in names for how in every]
    runs += [(name, "auto", False) for name in (*WITH_MANY_ROWS, *JOINT)]
    runs += [(name, "gibbs", True) for name in FAULTS]
    runs = [run for run in runs if args.sampler in (None, run[1])]
    surprises = 0
    print("| case | sampler | p-value | least uniform | verdict |\n|---|---|---|---|---|")
    with ProcessPoolExecutor(args.workers) as pool:
        for name, sampler, broken in runs:
            if any(word in name for word in args.only or [""]):
                run = partial(pool.map, chunksize=5)
                p, worst = calibrate(name, sampler, broken, args.replications, run)
                surprises += (p < LEVEL) != broken
                cells = name, sampler + ", broken" * broken, f"{p:.2g}", worst
                print(
                    "|", " | ".join(cells), "| fails |" if p < LEVEL else "| passes |", flush=True
                )
    return int(surprises > 0)


if __name__ == "__main__":
    sys.exit(main())
