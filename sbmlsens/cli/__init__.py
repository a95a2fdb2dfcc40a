"""The command line. Data goes to standard output, and all else to standard error."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from sbmlsens.cli.parser import BAD_INPUT, CLOSED_PIPE, INTERRUPTED, build_parser, say
from sbmlsens.errors import SbmlsensError, SbmlsensWarning
from sbmlsens.support.garbage import uncollected

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000  # with Python's 700, the collector searches a large network many times over


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    try:
        options = build_parser().parse_args(arguments)
        with uncollected():  # the imports make a million objects and no garbage
            from sbmlsens.cli import commands  # slow to import, so --help goes without

            gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        with warnings.catch_warnings():
            warnings.simplefilter("default", SbmlsensWarning)
            warnings.showwarning = _show_warning
            return int(getattr(commands, options.command)(options))
    except SbmlsensError as error:
        say(f"error: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output as it exits, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return CLOSED_PIPE


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    say(f"warning: {message}")
