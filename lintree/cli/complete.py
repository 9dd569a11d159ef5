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
    parser.add_argument(
        "--intervals",
        type=float,
        metavar="LEVEL",
        help="also write bounds, such as for 0.9, to OUT with -low and -high before its extension",
    )
    parser.add_argument(
        "--plot-fills", type=Path, metavar="FILE", help="draw the data with their fills and bands"
    )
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
    solving.add_argument("--keep-outliers", action="store_true", help="fit gross errors too")
    solving.add_argument(
        "--undetermined",
        choices=("fill", "nan"),
        default="fill",
        help="what to write where the data determine nothing",
    )
    solving.add_argument("--start", type=Path, metavar="MODEL", help="begin from a saved result")
    solving.add_argument("--checkpoint", type=Path, metavar="FILE", help="save and resume the run")
    solving.add_argument("--seed", type=int, default=0, metavar="N")


def run(options: argparse.Namespace) -> int:
    """Read, complete, write and report. A failed run is written too, for inspection."""
    bounds, pictures = (
        _bounds(options),
        {options.plot: plot.summary, options.plot_fills: plot.fills},
    )
    pictures.pop(None, None)
    outputs = (
        options.output,
        options.model,
        options.plot,
        options.plot_fills,
        options.checkpoint,
        *bounds,
    )
    common.guard([options.input, options.start], outputs)
    if options.output:
        files.extension(options.output)
    for path in pictures:
        require("matplotlib", "plot")
        if path.suffix.lower() not in _PICTURES:
            raise ValueError(f"the picture {path} must end in one of {', '.join(_PICTURES)}")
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
    for path, bound in zip(
        bounds, result.interval(options.intervals) if bounds else (), strict=True
    ):
        files.write(path, bound, naming, source.style)
    for path, draw in pictures.items():
        with archive.atomic(path) as file:
            draw(result).savefig(file, format=path.suffix[1:].lower())
    print("observations:  ", len(source.observations.values))
    common.report(result)
    return 130 if result.status is Status.INTERRUPTED else int(not result.success)


def _bounds(options: argparse.Namespace) -> list[Path]:
    """Return the files for the lower and the upper bounds, if those are wanted."""
    if common.checked_level(options.intervals) is None:
        return []
    if options.output is None:
        raise ValueError("--intervals writes beside the output; name that with -o")
    name = options.output.name
    cut = name.lower().rindex(files.extension(options.output))
    return [options.output.with_name(f"{name[:cut]}-{end}{name[cut:]}") for end in ("low", "high")]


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
        "outliers": not options.keep_outliers,
        "undetermined": options.undetermined,
    }
