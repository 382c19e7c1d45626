"""Workers that die, parents that die, and systems that limit them."""

import errno
import multiprocessing
import os
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing import heap

import numpy as np
import psutil
import pytest

import quantilezoo as qz
from quantilezoo._sampling import parallel, workers
from quantilezoo._sampling.chain import run_chain

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs forked workers")


@pytest.fixture(scope="module")
def fit(engel):
    model = qz.LinearQuantile("foodexp ~ income", engel)
    return lambda **options: model.fit(60, 30, 4, random_seed=1, progressbar=False, **options)


@pytest.fixture(scope="module")
def whole(fit):
    return fit(cores=1).idata.posterior["beta"].to_numpy()


@pytest.fixture
def before_chain(monkeypatch):
    """Runs a fault at the start of the given chains, in whichever process runs them."""

    def arrange(chains, fault):
        def faulty(job, report):
            if job.chain in chains:
                fault()
            return run_chain(job, report)

        monkeypatch.setattr(workers, "run_chain", faulty)

    yield arrange
    assert not multiprocessing.active_children()


def be_killed():
    assert multiprocessing.parent_process() is not None
    os.kill(os.getpid(), signal.SIGKILL)


def run_out_of_memory():
    raise MemoryError


def assert_draws(found, expected):
    np.testing.assert_array_equal(found.idata.posterior["beta"], expected)


def test_a_killed_workers_chain_is_run_again(fit, whole, before_chain, tmp_path):
    def once():
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            be_killed()

    before_chain([1], once)
    with pytest.warns(RuntimeWarning, match=r"ended by signal 9.*the fit is whole.*memory"):
        assert_draws(fit(cores=2), whole)


@pytest.mark.parametrize(
    ("fault", "cores", "said"),
    [
        (be_killed, 2, "ended by signal 9.*second try"),
        (run_out_of_memory, 2, "ran out of memory.*second try"),
        (run_out_of_memory, 1, "Memory ran out"),
    ],
)
def test_finished_chains_are_kept(fault, cores, said, fit, whole, before_chain):
    before_chain([3], fault)
    with pytest.warns(qz.ConvergenceWarning) as seen:
        found = fit(cores=cores)
    assert_draws(found, whole[:3])
    assert re.search(f"{said}.*1 of the 4 chains could not be finished", str(seen[0].message))


def test_with_no_chain_finished_the_error_says_why(fit, before_chain):
    before_chain(range(4), be_killed)
    with pytest.raises(BrokenProcessPool, match=r"signal 9.*no chain was finished.*memory"):
        fit(cores=2)
    before_chain(range(4), run_out_of_memory)
    with pytest.raises(MemoryError):
        fit(cores=1)


def test_a_chains_own_error_arrives_with_its_traceback(fit, before_chain):
    before_chain([2], lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError) as caught:
        fit(cores=2)
    assert "in faulty" in caught.value.__notes__[0]


def test_a_worker_that_cannot_start_leaves_its_share_to_the_others(fit, whole, monkeypatch):
    forks = [os.fork]

    def fork_once():
        if not forks:
            raise OSError(errno.ENOMEM, os.strerror(errno.ENOMEM))
        return forks.pop()()

    monkeypatch.setattr(os, "fork", fork_once)
    with pytest.warns(RuntimeWarning, match="could not be started.*the fit is whole"):
        assert_draws(fit(cores=2), whole)


def test_workers_need_no_room_on_any_disk(fit, whole, room_for, monkeypatch):
    # A new process has no file of shared memory yet.
    monkeypatch.setattr(heap.BufferWrapper, "_heap", heap.Heap())
    with room_for(0):
        found = fit(cores=2)
    assert_draws(found, whole)


class Breaking:
    """An executor whose workers die after two chains."""

    def submit(self, function, job):
        future = Future()
        if job.chain < 2:
            future.set_result(function(job))
        else:
            future.set_exception(BrokenProcessPool())
        return future


def test_a_broken_executor_costs_only_its_unfinished_chains(fit, whole):
    with pytest.warns(qz.ConvergenceWarning) as seen:
        assert_draws(fit(executor=Breaking()), whole[:2])
    assert re.search("executor lost a worker.*2 of the 4 chains", str(seen[0].message))


PARENT = """
import multiprocessing, sys, threading, time
import quantilezoo as qz
from quantilezoo._sampling import parallel

def name_the_workers(board):
    while min(board.done) == 0:
        time.sleep(0.01)
    print(*(child.pid for child in multiprocessing.active_children()), flush=True)

class Watched(parallel._Board):
    def __init__(self, jobs):
        super().__init__(jobs)
        threading.Thread(target=name_the_workers, args=[self], daemon=True).start()

parallel._Board, parallel.START_METHOD = Watched, sys.argv[1]
model = qz.LinearQuantile("foodexp ~ income", qz.datasets.load("engel"))
model.fit(1, 10**9, 2, 2, "gibbs", 1, False)
"""


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize("method", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_workers_end_with_a_killed_parent(method):
    with subprocess.Popen([sys.executable, "-c", PARENT, method], stdout=subprocess.PIPE) as parent:
        try:
            children = [psutil.Process(int(pid)) for pid in parent.stdout.readline().split()]
        finally:
            parent.kill()
    # Their chains would take hours, so this wait only keeps a failure from hanging.
    deadline = time.monotonic() + 120
    while any(map(is_alive, children)) and time.monotonic() < deadline:
        time.sleep(0.05)
    orphans = list(filter(is_alive, children))
    for orphan in orphans:
        orphan.kill()
    assert len(children) == 2 and not orphans


def test_a_handler_that_python_did_not_set_is_left_alone(fit, whole, monkeypatch):
    """Python reports such a handler as None, and refuses None as a handler."""
    calls = []
    with monkeypatch.context() as patch:
        patch.setattr(signal, "getsignal", lambda _: None)
        patch.setattr(signal, "signal", lambda *arguments: calls.append(arguments))
        assert_draws(fit(cores=1), whole)
    assert not calls


@pytest.mark.parametrize(("platform", "most"), [("win32", 61), ("linux", 100)])
def test_windows_gets_at_most_61_workers(platform, most, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(parallel, "usable_cores", lambda: 128)
        patch.setattr(sys, "platform", platform)
        counts = [parallel._worker_count(cores, 100) for cores in (None, 200, 8)]
    assert counts == [most, most, 8]
