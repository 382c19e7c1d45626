"""Ctrl-C, workers that die, and parents that die."""

import errno
import multiprocessing
import os
import re
import signal
import sys
import time
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing.connection import Connection

import numpy as np
import psutil
import pytest

import quantilezoo as qz
from quantilezoo._sampling import parallel

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs forked workers")


@pytest.fixture(scope="module")
def fit(engel):
    model = qz.LinearQuantile("foodexp ~ income", engel)
    options = {"tune": 30, "chains": 4, "random_seed": 1, "progressbar": False}
    return lambda draws=60, **more: model.fit(draws, **options | more)


@pytest.fixture(scope="module")
def whole(fit):
    return fit(cores=1).idata.posterior["beta"].to_numpy()


@pytest.fixture
def strike(monkeypatch):
    """Runs a fault after an iteration of the given chains, in whichever process runs them."""

    def arrange(chains, fault, iteration=1, run_chain=parallel.run_chain):
        def faulty(job, report):
            def watch(done):
                if job.chain in chains and done == iteration:
                    fault()
                return report(done)

            return run_chain(job, watch)

        monkeypatch.setattr(parallel, "run_chain", faulty)

    yield arrange
    assert not multiprocessing.active_children()


def be_killed():
    assert multiprocessing.parent_process() is not None
    os.kill(os.getpid(), signal.SIGKILL)


def run_out_of_memory():
    raise MemoryError


def assert_draws(found, expected):
    np.testing.assert_array_equal(found.idata.posterior["beta"], expected)


@pytest.mark.both_stacks
@pytest.mark.parametrize("cores", [1, 2])
def test_ctrl_c_keeps_the_draws(cores, fit, whole, strike):
    parent = os.getpid()
    strike([0], lambda: [os.kill(pid, signal.SIGINT) for pid in {parent, os.getpid()}], 100)
    with pytest.warns(qz.ConvergenceWarning) as seen:
        found = fit(10**6, cores=cores)
    assert "Sampling was interrupted" in str(seen[0].message)
    assert found.idata.posterior.sizes["draw"] < 10**6
    made = found.idata["interrupted"]["beta"].sel(chain=0).isel(draw=slice(60))
    np.testing.assert_array_equal(made, whole[0])


@pytest.mark.both_stacks
@pytest.mark.parametrize("sending", [False, True])
def test_a_killed_workers_chain_is_run_again(sending, fit, whole, strike, tmp_path):
    def send_half(connection, content):
        os.write(connection.fileno(), content[: len(content) // 2])
        be_killed()

    def once():
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            Connection._send = send_half if sending else be_killed()

    strike([1], once)
    with pytest.warns(RuntimeWarning, match=r"A worker was lost.*the fit is whole.*memory"):
        assert_draws(fit(cores=2), whole)


@pytest.mark.parametrize(
    ("fault", "cores", "said"),
    [
        (be_killed, 2, "BrokenProcessPool.*second try"),
        (run_out_of_memory, 2, "MemoryError.*second try"),
        (run_out_of_memory, 1, "Memory ran out"),
    ],
)
def test_finished_chains_are_kept(fault, cores, said, fit, whole, strike):
    strike([3], fault)
    with pytest.warns(qz.ConvergenceWarning) as seen:
        assert_draws(fit(cores=cores), whole[:3])
    assert re.search(f"{said}.*1 of the 4 chains could not be finished", str(seen[0].message))


def test_with_no_chain_finished_the_error_says_why(fit, strike):
    strike(range(4), be_killed)
    with pytest.raises(BrokenProcessPool, match=r"no chain was finished.*memory"):
        fit(cores=2)
    strike(range(4), run_out_of_memory)
    with pytest.raises(MemoryError):
        fit(cores=1)


@pytest.mark.both_stacks
def test_a_chains_own_error_ends_the_others(fit, strike):
    strike([1], lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError) as caught:
        fit(cores=2, tune=10**9)
    assert "in watch" in str(caught.value.__cause__)


@pytest.mark.both_stacks
def test_a_worker_that_cannot_start(fit, whole, strike, monkeypatch):
    forks, fork = iter([True, False, True]), os.fork

    def sometimes():
        if not next(forks):
            raise OSError(errno.EAGAIN, os.strerror(errno.EAGAIN))
        return fork()

    monkeypatch.setattr(os, "fork", sometimes)
    with pytest.warns(RuntimeWarning, match="the fit is whole"):
        assert_draws(fit(cores=2), whole)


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


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_workers_end_with_a_killed_parent(fit, strike):
    context = multiprocessing.get_context("fork")
    started = context.Queue()
    strike([0, 1], lambda: started.put(os.getpid()))
    parent = context.Process(target=lambda: fit(cores=2, tune=10**9))
    parent.start()
    try:
        workers = [psutil.Process(started.get(timeout=300)) for _ in range(2)]
    finally:
        parent.kill()
    # Their chains would take hours, so this wait only keeps a failure from hanging.
    deadline = time.monotonic() + 120
    while any(map(is_alive, workers)) and time.monotonic() < deadline:
        time.sleep(0.05)
    for orphan in (orphans := list(filter(is_alive, workers))):
        orphan.kill()
    parent.join()
    assert not orphans


def test_a_handler_that_python_did_not_set_is_left_alone(fit, whole, monkeypatch):
    """Python reports such a handler as None, and refuses None as a handler."""
    calls = []
    with monkeypatch.context() as patch:
        patch.setattr(signal, "getsignal", lambda _: None)
        patch.setattr(signal, "signal", lambda *arguments: calls.append(arguments))
        assert_draws(fit(cores=1), whole)
    assert not calls
