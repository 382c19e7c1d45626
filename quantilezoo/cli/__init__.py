"""The command line. Nothing heavy is imported until the arguments have been parsed."""

import os
import sys
from collections.abc import Sequence

from quantilezoo.cli._arguments import parse
from quantilezoo.cli._messages import FAILED, INTERRUPTED, plain_warnings, say_error

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command.

    Parameters
    ----------
    argv : list of str, optional
        The arguments after the program's name. By default, those of the process.

    Returns
    -------
    int
        The exit status: 0, or 1 for an error, 2 for wrong usage and 130 after Ctrl-C.

    Examples
    --------
    >>> main(["--version"])  # doctest: +ELLIPSIS
    quantilezoo ...
    0
    """
    try:
        status = _run(sys.argv[1:] if argv is None else list(argv))
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes again on exit, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        print("error: Interrupted.", file=sys.stderr)
        return INTERRUPTED
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        say_error(error)
        return FAILED
    return status


def _run(argv: list[str]) -> int:
    try:
        args = parse(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    with plain_warnings() as args.warnings:
        from quantilezoo.cli._commands import COMMANDS

        return COMMANDS[args.command](args) or 0
