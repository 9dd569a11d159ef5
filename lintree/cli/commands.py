"""Parse the command line, run a command, and turn its errors into one line."""

import argparse
import importlib.metadata
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from lintree.base import archive, memory
from lintree.base.messages import message_of
from lintree.base.warning import RecoveryWarning
from lintree.cli import complete, demo, experiment, models
from lintree.cli.flags import in_flags


def parser_of_all() -> argparse.ArgumentParser:
    """Return the parser of every command."""
    parser = argparse.ArgumentParser(
        prog="lintree", description="Recover low-rank tensors from few measurements."
    )
    parser.add_argument(
        "--version", action="version", version=importlib.metadata.version("lintree")
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in complete, models, experiment, demo:
        module.register(commands)
    return parser


def _show(warning: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    """Print lintree's own warnings. Those of the readers are of styles and attributes."""
    if issubclass(category, RecoveryWarning):
        print(f"lintree: {in_flags(message_of(warning))}", file=sys.stderr)


def dispatch(arguments: Sequence[str] | None) -> int:
    """Return the exit status of a command."""
    options = parser_of_all().parse_args(arguments)
    if arguments is None and not sys.warnoptions:  # the process is the command's own
        warnings.showwarning = _show  # type: ignore[assignment]
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # labels may be in any script
    try:
        with memory.explained("this command", "use a smaller input, or allow it more"):
            status = options.run(options)
        with archive.writing("standard output"):
            print(end="", flush=True)
        return status
    except BrokenPipeError:
        return 0  # the reader, such as head, has seen enough
    except (ValueError, TypeError, OSError, MemoryError, ImportError) as error:
        print(f"lintree: {in_flags(message_of(error))}", file=sys.stderr)
        return 2
    finally:
        try:
            print(end="", flush=True)
        except OSError:  # keep the interpreter's last flush from complaining again
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
