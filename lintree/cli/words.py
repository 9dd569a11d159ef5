"""Messages that name the command's flags where the library's name its options."""

import re

_FLAGS = {
    r"result\.outliers lists such values, and outliers=False": "--keep-outliers",
    r"declare it missing by making it NaN": "declare it missing with --missing",
    r"make that NaN if it is unknown": "leave that empty if it is unknown",
    r"have complete leave them empty with undetermined='nan'": "pass --undetermined nan",
    r"pass this result as start": "pass this run's --model as --start",
    r"use result\.tensor\.at\(indices\)|read what you need with result\.tensor\.at\(indices\)": (
        "save it with --model, and use lintree predict"
    ),
    r", or spread the rows with client|, or set validation to a fraction": "",
    r"Leave out rank and max_rank": "Leave out --max-rank",
    r"\bdrop it\b": "--drop it",
    r"\bvalues=(?!\S)": "--value",
    r"\b(layout|dates|method|family)='([\w-]+)'": r"--\1 \2",
    r"\bsmooth=(?!\S)": "--smooth",
    r"(?<![-\w/.'])max_(rank|iter)\b(?!\.\w)": r"--max-\1",
    r"^(smooth|units|limits|seed|start|checkpoint|family) ": r"--\1 ",
    r"(^|: )(value|label)s gives ": r"\1--\2 gives ",
    r"^--limits ": "--range ",
    r"^--seed, unless a numpy Generator,|^seed, unless a numpy Generator,": "--seed",
}


def in_flags(message: str) -> str:
    """Return a message of the library for users of the command."""
    for words, flag in _FLAGS.items():
        message = re.sub(words, flag, message)
    return message
