"""``lintree complete``."""

import argparse
import contextlib
import dataclasses
import itertools
import sys
from pathlib import Path
from typing import Any

import numpy as np

from lintree import plot
from lintree.api.recovery import completed
from lintree.base import archive
from lintree.base.extras import require
from lintree.base.progress import announced
from lintree.cli import common, streams
from lintree.cli.flags import in_flags
from lintree.control.history import Status
from lintree.data.files import formats
from lintree.data.files.models import load_result, save
from lintree.data.files.source import Source
from lintree.data.observations import Observations
from lintree.data.result import Result

_PICTURES = ".png", ".svg", ".pdf"


def register(commands: argparse._SubParsersAction) -> None:
    """Add the command."""
    parser = commands.add_parser(
        "complete",
        help="fill in the unknown entries of a file",
        description="The extension names the format. Tables, wide or long: .csv, .tsv, .txt, "
        ".xlsx and .parquet. Arrays: .nc, .npy, .npz and .mat. Lists of entries: .tns, .mtx and "
        ".ttx. Text may also end in .gz.",
    )
    parser.set_defaults(run=run)
    parser.add_argument("input", type=Path, metavar="IN", help="the data; - is standard input")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="OUT",
        help="write all entries here; - is standard output",
    )
    parser.add_argument(
        "--format",
        default="csv",
        metavar="EXT",
        help="that of standard input and output (default: csv)",
    )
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
    for flag, meaning in (
        ("--value", "a column or variable to fill"),
        ("--label", "a column of numbers that are labels"),
        ("--drop", "a column or variable to leave out"),
    ):
        reading.add_argument(
            flag, action="append", metavar="NAME", help=f"{meaning}; may be repeated"
        )
    reading.add_argument("--layout", choices=("long", "wide"), help="that of a table, if both fit")
    reading.add_argument(
        "--header", action=argparse.BooleanOptionalAction, help="whether the first row holds names"
    )
    reading.add_argument(
        "--dates", choices=("day-first", "month-first"), help="how to read 01/02/2024"
    )
    reading.add_argument("--sheet", metavar="NAME", help="that of a workbook (default: the first)")
    reading.add_argument("--missing", type=float, metavar="X", help="a number that means unknown")
    solving = parser.add_argument_group("solving")
    solving.add_argument(
        "--family",
        choices=("tt", "ht", "tucker", "all", "search"),
        help="the sets of modes whose ranks are to be low (default: ht)",
    )
    solving.add_argument(
        "--method",
        choices=("auto", "irls", "airls"),
        default="auto",
        help="dense or on a network (default: the quicker)",
    )
    solving.add_argument("--max-rank", type=int, metavar="N", help="a cap on all ranks")
    solving.add_argument("--max-iter", type=int, metavar="N", help="the most steps to take")
    solving.add_argument(
        "--max-time", type=float, metavar="SECONDS", help="end with the best fit by then"
    )
    solving.add_argument(
        "--smooth", action="append", metavar="NAME", help="an ordered mode; may be repeated"
    )
    solving.add_argument("--no-smooth", action="store_true", help="use the order of no mode")
    solving.add_argument(
        "--units", default="auto", metavar="NAME", help="the mode that holds variables, or none"
    )
    solving.add_argument(
        "--range",
        action="append",
        metavar="[NAME=]LOW:HIGH",
        help="limits for the fills, such as 0:100, 0: or none; --range=-1:1 if LOW is negative; "
        "with the NAME of a column it may be repeated",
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
    solving.add_argument("--seed", type=int, default=0, metavar="N", help="for all random choices")


def run(options: argparse.Namespace) -> int:
    """Read, complete, write and report. A failed run is written too, for inspection."""
    suffix, bounds = f".{options.format.lstrip('.')}", _bounds(options)
    pictures = {options.plot: plot.summary, options.plot_fills: plot.fills}
    pictures.pop(None, None)
    outputs = options.output, options.model, options.plot, options.plot_fills, *bounds
    paths = [options.input, options.start], [*outputs, options.checkpoint]
    common.guard(*([path for path in group if path != streams.STREAM] for group in paths))
    if target := options.output and streams.named(options.output, suffix):
        formats.extension(target)
    for path in pictures:
        require("matplotlib", "plot")
        if path.suffix.lower() not in _PICTURES:
            raise ValueError(f"the picture {path} must end in one of {', '.join(_PICTURES)}")
    hints, choices = common.hints(options), _choices(options)
    with announced(None, f"read {options.input}"):
        source = streams.read(options.input, suffix, hints)
    result = _solved(
        source, options, choices, formats.check_output(target, source, hints) if target else []
    )
    naming = source.observations.naming
    interrupted = result.status is Status.INTERRUPTED
    target_of = _beside if interrupted else Path
    if options.model:
        save(result, target_of(options.model))
    if options.output:
        streams.write(target_of(options.output), suffix, result.filled, naming, source.style)
    # Bounds take as long as a run, which nobody wants after Ctrl-C.
    if bounds and not interrupted:
        for path, bound in zip(bounds, result.interval(options.intervals), strict=True):
            formats.write(path, bound, naming, source.style)
    for path, draw in pictures.items():
        with archive.atomic(target_of(path)) as file:
            draw(result).savefig(file, format=path.suffix[1:].lower())
    with contextlib.redirect_stdout(sys.stderr if options.output == streams.STREAM else sys.stdout):
        print("observations:  ", len(source.observations.values))
        common.report(result)
        if not (options.output or options.model):
            print("The fills were not saved; -o writes them, and --model keeps the fit.")
    return 130 if interrupted else int(not result.success)


def _beside(path: Path) -> Path:
    """Return where to put unfinished work, which replaces no file, and say so."""
    if path == streams.STREAM or not path.exists():
        return path
    stem = Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
    marks = itertools.chain(["partial"], (f"partial-{k}" for k in itertools.count(2)))
    others = (path.with_name(f"{stem}-{mark}{path.name[len(stem) :]}") for mark in marks)
    free = next(other for other in others if not other.exists())
    print(
        f"lintree: interrupted; {path} is kept, and the partial work is in {free}", file=sys.stderr
    )
    return free


def _solved(
    source: Source, options: argparse.Namespace, choices: dict[str, Any], omitted: list[str]
) -> Result:
    """Say how the file was read, and complete it."""
    data = source.observations
    ordered = [
        "--smooth follows this order: "
        + data.naming.slices(mode, np.argsort(data.naming.coordinates(data.shape)[mode]))
        for mode in data.naming.modes("--smooth", options.smooth)
        if mode not in data.doubts
    ]
    for note in (*source.notes, *data.notes, *omitted, *ordered):
        print(f"lintree: {in_flags(note)}", file=sys.stderr)
    names = "family", "method", "max_rank", "max_iter", "max_time", "checkpoint", "seed"
    settings = {name: getattr(options, name) for name in names} | choices
    return complete(data, start=options.start and load_result(options.start), **settings)


def complete(data: Observations, **settings: Any) -> Result:
    """Complete without the notes, which were shown, or warnings, which the report holds."""
    return completed(dataclasses.replace(data, notes=()), **settings).result


def _bounds(options: argparse.Namespace) -> list[Path]:
    """Return the files for the lower and the upper bounds, if those are wanted."""
    if common.checked_level(options.intervals) is None:
        return []
    if options.output in (None, streams.STREAM):
        raise ValueError("--intervals writes beside the output; name a file with -o")
    name = options.output.name
    cut = name.lower().rindex(formats.extension(options.output))
    return [options.output.with_name(f"{name[:cut]}-{end}{name[cut:]}") for end in ("low", "high")]


def _range(text: str) -> Any:
    if text in ("auto", "none"):
        return None if text == "none" else text
    try:
        low, high = (float(end) if end else None for end in text.split(":"))
    except ValueError:
        raise ValueError(f"--range is {text}; write LOW:HIGH, such as 0:100, or none") from None
    return low, high


def _choices(options: argparse.Namespace) -> dict[str, Any]:
    """Return the options that state or forbid an automatic choice."""
    if options.smooth and options.no_smooth:
        raise ValueError("--smooth and --no-smooth contradict each other; pass one")
    ranges = {
        name: _range(ends)
        for name, _, ends in (own.rpartition("=") for own in options.range or ["auto"])
    }
    if "" in ranges and len(ranges) > 1:
        raise ValueError("--range is given with and without a column; write NAME=LOW:HIGH for each")
    units = None if options.units == "none" else options.units
    return {
        "smooth": not options.no_smooth and (options.smooth or ()),
        "units": units,
        "limits": ranges.get("", ranges),
        "outliers": not options.keep_outliers,
        "undetermined": options.undetermined,
    }
