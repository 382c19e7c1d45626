"""A container's limits, read from made-up copies of the files that Linux provides."""

import math
import os

import pytest

import quantilezoo as qz
from quantilezoo import _container
from quantilezoo._sampling.parallel import usable_cores

MB = 10**6
pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX paths")


@pytest.fixture
def linux(tmp_path, monkeypatch):
    """Takes the process's groups, the mounts as (root, folder, type, options), and the files."""
    monkeypatch.setattr(_container, "PROCESS", tmp_path)

    def lay_out(groups, mounts, files):
        place = str(tmp_path / "a mount").replace(" ", r"\040")
        lines = [
            f"33 32 0:30 {root} {place}/{folder} rw,relatime shared:9 - {kind} cgroup {options}"
            for root, folder, kind, options in mounts
        ]
        (tmp_path / "mountinfo").write_text("\n".join(["1 0 8:1 / / rw - ext4 /dev/a rw", *lines]))
        (tmp_path / "cgroup").write_text(groups)
        for name, text in files.items():
            path = tmp_path / "a mount" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{text}\n")

    return lay_out


def version_2(linux, files, group="/"):
    linux(f"0::{group}\n", [("/", "", "cgroup2", "rw")], files)


def limits():
    return _container.free_memory(), _container.core_quota()


def test_a_system_without_groups_has_no_limit(linux):
    assert limits() == (math.inf, None)


def test_a_group_without_limits(linux):
    version_2(linux, {"memory.max": "max", "memory.current": MB, "cpu.max": "max 100000"})
    assert limits() == (math.inf, None)


def test_cached_files_count_as_free_and_part_of_a_core_as_one(linux):
    stat = f"anon {100 * MB}\nactive_file {150 * MB}\ninactive_file {200 * MB}"
    memory = {"memory.max": 500 * MB, "memory.current": 450 * MB, "memory.stat": stat}
    version_2(linux, memory | {"cpu.max": "250000 100000"})
    assert limits() == (400 * MB, 3)


def test_the_tightest_group_above_decides(linux):
    job = {"job/memory.max": 300 * MB, "job/memory.current": 200 * MB, "job/cpu.max": "2000 1000"}
    step = {"job/step/memory.max": 900 * MB, "job/step/memory.current": 50 * MB}
    other = {"other/memory.max": MB, "other/memory.current": 0, "other/cpu.max": "1000 1000"}
    version_2(linux, job | step | other | {"job/step/cpu.max": "8000 1000"}, "/job/step")
    assert limits() == (100 * MB, 2)


@pytest.mark.parametrize(("quota", "cores"), [(50_000, 1), (-1, None)])
def test_version_1_as_docker_mounts_it(quota, cores, linux):
    groups = "5:cpuset:/elsewhere\n4:memory:/docker/ab\n3:cpu,cpuacct:/docker/ab\n0::/\n"
    mounts = [("/docker/ab", kind, "cgroup", f"rw,{kind}") for kind in ("memory", "cpu,cpuacct")]
    stat = f"hierarchical_memory_limit {800 * MB}\ntotal_inactive_file {100 * MB}"
    files = {
        "memory/memory.limit_in_bytes": 2**63 - 4096,
        "memory/memory.usage_in_bytes": 300 * MB,
        "memory/memory.stat": stat,
        "cpu,cpuacct/cpu.cfs_quota_us": quota,
        "cpu,cpuacct/cpu.cfs_period_us": 100_000,
    }
    linux(groups, mounts, files)
    assert limits() == (600 * MB, cores)


def test_a_fit_keeps_within_them(linux, engel, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert usable_cores() == 64
    version_2(linux, {"memory.max": 300 * MB, "memory.current": 200 * MB, "cpu.max": "3000 1000"})
    assert usable_cores() == 3
    with pytest.raises(MemoryError, match=r"Storing the draws would take 0\.2 GB, and 0\.1 GB is"):
        qz.LinearQuantile("foodexp ~ income", engel).fit(200_000)
