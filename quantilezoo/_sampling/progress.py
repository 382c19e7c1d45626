"""The progress bar. It has no thread, so that forking stays safe."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from rich.console import Console
from rich.progress import Progress

#: The least number of seconds between two redrawings.
_PAUSE = 0.1


@contextmanager
def _bar(console: Console, title: str, total: int) -> Iterator[Callable[[int], None]]:
    with Progress(console=console, auto_refresh=False, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=total)
        yield lambda done: bar.update(task, completed=done, refresh=True)


@contextmanager
def _line(title: str, total: int) -> Iterator[Callable[[int], None]]:
    try:
        yield lambda done: print(f"\r{title}: {100 * done // total}%", end="", file=sys.stderr)
    finally:
        print(file=sys.stderr)


@contextmanager
def progress(title: str, total: int, done: Callable[[], int]) -> Iterator[Callable[[], None]]:
    """Yields a function that redraws the bar."""
    console, due = Console(stderr=True), 0.0
    # In a notebook, Rich draws nothing without ipywidgets.
    plain = console.is_jupyter and find_spec("ipywidgets") is None
    with _line(title, total) if plain else _bar(console, title, total) as draw:

        def show() -> None:
            nonlocal due
            if (now := time.monotonic()) > due:
                draw(done())
                due = now + _PAUSE

        yield show
        draw(done())
