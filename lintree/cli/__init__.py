"""The ``lintree`` command. It exits with 1 if a recovery fails and with 2 on bad input."""

import sys
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    try:
        # The imports take a second, in which Ctrl-C must work as well as later.
        from lintree.cli.commands import dispatch

        return dispatch(arguments)
    except KeyboardInterrupt:
        print("lintree: interrupted", file=sys.stderr)
        return 130
