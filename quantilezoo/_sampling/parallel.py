"""Running jobs here, in worker processes or on an executor, under one progress bar."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager, nullcontext
from multiprocessing import connection

from quantilezoo._container import core_quota
from quantilezoo._messages import Argument, Message
from quantilezoo._numerics.threads import one_blas_thread
from quantilezoo._sampling.chain import Chain, Job, run_chain, warm_up
from quantilezoo._sampling.progress import progress
from quantilezoo._sampling.workers import Counters, Death, Worker
from quantilezoo._warnings import ConvergenceWarning, counted, warn

# Forked workers inherit the data and the compiled code. Elsewhere forking is unsafe.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
# Windows can wait for only so many processes at once.
_MOST_ON_WINDOWS = 61
_MEMORY = "The usual cause is too little memory"

Show = Callable[[], None] | None


class _Board:
    """The jobs, how far each has come, and the chains of those that have ended."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self.jobs, self.counters = list(jobs), Counters(len(jobs), START_METHOD)
        self.done, self.stop = self.counters.done, self.counters.stop
        self.chains: dict[int, Chain | None] = {}

    @property
    def unfinished(self) -> list[int]:
        return [index for index in range(len(self.jobs)) if index not in self.chains]

    def awaits(self, index: int) -> bool:
        """After an interrupt, only a job with draws to hand in is worth waiting for."""
        return not self.stop.value or self.done[index] > self.jobs[index].tune

    def keep(self, index: int, chain: Chain | None) -> None:
        self.chains[index] = chain
        self.done[index] = self.jobs[index].tune + len(chain) if chain else 0


@contextmanager
def _stop_on_interrupt(board: _Board) -> Iterator[None]:
    """A first Ctrl-C asks the chains to hand in their draws. A second is not caught."""

    def handle(*_: object) -> None:
        if board.stop.value:
            raise KeyboardInterrupt
        board.stop.value = True

    # A program that embeds Python may have its own handler, which Python could not put back.
    foreign = signal.getsignal(signal.SIGINT) is None
    if foreign or threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def _progress(board: _Board, visible: bool) -> AbstractContextManager[Show]:
    if not visible:
        return nullcontext()
    total = sum(job.tune + job.draws for job in board.jobs)
    return progress(f"Sampling {counted(len(board.jobs), 'chain')}", total, lambda: sum(board.done))


def _tell_of_loss(board: _Board, what: str, advice: str) -> None:
    """Warn that chains are missing, or raise if there are none to make a fit of."""
    if board.stop.value:
        return
    if not board.chains:
        raise BrokenProcessPool(Message(f"{what}, and no chain was finished. ", advice))
    lost = f"{len(board.unfinished)} of the {len(board.jobs)} chains could not be finished"
    warn(Message(f"{what}, so {lost}. The others are kept. ", advice), ConvergenceWarning)


def _is_loss(error: Exception) -> bool:
    """Whether the executor failed, and not the chain. Dask is optional, so it is not imported."""
    lost = BrokenExecutor | CancelledError | MemoryError
    return isinstance(error, lost) or type(error).__name__ == "KilledWorker"


def _on_executor(board: _Board, executor: Executor, show: Show) -> None:
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    waiting: dict[int, Future] = {}
    losses: list[Exception] = []

    @contextmanager
    def noting_loss() -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not _is_loss(error):
                raise
            losses.append(error)

    try:
        with noting_loss():
            for index, job in enumerate(board.jobs):
                waiting[index] = executor.submit(run_chain, job)
        while waiting:
            wait(waiting.values(), timeout=0.05)
            for index in [index for index, future in waiting.items() if future.done()]:
                with noting_loss():
                    board.keep(index, waiting.pop(index).result())
            if board.stop.value:
                break
            if show is not None:
                show()
    finally:
        for future in waiting.values():
            future.cancel()
    if losses:
        _tell_of_loss(
            board,
            f"The executor lost a worker or was shut down ({type(losses[0]).__name__})",
            f"{_MEMORY}. Fit again on a new executor, with fewer workers or more memory for each.",
        )


