"""Running jobs in this process, in a pool of processes or on the user's executor."""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import timedelta

from loky import cpu_count

from quantilezoo._messages import Argument, Message
from quantilezoo._numerics.threads import one_blas_thread
from quantilezoo._sampling.chain import Chain, Job, run_chain, warm_up
from quantilezoo._warnings import ConvergenceWarning, counted, say, warn

# Forked workers inherit the data and the compiled code. Elsewhere forking is unsafe.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_MOST_WORKERS = 61 if sys.platform == "win32" else sys.maxsize
#: Chains that take less than this in all would gain too little from workers to repay their start.
_BRIEF_SECONDS = 3.0
_MEMORY = "The usual cause is too little memory"


class _JobBatch:
    """The jobs, how far each has come, and the chains of those that have ended."""

    def __init__(self, jobs: Sequence[Job], progressbar: bool) -> None:
        self.jobs, self.chains = jobs, dict[int, Chain | None]()
        # Workers share these two: each job's iterations so far, and whether Ctrl-C was pressed.
        self.done = multiprocessing.RawArray(ctypes.c_int64, len(jobs))
        self.stop = multiprocessing.RawValue(ctypes.c_bool)
        self._total = sum(job.tune + job.draws for job in jobs)
        self._started, self._percent = time.monotonic(), 0
        self._due = self._started if progressbar else float("inf")

    def __getstate__(self) -> dict[str, object]:
        """A spawned worker gets each job with its task: large arguments could block its start."""
        return {"done": self.done, "stop": self.stop}

    @property
    def unfinished(self) -> list[int]:
        return [index for index in range(len(self.jobs)) if index not in self.chains]

    def run(self, index: int, job: Job, shows: bool = False) -> Chain | None:
        def report(iterations: int) -> bool:
            self.done[index] = iterations
            if shows:
                self.show()
            return not self.stop.value

        return None if self.stop.value else run_chain(job, report)

    def show(self, last: bool = False) -> None:
        """Redraw the progress bar, which is plain text so that a notebook shows it too."""
        if (now := time.monotonic()) < self._due and not last:
            return
        self._due, percent = now + 0.1, 100 * sum(self.done) // self._total
        if percent > self._percent or last:
            self._percent, taken = percent, now - self._started
            seconds = round(taken if last else taken * (100 - percent) / percent)
            clock = f"{timedelta(seconds=seconds)} {'in all' if last else 'to go '}"
            bar = f"[{'#' * (percent // 4):25}] {percent:3}% {clock}"
            chains = counted(len(self.jobs), "chain")
            what = f"Sampling {chains}" if self.jobs[0].draws else "Tuning"
            say(f"\r{what} {bar}", end="\n" * last)


#: In a worker, the batch that it serves.
_batch: _JobBatch


def _start_worker(batch: _JobBatch) -> None:
    """Leave Ctrl-C to the parent, and end when the parent does, which a pool's workers do not."""
    global _batch
    _batch = batch

    def end_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # A fork inherits the parent's handler.
    threading.Thread(target=end_with_parent, daemon=True).start()


def _work(index: int, job: Job | None) -> Chain | None:
    return _batch.run(index, job or _batch.jobs[index])


def _collect(
    batch: _JobBatch, submit: Callable[[int], Future], watch: Callable[[], None] | None = None
) -> str | None:
    """Run the unfinished jobs. If the machine failed some of them, name the first error."""
    waiting: dict[int, Future] = {}
    losses: list[str] = []

    @contextmanager
    def noting_loss(*others: type[Exception]) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # Dask is optional, so its error is known by name.
            lost = isinstance(error, (BrokenExecutor, CancelledError, MemoryError, *others))
            if not (lost or type(error).__name__ == "KilledWorker"):
                raise
            losses.append(type(error).__name__)

    with noting_loss(OSError):
        for index in batch.unfinished:
            waiting[index] = submit(index)
    # After Ctrl-C, only a job with draws to hand in is worth waiting for.
    while any(not batch.stop.value or batch.done[k] > batch.jobs[k].tune for k in waiting):
        wait(waiting.values(), timeout=0.05)
        for index in [index for index, future in waiting.items() if future.done()]:
            job, batch.done[index] = batch.jobs[index], 0
            with noting_loss():
                batch.chains[index] = chain = waiting.pop(index).result()
                batch.done[index] = job.tune + len(chain) if chain else 0
        batch.show()
        if watch is not None:
            watch()
    return next(iter(losses), None)


