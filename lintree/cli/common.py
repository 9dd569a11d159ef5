"""What the commands for files share: flags, guards and the report."""

import argparse
import dataclasses
import itertools
from collections.abc import Iterable
from pathlib import Path

from lintree.base import archive
from lintree.cli.flags import in_flags
from lintree.data.files.source import LIMIT, Hints
from lintree.data.naming import Naming, spelled
from lintree.data.result import Result

_MOST_LISTED = 12


def add_reading_flags(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """Add the flags for what a text file does not say itself."""
    group = parser.add_argument_group("reading")
    group.add_argument("--encoding", help="that of a text file without a mark, such as cp1251")
    group.add_argument("--decimal", choices=".,", metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--base", type=int, choices=(0, 1), help="the number of the first index")
    group.add_argument(
        "--limit",
        type=float,
        default=LIMIT,
        metavar="MB",
        help="refuse a larger input or output (default: %(default)g)",
    )
    return group


def hints(options: argparse.Namespace) -> Hints:
    """Collect those flags."""
    given = {field.name: getattr(options, field.name, None) for field in dataclasses.fields(Hints)}
    return Hints(**{name: value for name, value in given.items() if value is not None})


def checked_level(level: float | None) -> float | None:
    """Refuse a value of --intervals that is no probability."""
    if level is not None and not 0 < level < 1:
        raise ValueError(f"--intervals is {level:g}; give a probability such as 0.9")
    return level


def guard(inputs: Iterable[Path | None], outputs: Iterable[Path | None]) -> None:
    """Refuse outputs that cannot be written, or would replace an input or each other."""
    read, written = [path for path in inputs if path], [path for path in outputs if path]
    for path in written:
        archive.check_writable(path)
    for one, other in [*itertools.product(read, written), *itertools.combinations(written, 2)]:
        if one.resolve() == other.resolve() or (
            one.exists() and other.exists() and one.samefile(other)
        ):
            raise ValueError(f"{other} would be written over {one}; choose another name")


def report(result: Result) -> None:
    """Print what was found."""
    shape = result.tensor.shape
    names = result.names or [f"mode{mode}" for mode in range(len(shape))]
    ranks = (f"{'+'.join(names[m] for m in modes)}: {rank}" for modes, rank in result.ranks.items())
    print(
        "shape:         ", " x ".join(f"{n} {name}" for n, name in zip(shape, names, strict=True))
    )
    print("ranks:         ", ", ".join(ranks))
    print(
        "status:        ",
        f"{result.status.value}, after {len(result.history)} steps of {result.method}",
    )
    print("error estimate:", f"{result.error_estimate:.2g}")
    if result.variable_errors is not None and (mode := result.choices.units) is not None:
        labels = spelled(result.labels[mode]) if result.labels else range(shape[mode])
        errors = [
            f"{label}: {e:.2g}" for label, e in zip(labels, result.variable_errors, strict=True)
        ]
        print(
            "held-out RMSE: ",
            ", ".join(errors[:_MOST_LISTED]) + ", ..." * (len(errors) > _MOST_LISTED),
        )
    if result.choices.smooth:
        print("ordered:       ", ", ".join(names[mode] for mode in result.choices.smooth))
    if len(result.outliers) and result.outliers.ndim == 2:
        entries = list(
            map(Naming(result.names, result.labels).entry, result.outliers[:_MOST_LISTED])
        )
        print(
            "outliers:      ", ", ".join(entries) + ", ..." * (len(result.outliers) > _MOST_LISTED)
        )
    print(in_flags(result.message))
