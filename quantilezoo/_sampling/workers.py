"""Worker processes that end with their parent, and of which one can die without the others.

`ProcessPoolExecutor` does neither: when one of its workers dies, it stops every running chain.
"""

import ctypes
import mmap
import multiprocessing
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from multiprocessing.context import SpawnContext
from multiprocessing.process import BaseProcess
from multiprocessing.reduction import ForkingPickler
from typing import cast

from quantilezoo._sampling.chain import Chain, Job, run_chain

# A worker that another thread forks meanwhile would hold this one's end of its pipe open.
_starting = threading.Lock()


class Counters:
    """Each job's progress and the order to stop, in memory that workers share."""

    def __init__(self, size: int, method: str) -> None:
        if method == "fork":
            # A RawArray is backed by a file, for which there may be no room.
            memory = mmap.mmap(-1, 8 * size + 1)
            self.done = (ctypes.c_int64 * size).from_buffer(memory)
            self.stop = ctypes.c_bool.from_buffer(memory, 8 * size)
        else:
            self.done = multiprocessing.RawArray(ctypes.c_int64, size)
            self.stop = multiprocessing.RawValue(ctypes.c_bool)

    def run(self, index: int, job: Job, show: Callable[[], None] | None = None) -> Chain | None:
        def report(iterations: int) -> bool:
            self.done[index] = iterations
            if show is not None:
                show()
            return not self.stop.value

        return None if self.stop.value else run_chain(job, report)


@dataclass(frozen=True)
class Death:
    #: Completes "A worker ...".
    cause: str


def _end_with_parent() -> None:
    """Exit this worker when its parent dies.

    It polls, since Linux's signal for this follows the forking thread and other systems have none.
    """
    parent = cast(BaseProcess, multiprocessing.parent_process())
    # The parent's sentinel stays open while any process that it forked later lives. An orphan
    # also gets a new parent, except on Windows, where the sentinel is enough.
    while parent.is_alive() and (sys.platform == "win32" or os.getppid() == parent.pid):
        parent.join(0.2)
    os._exit(1)


def _sendable(error: Exception) -> Exception:
    """The error with its traceback, which pickling drops, or a stand-in if pickling fails."""
    trace = "".join(traceback.format_exception(error))
    try:
        ForkingPickler.loads(ForkingPickler.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(f"In a worker process:\n{trace}")
    return error


def _serve(connection: Connection, counters: Counters, jobs: list[Job] | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # A fork inherits the parent's handler.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):  # The parent has ended.
        known: list[Job] = jobs or connection.recv()
        while True:
            index = connection.recv()
            try:
                connection.send(counters.run(index, known[index]))
            except MemoryError:
                connection.send(Death("ran out of memory"))
            except Exception as error:
                connection.send(_sendable(error))


class Worker:
    """One process, which runs the jobs that it is given by number, one at a time."""

    def __init__(self, method: str, counters: Counters, jobs: list[Job]) -> None:
        context = cast(SpawnContext, multiprocessing.get_context(method))
        # Starting a process hangs if it dies before it has read large arguments. So a spawned
        # worker is sent the jobs later, through a pipe that breaks.
        inherited = jobs if method == "fork" else None
        self._unsent = None if method == "fork" else jobs
        with _starting, warnings.catch_warnings():
            # The only other threads that we know of are the idle ones of a BLAS.
            warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
            self.connection, theirs = context.Pipe()
            with theirs:
                arguments = theirs, counters, inherited
                self.process = context.Process(target=_serve, args=arguments, daemon=True)
                self.process.start()

    def give(self, index: int) -> None:
        with suppress(ConnectionError):  # `result` tells of the death.
            if self._unsent is not None:
                self.connection.send(self._unsent)
                self._unsent = None
            self.connection.send(index)

    def result(self) -> Chain | Death | None:
        """Waits for the job, and raises what it raised."""
        try:
            found = self.connection.recv()
        except (EOFError, OSError):
            self.process.join(5)
            code = self.process.exitcode
            if code is not None and code < 0:
                return Death(f"was ended by signal {-code} ({signal.strsignal(-code)})")
            return Death(f"exited with the status {code}")
        if isinstance(found, Exception):
            raise found
        return found

    def end(self) -> None:
        self.process.kill()
        self.process.join()
        self.connection.close()
