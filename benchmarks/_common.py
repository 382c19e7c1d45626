"""Running a measurement in a process of its own, and printing tables."""

import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def in_new_process(module: str, *arguments: object, package: Path | None = None) -> dict[str, Any]:
    """Run a module on one thread. It prints a JSON object last, to which `started` is added.

    `package` is a folder with another copy of quantilezoo, which is then the one imported.
    """
    started, root = time.time(), Path(__file__).parents[1]
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-m", module, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=package or root,
        env=os.environ | dict.fromkeys(_THREADS, "1") | {"PYTHONPATH": str(root)},
        check=False,
    )
    if done.returncode:
        return {"skipped": "failed: " + (done.stderr.strip().splitlines() or ["no message"])[-1]}
    return json.loads(done.stdout.splitlines()[-1]) | {"started": started}


def peak_bytes() -> int:
    """The most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024)


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"
