"""Warnings and errors as plain lines on standard error, in the command line's own words."""

import errno
import logging
import re
import shlex
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager

from quantilezoo._labels import shown
from quantilezoo._messages import Argument, Message, ModelName, Phrase, pieces_of, wording
from quantilezoo._visible import visible
from quantilezoo._warnings import say
from quantilezoo.cli._arguments import MODELS, flag_of

FAILED, INTERRUPTED = 1, 130

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning)
_SELF_EXPLAINING = (ValueError, OSError, MemoryError, ImportError, BrokenExecutor)
# Probit, Logit and Poisson are words as well as classes, and read well as they are.
_CLASSES = {m.class_name: name for name, m in MODELS.items() if m.class_name.lower() != name}


def _quoted(word: str) -> str:
    """A word as it can be pasted into a shell."""
    return f'"{word}"' if "'" in word and not set(word) & set('"$`\\!') else shlex.quote(word)


def _words(value: object) -> list[str]:
    if isinstance(value, Mapping):
        return [f"{key}={word}" for key, each in value.items() for word in _words(each)]
    return list(map(shown, value if isinstance(value, list | tuple) else [value]))


def _as_flag(argument: Argument) -> str:
    flag, value = flag_of(argument.name), argument.value
    if value is False:
        return flag.replace("--", "--no-")
    bare = value is None or value is True or value == ""
    return flag if bare else " ".join([flag, *map(_quoted, _words(value))])


def in_flags(message: str | BaseException) -> str:
    """One line that names flags where the library names keyword arguments."""
    text, pieces = "", pieces_of(message)
    for before, piece in zip(("", *pieces), pieces, strict=False):
        if isinstance(piece, Argument):
            piece = _as_flag(piece)
        elif isinstance(piece, Phrase):
            piece = piece.in_shell
        elif isinstance(piece, ModelName) and piece in _CLASSES:
            # "An EndogenousQuantile model" gets neither its article nor its noun twice.
            start, space, last = text.removesuffix(" ").rpartition(" ")
            text = start + space if last.lower() in ("a", "an", "the") else text
            piece = f"{'The' if text[-2:] in ('', '. ') else 'the'} {_CLASSES[piece]} model"
        elif isinstance(before, ModelName) and before in _CLASSES:
            piece = piece.removeprefix(" model")
        text += piece
    return visible(re.sub(r"\s*\n\s*", " ", text.strip()))


def say_error(error: Exception) -> None:
    if isinstance(error, OSError) and error.filename is not None:
        text = visible(f"{error.filename}: {error.strerror}.")
    elif isinstance(error, OSError) and error.errno in _NO_ROOM:
        text = (
            f"{error.strerror} while writing a working file. Make room in the temporary folder, "
            "which TMPDIR sets, in shared memory and in the cache of compiled code."
        )
    elif isinstance(error, _SELF_EXPLAINING) and str(error):
        text = in_flags(error)
    else:
        text = in_flags(Message(f"{type(error).__name__}: ", error))
    say(f"error: {text}")


@contextmanager
def plain_warnings() -> Iterator[list[str]]:
    """Print each distinct warning once, and yield the growing list of them."""
    said: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        text = in_flags(message)
        # No sampler here leans on PyTensor's own BLAS bindings.
        hidden = issubclass(category, _FOR_DEVELOPERS) or "link to a BLAS" in text
        if text and not hidden and text not in said:
            said.append(text)
            say(f"warning: {text}")

    silenced = logging.root.manager.disable
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        # Other libraries log their own running. What matters arrives as a warning or an error.
        logging.disable(logging.CRITICAL)
        token = wording.set(in_flags)
        try:
            yield said
        finally:
            wording.reset(token)
            logging.disable(silenced)
