"""Models with hundreds of terms or thousands of levels.

A rate is the smallest bulk ESS over the coefficients, the scale and the cut-points, for each second
of searching, tuning and sampling. Inclusion indicators are left out, since one that never moves has
no ESS; the coefficients that they switch are counted.
"""

import json
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from benchmarks._common import figure, header, in_new_process, row

#: By name: the case, and the number of seeds.
CASES = {
    "schools, C(School)": ("schools", 5),
    "linear, 50 terms": ("Linear 50", 5),
    "linear, 200 terms": ("Linear 200", 3),
    "ordinal, 200 terms": ("Ordinal 200", 3),
    "wagepan, spike-and-slab": ("wagepan", 5),
}
_CAUTIONS = {"wagepan, warnings": "wagepan"}
_PREDICTION, _FACTOR = "cps1988, predict", "a factor of 10,000 levels"
SIZES = (100_000, 1000), (1_000_000, 10_000)
#: The draws are stated, or a fit would lengthen its chains until they pass.
DEFAULTS = {"draws": 1000}
SHORT = {"draws": 200, "tune": 200, "chains": 1}


def _measure(*arguments: object) -> dict[str, Any]:
    return in_new_process("benchmarks.wide_cases", json.dumps(arguments))


def _rates(case: str, seeds: int, data: str) -> list[object]:
    if "skipped" in (found := _measure("rates", case, data, seeds, True)):
        return [f"skipped: {found['skipped']}"]
    return [figure(found["rate"]), figure(found["nutpie"]) if "nutpie" in found else ""]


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
    if "skipped" in (found := _measure("prediction", data)):
        return [f"skipped: {found['skipped']}"]
    return [*map(figure, (found["fit"], found["predict"], found["predict"] / found["fit"]))]


def main(folder: Path | None, only: list[str], full: bool) -> None:
    """`full` fits the factor at the default lengths, in place of one short chain."""
    data = str((folder or Path()).resolve())

    def chosen(*names: str) -> list[str]:
        return [name for name in names if any(word in name for word in only)]

    if names := chosen(*CASES):
        header("case", "our ESS/s", "nutpie's")
    for name in names:
        row(name, *_rates(*CASES[name], data))
    if names := chosen(*_CAUTIONS):
        header("default fit", "largest R-hat", "smallest ESS", "warnings")
    for name in names:
        row(name, *_cautions(_CAUTIONS[name], data))
    if chosen(_PREDICTION):
        header("case", "default fit, wall s", "predict s", "predict over fit")
        row(_PREDICTION, *_prediction(data))
    if chosen(_FACTOR):
        options = DEFAULTS if full else SHORT
        growth_table(SIZES, lambda *size: _measure("factor", *size, options))
