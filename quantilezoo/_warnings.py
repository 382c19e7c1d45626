"""The package's warnings, raised at the user's own line."""

import inspect
import warnings
from collections.abc import Iterable
from typing import Any


class DataWarning(UserWarning):
    """Something about the data changes how the fit should be read."""


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("quantilezoo."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listed(names: Iterable[Any], most: int = 8) -> str:
    """Names for a message: quoted, and cut short when there are many."""
    items = [repr(name.item() if hasattr(name, "item") else name) for name in names]
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
