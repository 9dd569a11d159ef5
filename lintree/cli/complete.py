"""``lintree complete``."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from lintree import archive, plot
from lintree.cli import common
from lintree.extras import require
from lintree.io import files
from lintree.io.models import load, save
from lintree.progress import announced
from lintree.recovery import complete
from lintree.result import RecoveryWarning, Status

_PICTURES = ".png", ".svg", ".pdf"


def register(commands: argparse._SubParsersAction) -> None:
    """Add the command."""
    parser = commands.add_parser(
        "complete",
        help="fill in the unknown entries of a file",
        description="Formats follow the extension: .csv and .tsv in long form, .tns, .mtx and "
        ".ttx, each also with .gz; .npy, .npz and .mat.",
    )
    parser.set_defaults(run=run)
    parser.add_argument("input", type=Path, metavar="IN")
    parser.add_argument("-o", "--output", type=Path, metavar="OUT", help="write all entries here")
    parser.add_argument("--model", type=Path, metavar="FILE", help="save the result for predict")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the run: .png, .svg, .pdf")
    reading = common.add_reading_flags(parser)
    reading.add_argument("--value", metavar="NAME", help="the column or variable with the values")
    reading.add_argument("--missing", type=float, metavar="X", help="a number that means unknown")
    solving = parser.add_argument_group("solving")
    solving.add_argument("--family", choices=("tt", "ht", "tucker", "all", "search"))
    solving.add_argument("--method", choices=("auto", "irls", "airls"), default="auto")
    solving.add_argument("--max-rank", type=int, metavar="N")
    solving.add_argument("--max-iter", type=int, metavar="N")
    solving.add_argument(
        "--smooth", action="append", metavar="NAME", help="an ordered mode; may be repeated"
    )
    solving.add_argument("--no-smooth", action="store_true", help="use the order of no mode")
    solving.add_argument(
        "--units", default="auto", metavar="NAME", help="the mode that holds variables, or none"
    )
    solving.add_argument(
        "--range",
        default="auto",
        metavar="LOW:HIGH",
        help="limits for the fills, such as 0:100, 0: or none; --range=-1:1 if LOW is negative",
    )
    solving.add_argument("--start", type=Path, metavar="MODEL", help="begin from a saved result")
    solving.add_argument("--checkpoint", type=Path, metavar="FILE", help="save and resume the run")
    solving.add_argument("--seed", type=int, default=0, metavar="N")


def run(options: argparse.Namespace) -> int:
    """Read, complete, write and report. A failed run is written too, for inspection."""
    outputs = options.output, options.model, options.plot, options.checkpoint
    common.guard([options.input, options.start], outputs)
    if options.output:
        files.extension(options.output)
    if options.plot:
        require("matplotlib", "plot")
        if options.plot.suffix.lower() not in _PICTURES:
            raise ValueError(f"--plot {options.plot} must end in one of {', '.join(_PICTURES)}")
    hints, choices = common.hints(options), _choices(options)
    with announced(None, f"read {options.input}"):
        source = files.read(options.input, hints)
    omitted = files.check_output(options.output, source, hints) if options.output else []
    naming, shape = source.observations.naming, source.observations.shape
    ordered = [
        "--smooth follows this order: " + naming.slices(mode, np.arange(shape[mode]))
        for mode in naming.modes("--smooth", options.smooth)
    ]
    for note in (*source.notes, *omitted, *ordered):
        print(f"lintree: {note}", file=sys.stderr)
    names = "family", "method", "max_rank", "max_iter", "checkpoint", "seed"
    settings = {name: getattr(options, name) for name in names} | choices
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RecoveryWarning)  # the report holds them
        result = complete(
            source.observations, start=options.start and load(options.start), **settings
        )
    if options.model:
        save(result, options.model)
    if options.output:
        files.write(options.output, result.filled, naming, source.style)
    if options.plot:
        with archive.atomic(options.plot) as file:
            plot.summary(result).savefig(file, format=options.plot.suffix[1:].lower())
    print("observations:  ", len(source.observations.values))
    common.report(result)
    return 130 if result.status is Status.INTERRUPTED else int(not result.success)


def _choices(options: argparse.Namespace) -> dict[str, Any]:
    """Return the options that state or forbid an automatic choice."""
    if options.smooth and options.no_smooth:
        raise ValueError("--smooth and --no-smooth contradict each other; pass one")
    limits = None if options.range == "none" else options.range
    if limits not in ("auto", None):
        try:
            low, high = (float(end) if end else None for end in limits.split(":"))
        except ValueError:
            raise ValueError(
                f"--range is {limits}; write LOW:HIGH, such as 0:100, or none"
            ) from None
        limits = low, high
    units = None if options.units == "none" else options.units
    return {
        "smooth": not options.no_smooth and (options.smooth or ()),
        "units": units,
        "limits": limits,
    }