def _in_pool(batch: _JobBatch, workers: int) -> str | None:
    context = multiprocessing.get_context(START_METHOD)

    def submit(index: int) -> Future:
        with warnings.catch_warnings():
            # The only other threads that we know of are the idle ones of a BLAS.
            warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
            return pool.submit(_work, index, None if START_METHOD == "fork" else batch.jobs[index])

    def end_pool(abandoned: bool = False) -> None:
        """End the workers if one has died, or if their jobs are `abandoned`.

        The pool itself would wait for ever for the rest of a result that was being sent.
        """
        processes = [*pool._processes.values()]
        if abandoned or not all(process.is_alive() for process in processes):
            for process in processes:
                process.kill()
            pool._result_queue._writer.close()  # type: ignore[attr-defined]

    with ProcessPoolExecutor(workers, context, _start_worker, (batch,)) as pool:
        try:
            return _collect(batch, submit, end_pool)
        finally:
            end_pool(abandoned=bool(batch.unfinished))


def _on_executor(batch: _JobBatch, executor: Executor) -> str | None:
    if hasattr(executor, "get_executor"):  # It is a Dask client.
        executor = executor.get_executor(pure=False)

    def submit(index: int) -> Future:
        cleanup.callback((future := executor.submit(run_chain, batch.jobs[index])).cancel)
        return future

    with ExitStack() as cleanup:
        return _collect(batch, submit)


def _run(batch: _JobBatch, workers: int, executor: Executor | None) -> tuple[str, str]:
    """Run the jobs. Returns why any that are unfinished were lost, and what to do about that."""
    fewer = "Ask for fewer draws, or fit where there is more memory."
    if executor is not None:
        loss = _on_executor(batch, executor)
        advice = f"{_MEMORY}. Fit again on a new executor, with fewer workers or more for each."
        return f"The executor lost a worker or was shut down ({loss})", advice
    if workers == 1:
        try:
            for index, job in enumerate(batch.jobs):
                batch.chains[index] = batch.run(index, job, shows=True)
        except MemoryError:
            if not batch.chains:
                raise
        return "Memory ran out", fewer
    what = f"A worker was lost ({(loss := _in_pool(batch, workers))})"
    # A chain's draws depend on its seed alone, so a second try gives what the first would have.
    if loss and not batch.stop.value and not (_in_pool(batch, 1) or batch.stop.value):
        whole = f"{what}. Its work was done again, so the fit is whole and its draws are unchanged."
        mend = f" {_MEMORY}: a lower ", Argument("cores", ""), " needs less."
        warn(Message(whole, *mend), RuntimeWarning)
    guard = ' In a script, put the fit under `if __name__ == "__main__":`.'
    advice = f"{_MEMORY}. {fewer}{guard * (START_METHOD == 'spawn')}"
    return f"{what}, and on a second try so was one that ran alone", advice


@contextmanager
def _stop_on_interrupt(batch: _JobBatch) -> Iterator[None]:
    """A first Ctrl-C asks the chains to hand in their draws. A second is not caught."""

    def handle(*_: object) -> None:
        if batch.stop.value:
            raise KeyboardInterrupt
        batch.stop.value = True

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


def run_jobs(
    jobs: Sequence[Job], cores: int | None, executor: Executor | None, progressbar: bool
) -> tuple[list[Chain | None], bool]:
    """The chains, and whether Ctrl-C cut some short. One that was lost is None or empty."""
    # A daemonic process may have no children.
    most = 1 if multiprocessing.current_process().daemon else _MOST_WORKERS
    brief = sum(job.runner.seconds_each * (job.draws or job.tune) for job in jobs) < _BRIEF_SECONDS
    workers = min(cores or (1 if brief else cpu_count()), len(jobs), most)
    with one_blas_thread():
        if executor is None and (workers == 1 or START_METHOD == "fork"):
            warm_up(jobs[0])
        with _stop_on_interrupt(batch := _JobBatch(jobs, progressbar)):
            what, advice = _run(batch, workers, executor)
    if progressbar:
        batch.show(last=True)
    if batch.unfinished and not batch.stop.value:
        if not batch.chains:
            raise BrokenProcessPool(f"{what}, and no chain was finished. {advice}")
        lost = f"{len(batch.unfinished)} of the {len(jobs)} chains could not be finished"
        warn(f"{what}, so {lost}. The others are kept. {advice}", ConvergenceWarning)
    return [batch.chains.get(index) for index in range(len(jobs))], batch.stop.value
