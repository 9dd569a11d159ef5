"""The flags that stand for the options which messages name."""

from lintree.base.messages import for_command

FLAGS = {
    "checkpoint": "--checkpoint",
    "dates": "--dates",
    "drop": "--drop",
    "family": "--family",
    "labels": "--label",
    "layout": "--layout",
    "limits": "--range",
    "max_iter": "--max-iter",
    "max_rank": "--max-rank",
    "max_time": "--max-time",
    "method": "--method",
    "missing": "--missing",
    "model": "--model",
    "outliers": "--keep-outliers",
    "seed": "--seed",
    "smooth": "--smooth",
    "start": "--start",
    "undetermined": "--undetermined",
    "units": "--units",
    "values": "--value",
}


def in_flags(message: str) -> str:
    """Return a message of the library for users of the command."""
    return for_command(message, FLAGS)
