"""``lintree experiment``."""

import argparse
import concurrent.futures
import contextlib
import multiprocessing
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

import threadpoolctl

from lintree import experiments
from lintree.base import archive, checks
from lintree.base.extras import require
from lintree.experiments.catalogue import EXPERIMENTS


def register(commands: argparse._SubParsersAction) -> None:
    """Add the command."""
    parser = commands.add_parser(
        "experiment",
        help="rerun one of the paper's experiments",
        description="Each trial is saved as it ends; the same command resumes after a kill.",
    )
    parser.set_defaults(run=run)
    parser.add_argument("name", choices=EXPERIMENTS, help="the experiment of the paper")
    parser.add_argument("--trials", type=int, default=100, metavar="N", help="default: 100")
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("results"), metavar="DIR", help="default: results"
    )
    parser.add_argument(
        "--case",
        action="append",
        default=[],
        metavar="TEXT",
        help="only cases with this in the name",
    )
    parser.add_argument(
        "--method", action="append", default=[], metavar="NAME", help="only this one"
    )
    parser.add_argument("--reruns", type=int, metavar="K", help="default: the paper's limit")
    parser.add_argument("--decline", type=float, metavar="NU", help="default: the paper's first")
    parser.add_argument("--rung", type=int, default=0, metavar="K", help="begin at this rerun")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="for all random choices")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="processes; default: one a core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _start_worker() -> None:
    """Keep to one core, and do not outlive a killed parent."""

    def follow_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threadpoolctl.threadpool_limits(1)
    threading.Thread(target=follow_parent, daemon=True).start()


@contextlib.contextmanager
def _executor(options: argparse.Namespace) -> Iterator[concurrent.futures.Executor | None]:
    if options.scheduler:
        with require("distributed", "dask").Client(options.scheduler) as client:
            yield client.get_executor()
    elif options.workers == 1:
        yield None
    else:
        count = (
            None
            if options.workers is None
            else checks.checked_integer("--workers", options.workers)
        )
        context = multiprocessing.get_context("spawn")
        with concurrent.futures.ProcessPoolExecutor(count, context, _start_worker) as pool:
            yield pool


def run(options: argparse.Namespace) -> int:
    """Run what is missing, then write the table and the figures."""
    options.output.mkdir(parents=True, exist_ok=True)
    stem = options.output / options.name
    for ending in ".md", "-sensitivity.png", "-buttons.png":
        archive.check_writable(f"{stem}{ending}")
    with _executor(options) as executor:
        records = experiments.run(
            options.name,
            options.trials,
            path=f"{stem}.jsonl",
            executor=executor,
            cases=options.case,
            methods=options.method,
            reruns=options.reruns,
            decline=options.decline,
            rung=options.rung,
            seed=options.seed,
        )
    print(table := experiments.table(records))
    with archive.atomic(f"{stem}.md") as file:
        file.write(f"{table}\n".encode())
    _figures(records, stem)
    return 0


def _figures(records: list[experiments.Record], stem: Path) -> None:
    figures = {"sensitivity": experiments.sensitivity_plot, "buttons": experiments.button_plot}
    try:
        for name, draw in figures.items():
            with archive.atomic(f"{stem}-{name}.png") as file:
                draw(records).savefig(file, format="png", dpi=120)
    except ImportError as error:
        print(f"lintree: no figures: {error}", file=sys.stderr)
