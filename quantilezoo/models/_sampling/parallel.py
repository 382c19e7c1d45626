"""Running jobs here, in worker processes or on an executor, under one progress bar."""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import Progress

from quantilezoo._warnings import counted
from quantilezoo.models._sampling.chain import Chain, Job, one_blas_thread, run_chain, warm_up

# Forked workers inherit the data and the compiled code. Elsewhere forking is unsafe.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"


class _Board:
    """Each job's progress and the order to stop, in memory that workers share."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self.jobs = jobs
        self.done = multiprocessing.RawArray(ctypes.c_int64, len(jobs))
        self.stop = multiprocessing.RawValue(ctypes.c_bool)

    def run(self, index: int, show: Callable[[], None] | None = None) -> Chain | None:
        def report(iterations: int) -> bool:
            self.done[index] = iterations
            if show is not None:
                show()
            return not self.stop.value

        return None if self.stop.value else run_chain(self.jobs[index], report)


_worker_board: _Board


def _start_worker(board: _Board) -> None:
    global _worker_board
    _worker_board = board
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run_in_worker(index: int) -> Chain | None:
    return _worker_board.run(index)


@contextmanager
def _stop_on_interrupt(board: _Board) -> Iterator[None]:
    """A first Ctrl-C asks the chains to hand in their draws. A second is not caught."""

    def handle(*_: object) -> None:
        if board.stop.value:
            raise KeyboardInterrupt
        board.stop.value = True

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


@contextmanager
def _progress(board: _Board, visible: bool) -> Iterator[Callable[[], None] | None]:
    """Yields a function that redraws the bar. It has no thread, so that forking stays safe."""
    if not visible:
        yield None
        return
    with Progress(console=Console(stderr=True), auto_refresh=False, redirect_stdout=False) as bar:
        total = sum(job.tune + job.draws for job in board.jobs)
        task, due = bar.add_task(f"Sampling {counted(len(board.jobs), 'chain')}", total=total), 0.0

        def show() -> None:
            nonlocal due
            if (now := time.monotonic()) > due:
                bar.update(task, completed=sum(board.done), refresh=True)
                due = now + 0.1

        yield show
        bar.update(task, completed=sum(board.done))


def _gather(
    board: _Board, futures: list[Future], show: Callable[[], None] | None
) -> list[Chain | None]:
    """Wait for the jobs. After an interrupt, wait only for those with draws to hand in."""
    waiting = dict(enumerate(futures))
    chains: list[Chain | None] = [None] * len(futures)
    try:
        while waiting:
            wait(waiting.values(), timeout=0.05)
            for index in [index for index, future in waiting.items() if future.done()]:
                chains[index] = chain = waiting.pop(index).result()
                board.done[index] = board.jobs[index].tune + len(chain) if chain else 0
            if board.stop.value:
                waiting = {i: f for i, f in waiting.items() if board.done[i] > board.jobs[i].tune}
            if show is not None:
                show()
    finally:
        for future in futures:
            future.cancel()
    return chains


def _in_processes(board: _Board, cores: int, show: Callable[[], None] | None) -> list[Chain | None]:
    pool = ProcessPoolExecutor(
        cores, multiprocessing.get_context(START_METHOD), _start_worker, (board,)
    )
    before = set(multiprocessing.active_children())
    with warnings.catch_warnings():
        # The only other threads that we know of are the idle ones of a BLAS.
        warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
        futures = [pool.submit(_run_in_worker, index) for index in range(len(board.jobs))]
    workers = set(multiprocessing.active_children()) - before
    try:
        return _gather(board, futures, show)
    finally:
        if not all(future.done() and not future.cancelled() for future in futures):
            for worker in workers:
                worker.kill()
        pool.shutdown()


def usable_cores() -> int:
    if multiprocessing.current_process().daemon:  # such a process may have no children
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_jobs(
    jobs: Sequence[Job], cores: int | None, executor: Any, progressbar: bool
) -> list[Chain | None]:
    """After Ctrl-C some chains are short, and those that never drew are None or empty."""
    board = _Board(jobs)
    daemon = multiprocessing.current_process().daemon
    cores = min(usable_cores() if cores is None or daemon else cores, len(jobs))
    with one_blas_thread():
        if executor is None and (cores == 1 or START_METHOD == "fork"):
            warm_up(jobs[0])
        with _stop_on_interrupt(board), _progress(board, progressbar) as show:
            if executor is not None:
                if hasattr(executor, "get_executor"):  # a Dask client
                    executor = executor.get_executor(pure=False)
                return _gather(board, [executor.submit(run_chain, job) for job in jobs], show)
            if cores > 1:
                return _in_processes(board, cores, show)
            return [board.run(index, show) for index in range(len(jobs))]
