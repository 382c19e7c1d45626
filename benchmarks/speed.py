"""Effective draws per second, beside the peers."""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks._common import figure, header, in_new_process, row
from benchmarks.cases import CASES, FULL


def _compare(name: str, folder: Path) -> list[str]:
    case, found = CASES[name], {}
    for contender, (tune, draws, seeds) in ({"our auto": FULL} | case.peers | case.others).items():
        run = partial(in_new_process, "benchmarks.contenders", name, contender, folder)
        if case.data == "engel":  # here wall times are compared, so fill every compile cache first
            run(20, 20, 1)
        result = run(tune, draws, seeds)
        if "skipped" in result:
            row(name, contender, f"skipped: {result['skipped']}", *[""] * 6)
            continue
        found[contender] = result
        ours = found.get("our auto", result)
        gap = np.abs(np.subtract(result["mean"], ours["mean"]) / result["sd"]).max()
        row(
            name,
            contender,
            f"{tune:,} + {draws:,}, {result['seeds']}",
            figure(result["rate"]),
            figure(ours["rate"] / result["rate"]),
            f"{result['compile']:.1f}",
            f"{result['finished'] - result['started']:.1f}",
            f"{gap:.2f}",
            f"{np.median(np.divide(result['sd'], ours['sd'])):.2f}",
        )
    rates = [found[peer]["rate"] for peer in case.peers if peer in found]
    if not rates or "our auto" not in found:
        return [name, "skipped"]
    return [name, figure(found["our auto"]["rate"] / max(rates))]


def main(folder: Path | None, only: list[str]) -> None:
    columns = "tuning + draws, seeds", "ESS/s", "auto's ratio", "compile s", "wall s"
    header("case", "contender", *columns, "gap in means", "ratio of sds")
    chosen = [name for name in CASES if any(word in name for word in only)]
    ratios = [_compare(name, (folder or Path()).resolve()) for name in chosen]
    header("case", "auto over the best peer")
    for cells in ratios:
        row(*cells)