def _in_workers(board: _Board, cores: int, show: Show) -> list[Death]:
    """Run the unfinished jobs. A worker that dies is not replaced, which leaves more memory."""
    queue, deaths = deque(board.unfinished), []
    workers: list[Worker] = []
    busy: dict[Worker, int] = {}

    def employ(worker: Worker) -> None:
        if queue and not board.stop.value:
            busy[worker] = queue.popleft()
            worker.give(busy[worker])
        else:
            worker.end()

    try:
        for _ in range(cores):
            try:
                workers.append(Worker(START_METHOD, board.counters, board.jobs))
            except OSError as error:
                deaths.append(Death(f"could not be started ({error})"))
                break
        for worker in workers:
            employ(worker)
        while any(map(board.awaits, busy.values())):
            ready = connection.wait([worker.connection for worker in busy], timeout=0.05)
            for worker in [worker for worker in busy if worker.connection in ready]:
                index, found = busy.pop(worker), worker.result()
                if isinstance(found, Death):
                    deaths.append(found)
                    board.done[index] = 0
                    worker.end()
                else:
                    board.keep(index, found)
                    employ(worker)
            if show is not None:
                show()
    finally:
        for worker in workers:
            worker.end()
    return deaths


def _in_processes(board: _Board, cores: int, show: Show) -> None:
    deaths = _in_workers(board, cores, show)
    if not deaths or board.stop.value:
        return
    if board.unfinished:
        # A chain's draws depend on its seed alone, so a second try gives what the first would have.
        deaths += _in_workers(board, 1, show)
    what = f"A worker {deaths[0].cause}"
    if not board.unfinished:
        done = f"{what}. The others did its work, so the fit is whole and its draws are unchanged. "
        mend = f"{_MEMORY}: a lower ", Argument("cores", ""), " needs less."
        warn(Message(done, *mend), RuntimeWarning)
        return
    advice = f"{_MEMORY}: ask for fewer draws, or fit where there is more."
    if START_METHOD == "spawn" and deaths[-1].cause.startswith("exited"):
        guard = 'In a script, put the fit under `if __name__ == "__main__":`, or pass '
        advice = Message(guard, Argument("cores", 1), ".")
    _tell_of_loss(board, f"{what}. On a second try, one that ran alone {deaths[-1].cause}", advice)


def _in_this_process(board: _Board, show: Show) -> None:
    try:
        for index, job in enumerate(board.jobs):
            board.keep(index, board.counters.run(index, job, show))
    except MemoryError:
        if not board.chains:
            raise
        _tell_of_loss(board, "Memory ran out", "Ask for fewer draws, or fit where there is more.")


def usable_cores() -> int:
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(own, core_quota() or own)


def _worker_count(cores: int | None, jobs: int) -> int:
    if multiprocessing.current_process().daemon:  # Such a process may have no children.
        return 1
    return min(cores or usable_cores(), jobs, _MOST_ON_WINDOWS if sys.platform == "win32" else jobs)


def run_jobs(
    jobs: Sequence[Job], cores: int | None, executor: Executor | None, progressbar: bool
) -> tuple[list[Chain | None], bool]:
    """The chains, and whether Ctrl-C cut some short.

    One that never drew, or was lost, is None or empty.
    """
    board, cores = _Board(jobs), _worker_count(cores, len(jobs))
    with one_blas_thread():
        if executor is None and (cores == 1 or START_METHOD == "fork"):
            warm_up(jobs[0])
        with _stop_on_interrupt(board), _progress(board, progressbar) as show:
            if executor is not None:
                _on_executor(board, executor, show)
            elif cores > 1:
                _in_processes(board, cores, show)
            else:
                _in_this_process(board, show)
    return [board.chains.get(index) for index in range(len(jobs))], board.stop.value
