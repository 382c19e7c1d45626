"""The command line. Nothing heavy is imported until the arguments have been parsed."""

import sys
from collections.abc import Sequence

from quantilezoo.cli._arguments import parse
from quantilezoo.cli._messages import FAILED, INTERRUPTED, plain_warnings, say_error
from quantilezoo.cli._printing.streams import forgiving_messages, say, writing_results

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
    with forgiving_messages():
        return _status(sys.argv[1:] if argv is None else list(argv))


def _status(argv: list[str]) -> int:
    """Run, and turn whatever goes wrong into lines of text."""
    try:
        status = _run(argv)
        with writing_results():
            sys.stdout.flush()
    except KeyboardInterrupt:
        say("error: Interrupted.")
        return INTERRUPTED
    except Exception as error:
        errors = error.exceptions if isinstance(error, ExceptionGroup) else [error]
        # A reader that has seen enough, such as `head`, closes the pipe.
        if not (faults := [each for each in errors if not isinstance(each, BrokenPipeError)]):
            return 0
        if sys.flags.dev_mode:
            raise
        for fault in faults:
            say_error(fault)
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
