"""Models with hundreds of terms or thousands of levels.

A rate is the smallest bulk ESS over the coefficients, the scale and the cut-points, for each second
of searching, tuning and sampling. Inclusion indicators are left out, since one that never moves has
no ESS; the coefficients that they switch are counted. Two contenders share each core and count
processor time, for the reason that `release.py` gives.
"""

import json
import os
import sys
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks._common import figure, header, in_new_process, row

_MODULE = "benchmarks.wide_cases"
#: Tuning iterations and draws.
_LENGTHS = 1000, 1000
#: By name: the case, the other contender, and the least number of seeds on each core.
_RACES = {
    "schools, C(School)": ("schools", "nutpie", 3),
    "linear, 50 terms": ("Linear 50", "the release", 2),
    "linear, 200 terms": ("Linear 200", "the release", 1),
    "ordinal, 200 terms": ("Ordinal 200", "the release", 1),
    "wagepan, spike-and-slab": ("wagepan", "the release", 2),
}
_CAUTIONS = {"wagepan, warnings": "wagepan"}
_PREDICTION, _FACTOR = "cps1988, predict", "a factor of 10,000 levels"
_SIZES = (100_000, 1000), (1_000_000, 10_000)
#: The draws are stated, or a fit would lengthen its chains until they pass.
DEFAULTS = {"draws": 1000}
SHORT = {"draws": 200, "tune": 200, "chains": 1}


def _measure(what: str, *arguments: object) -> dict[str, Any]:
    return in_new_process(_MODULE, what, json.dumps(arguments))


def _rates(
    core: int, package: Path | None, own: Path, other: Path, *case: object
) -> dict[str, Any]:
    arguments = json.dumps([*case, str(own), str(other)])
    found = in_new_process("benchmarks.release", core, _MODULE, "rates", arguments, package=package)
    # The other contender must not wait for one that has failed.
    own.with_suffix(".done").touch()
    return found


def _race(case: str, peer: str, seeds: int, data: str, released: Path | None) -> list[object]:
    if sys.platform != "linux":
        return ["skipped: it needs Linux"]
    if peer != "nutpie" and (released is None or not (released / "quantilezoo").is_dir()):
        return ["skipped: it needs --released a folder with the package in it"]
    cores = sorted(os.sched_getaffinity(0))[:2]
    packages = {"ours": None, peer: None if peer == "nutpie" else released.resolve()}
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2 * len(cores)) as pool:

        def start(name: str, other: str, k: int) -> Any:
            paths = (Path(folder, f"{each} {k}") for each in (name, other))
            own = case, data, name, _LENGTHS, (100 * k + 1, seeds)
            return pool.submit(_rates, cores[k], packages[name], *paths, *own)

        pairs = ("ours", peer), (peer, "ours")
        runs = [[start(*pair, k) for k in range(len(cores))] for pair in pairs]
    sides = [[each.result() for each in side] for side in runs]
    if failures := [each["skipped"] for side in sides for each in side if "skipped" in each]:
        return [f"skipped: {failures[0]}"]
    ours, theirs = (np.concatenate([each["rates"] for each in side]) for side in sides)
    medians = np.median(ours), np.median(theirs)
    return [*map(figure, medians), f"{len(ours)}, {len(theirs)}", figure(medians[0] / medians[1])]


def _memory_of_children() -> int:
    """Where the system can tell, a page that several of them share counts once."""
    total = 0
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            memory = process.memory_full_info()
            total += getattr(memory, "pss", memory.rss)
    return total


def growth_table(
    sizes: Sequence[tuple[int, int]], measure: Callable[[int, int], dict[str, Any]]
) -> None:
    """`measure` takes the rows and the levels, and works in a new process."""
    header("rows", "levels", "wall s to make and fit", "growth", "peak GB of all processes")
    before = None
    for rows, levels in sizes:
        with ThreadPoolExecutor(1) as pool:
            run, peak = pool.submit(measure, rows, levels), 0
            while wait([run], timeout=0.5).not_done:
                peak = max(peak, _memory_of_children())
        found, cells = run.result(), (f"{rows:,}", f"{levels:,}")
        if "skipped" in found:
            row(*cells, f"skipped: {found['skipped']}")
            continue
        growth = f"{found['seconds'] / before:.1f}" if before else ""
        row(*cells, figure(found["seconds"]), growth, f"{max(peak, found['bytes']) / 1e9:.2f}")
        before = found["seconds"]


def _cautions(case: str, data: str) -> list[object]:
    if "skipped" in (found := _measure("cautions", case, data, DEFAULTS)):
        return [f"skipped: {found['skipped']}"]
    text = "<br>".join(found["warnings"]).replace("|", r"\|").replace("\n", " ")
    return [f"{found['r_hat']:.3f}", figure(found["ess"]), text or "none"]


def _prediction(data: str) -> list[object]:
    if "skipped" in (found := _measure("prediction", "cps1988", data, DEFAULTS)):
        return [f"skipped: {found['skipped']}"]
    return [*map(figure, (found["fit"], found["predict"], found["predict"] / found["fit"]))]


def main(folder: Path | None, released: Path | None, only: list[str], full: bool) -> None:
    """`full` fits the factor at the default lengths, in place of one short chain."""
    data = str((folder or Path()).resolve())

    def chosen(*names: str) -> list[str]:
        return [name for name in names if any(word in name for word in only)]

    if names := chosen(*_RACES):
        header("case", "against", "our ESS/s", "their ESS/s", "seeds", "ratio")
    for name in names:
        row(name, _RACES[name][1], *_race(*_RACES[name], data, released))
    if names := chosen(*_CAUTIONS):
        header("default fit", "largest R-hat", "smallest ESS", "warnings")
    for name in names:
        row(name, *_cautions(_CAUTIONS[name], data))
    if chosen(_PREDICTION):
        header("case", "default fit, wall s", "predict s", "predict over fit")
        row(_PREDICTION, *_prediction(data))
    if chosen(_FACTOR):
        options = DEFAULTS if full else SHORT
        growth_table(_SIZES, lambda *size: _measure("factor", *size, options))
