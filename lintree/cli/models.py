"""``lintree predict`` and ``lintree info``."""

import argparse
import sys
from pathlib import Path

import numpy as np

from lintree.cli import common, streams
from lintree.cli.flags import in_flags
from lintree.data.files import formats, tables
from lintree.data.files.models import load_result
from lintree.data.naming import Naming
from lintree.evidence.bands import limits_at
from lintree.operators.measurements.sampling import Sampling


def register(commands: argparse._SubParsersAction) -> None:
    """Add the commands."""
    parser = commands.add_parser(
        "predict",
        help="evaluate a saved model",
        description="POINTS is a CSV or TSV file with one column of labels for each mode: in the "
        "model's order, or under a header with the model's names.",
    )
    parser.set_defaults(run=predict)
    parser.add_argument("model", type=Path, metavar="MODEL", help="one that complete --model saved")
    parser.add_argument("points", type=Path, metavar="POINTS", help="the labels of the entries")
    parser.add_argument("-o", "--output", type=Path, metavar="OUT", help="default: the screen")
    parser.add_argument(
        "--intervals", type=float, metavar="LEVEL", help="add bounds, such as for 0.9"
    )
    common.add_reading_flags(parser)

    parser = commands.add_parser("info", help="describe a saved model")
    parser.set_defaults(run=info)
    parser.add_argument("model", type=Path, metavar="MODEL", help="one that complete --model saved")


def predict(options: argparse.Namespace) -> int:
    """Write the points with their values."""
    common.guard([options.model, options.points], [options.output])
    for path in filter(None, (options.points, options.output)):
        if formats.extension(path) not in (".csv", ".tsv"):
            raise ValueError(f"{path} must be a .csv or .tsv file")
    result = load_result(options.model)
    known, shape = Naming(result.names, result.labels), result.tensor.shape
    indices, naming, style = tables.read_points(options.points, known, shape, common.hints(options))
    values = np.clip(
        result.tensor.at(indices), *limits_at(result.choices.limits, Sampling(shape, indices))
    )
    columns = {style.value: values}
    if (level := common.checked_level(options.intervals)) is not None:
        columns |= zip(("low", "high"), result.interval(level, indices), strict=True)
    frame = tables.long_frame(naming, indices, columns)
    if not result.success:
        print(f"lintree: this model was no success. {in_flags(result.message)}", file=sys.stderr)
    if options.output is None:
        with streams.standard_output() as file:
            tables.write_frame(file, frame, style)
    else:
        with formats.writing(options.output, style) as (file, adapted):
            tables.write_frame(file, frame, adapted)
    return 0


def info(options: argparse.Namespace) -> int:
    """Print the report of the run, and the labels."""
    result = load_result(options.model)
    common.report(result)
    print("stored numbers:", sum(core.size for core in result.tensor.cores))
    for mode, labels in enumerate(result.labels or ()):
        print(Naming(result.names, result.labels).slices(mode, np.arange(len(labels))))
    return 0
