"""Warnings and errors as plain lines on standard error, in the command line's own words."""

import logging
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from quantilezoo.cli._arguments.models import MODELS, flag_of
from quantilezoo.cli._printing.text import visible

FAILED, INTERRUPTED = 1, 130

_FOR_DEVELOPERS = (
    *(DeprecationWarning, PendingDeprecationWarning, FutureWarning),
    *(ImportWarning, ResourceWarning),
)
_KEYWORD = (
    "quantile|error|left|right|cutpoints|categories|event|first_stage|offset|cluster|priors|draws|"
    "tune|chains|cores|sampler|random_seed|prob|robust|trusted|change|between|by"
)
_PHRASES = {
    "Pass your own functions as context={name: function}, or trusted=True": "Pass --trusted",
    "Pass it as context={name: function}": "Compute the column in the file instead",
    "a prior on beta such as qz.priors.SpikeAndSlab()": "--prior 'beta=SpikeAndSlab()'",
    "between=(from, to) and not change": "--between FROM TO and not --change",
    "needs left or right": "needs --left or --right",
    "pass one as offset= too": "only Python can predict new rows",
    "pass as folder= or ": "",
    "qz.priors.": "",
    "idata['interrupted']": "the group 'interrupted' of a saved fit",
} | {model.class_name: f"the {name} model" for name, model in MODELS.items()}
_LIBRARY_WORDS = re.compile(
    rf"""(?P<phrase>(?<!\w)(?:{"|".join(map(re.escape, _PHRASES))}))
    | (?<![\w(-])(?P<keyword>{_KEYWORD})=(?:True|(?P<value>'[^']*'|[-+\w.]*\w))?
    | (?:^|(?<=below\ ))(?P<subject>{_KEYWORD})(?=\ (?:must|names|changes|\(|'))
    | (?<!\w)(?:'[^']*'|"[^"]*")  # the user's own words, which stay as they are""",
    re.VERBOSE,
)


def _reworded(found: re.Match[str]) -> str:
    if found["phrase"]:
        words = _PHRASES[found["phrase"]]
        return words if found.start() else words.capitalize()
    if name := found["keyword"] or found["subject"]:
        value = re.sub(r"^'(\w+)'$", r"\1", found["value"] or "")
        return f"{flag_of(name)} {value}".rstrip()
    return found[0]


def in_flags(message: object) -> str:
    """One line that names flags where the library names keyword arguments."""
    line = re.sub(r"\s*\n\s*", " ", str(message).strip())
    return visible(_LIBRARY_WORDS.sub(_reworded, line))


def say_error(error: Exception) -> None:
    if isinstance(error, OSError) and error.filename is not None:
        text = visible(f"{error.filename}: {error.strerror}.")
    elif isinstance(error, ValueError | OSError | MemoryError | ImportError) and str(error):
        text = in_flags(error)
    else:
        text = in_flags(f"{type(error).__name__}: {error}")
    print(f"error: {text}", file=sys.stderr)


@contextmanager
def plain_warnings() -> Iterator[list[str]]:
    """Print each distinct warning once, and yield the growing list of them."""
    said: list[str] = []

    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        text = in_flags(message)
        if re.match(r"Glyph \d+ .* missing from", text):  # Matplotlib warns of each letter
            text = "The plots' font lacks some characters of the labels. The tables have them all."
        # No sampler here leans on PyTensor's own BLAS bindings.
        hidden = issubclass(category, _FOR_DEVELOPERS) or "link to a BLAS" in text
        if not hidden and text not in said:
            said.append(text)
            print(f"warning: {text}", file=sys.stderr)

    silenced = logging.root.manager.disable
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        # Other libraries log their own running. What matters arrives as a warning or an error.
        logging.disable(logging.CRITICAL)
        try:
            yield said
        finally:
            logging.disable(silenced)
