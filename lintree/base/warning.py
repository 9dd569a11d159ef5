"""The warning that lintree issues."""

import inspect
import itertools
import traceback
import warnings


class RecoveryWarning(UserWarning):
    """A result is no success, or is one that needs a word of caution."""


def warn(note: str) -> None:
    """Issue a `RecoveryWarning` from the line at which the user's code called lintree."""
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    packages = (frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames)
    depth = sum(1 for _ in itertools.takewhile("lintree".__eq__, packages))
    warnings.warn(note, RecoveryWarning, stacklevel=depth + 1)
