"""The ``lintree`` command. It exits with 1 if a recovery fails and with 2 on bad input."""

import argparse
import importlib.metadata
import os
import sys
from collections.abc import Sequence

from lintree import memory
from lintree.cli import complete, demo, experiment, models


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="lintree", description="Recover low-rank tensors from few measurements."
    )
    parser.add_argument(
        "--version", action="version", version=importlib.metadata.version("lintree")
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in complete, models, experiment, demo:
        module.register(commands)
    options = parser.parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # labels may be in any script
    try:
        with memory.explained("this command", "use a smaller input, or allow it more"):
            return options.run(options)
    except BrokenPipeError:
        # The reader, such as head, has seen enough; keep the last flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, TypeError, OSError, MemoryError, ImportError) as error:
        print(f"lintree: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("lintree: interrupted", file=sys.stderr)
        return 130
