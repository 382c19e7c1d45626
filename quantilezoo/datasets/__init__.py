"""Example data: three tables that ship with the package, and two fetched on first use."""

from quantilezoo.datasets._loading import describe, load, names

__all__ = ["describe", "load", "names"]
