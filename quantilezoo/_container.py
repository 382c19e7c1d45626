"""The memory and processor time that Linux's control groups allow this process.

psutil and `os` report the host's, which in a container or a batch job can be far more.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")

# The files with the limit and the use, and the entries of memory.stat that the kernel would
# reclaim before it killed anything, in versions 2 and 1.
_MEMORY = (
    ("memory.max", "memory.current", ("active_file", "inactive_file", "slab_reclaimable")),
    (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8", "surrogateescape")
    except OSError:
        return ""


def _numbers(*paths: Path) -> list[int]:
    """The whole numbers in the files, without "max" and -1, which stand for no limit."""
    return [int(word) for path in paths for word in _text(path).split() if word.isdecimal()]


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _folders(controller: str) -> Iterator[Path]:
    """This process's group, and each one above it that can be seen, since their limits hold too."""
    groups = {}
    for controllers, path in re.findall(r"(?m)^\d+:([^:]*):(.*)", _text(PROCESS / "cgroup")):
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    mounts = r"(?m)^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S+ (\S+)"
    for root, place, kind, options in re.findall(mounts, _text(PROCESS / "mountinfo")):
        if kind not in groups or (kind == "cgroup" and controller not in options.split(",")):
            continue
        if groups[kind].is_relative_to(_unescaped(root)):
            inner = groups[kind].relative_to(_unescaped(root))
            if ".." not in inner.parts:
                yield from (Path(_unescaped(place), part) for part in (inner, *inner.parents))


def free_memory() -> float:
    """The bytes left under the tightest limit, which are infinite if there is none."""
    free = math.inf
    for folder in _folders("memory"):
        for limit_file, use_file, reclaimable in _MEMORY:
            if len(found := _numbers(folder / limit_file, folder / use_file)) == 2:
                stat = dict(re.findall(r"(\w+) (\d+)", _text(folder / "memory.stat")))
                # Version 1 also tells of a limit on a group above those that can be seen.
                limit = min(found[0], int(stat.get("hierarchical_memory_limit", found[0])))
                held = found[1] - sum(int(stat.get(name, 0)) for name in reclaimable)
                free = min(free, max(limit - max(held, 0), 0))
    return free


def core_quota() -> int | None:
    """The cores' worth of time that the tightest quota gives, rounded up."""
    quotas = [
        _numbers(*(folder / name for name in files))
        for folder in _folders("cpu")
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    ]
    return min((math.ceil(q[0] / q[1]) for q in quotas if len(q) == 2 and all(q)), default=None)
