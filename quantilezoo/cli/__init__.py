"""The command line. Nothing heavy is imported until the arguments have been parsed."""

import sys
from collections.abc import Sequence
from contextlib import suppress

from quantilezoo._warnings import say
from quantilezoo.cli._arguments import parse
from quantilezoo.cli._wording import FAILED, INTERRUPTED, plain_warnings, say_error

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
        args = parse(sys.argv[1:] if argv is None else list(argv))
        with plain_warnings() as args.warnings:
            from quantilezoo.cli._commands import COMMANDS

            return COMMANDS[args.command](args) or 0
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        say("error: Interrupted.")
        return INTERRUPTED
    except Exception as error:
        errors = error.exceptions if isinstance(error, ExceptionGroup) else [error]
        # A reader that has seen enough, such as `head`, closes the pipe.
        faults = [each for each in errors if not isinstance(each, BrokenPipeError)]
        if faults and sys.flags.dev_mode:
            raise
        for fault in faults:
            say_error(fault)
        return FAILED if faults else 0
    finally:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            try:
                stream.flush()
            except OSError:  # Left open, it would fail again when Python exits.
                with suppress(OSError):
                    stream.close()
