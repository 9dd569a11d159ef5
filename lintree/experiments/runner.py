"""Run all trials of an experiment that its file does not hold yet."""

import concurrent.futures
import contextlib
import os
from collections.abc import Generator, Sequence
from pathlib import Path

from lintree.base import archive, checks
from lintree.base.messages import option
from lintree.base.progress import progress_bar
from lintree.experiments import records
from lintree.experiments.catalogue import EXPERIMENTS
from lintree.experiments.records import Record, Trial
from lintree.experiments.trials import run_trial


def run(
    name: str,
    trials: int,
    *,
    path: str | os.PathLike[str] | None = None,
    executor: concurrent.futures.Executor | None = None,
    cases: Sequence[str] = (),
    methods: Sequence[str] = (),
    reruns: int | None = None,
    decline: float | None = None,
    rung: int = 0,
    seed: int = 0,
    progress: bool | None = None,
) -> list[Record]:
    """Run one of the paper's experiments.

    Parameters
    ----------
    name : {"transition", "families", "tucker", "large", "methods"}
        The experiment.
    trials : int
        The number of trials for each case and method; the paper has 100.
    path : path, optional
        A file to which each record is added as its trial ends. Trials found in it are not run
        again, so the same call resumes after a kill.
    executor : concurrent.futures.Executor, optional
        Where to run the trials; by default here, one after the other.
    cases : sequence of str
        Run only the cases whose name contains one of these, such as "CP".
    methods : sequence of str
        Run only these methods, such as "default".
    reruns, decline : optional
        The limit on reruns and the first decline of the printed methods, if not the paper's.
    rung : int
        Skip so many runs of the printed methods: begin at `decline` to the power ``2**-rung``.
    seed : int
        With the case and the trial's number, it determines the problem.
    progress : bool, optional
        As for `lintree.recover`.

    Returns
    -------
    list of Record
        By case, method and trial, however they were run.
    """
    plan = _plan(name, trials, cases, methods, reruns, decline, rung, seed)
    file = None if path is None else Path(path)
    done = {record.trial: record for record in (records.read(file) if file else [])}
    if file:
        archive.check_writable(file)  # now, not after the first trial
        file.touch()
    # Trial by trial, so that an unfinished run has about as many for every case.
    missing = sorted((trial for trial in plan if trial not in done), key=lambda trial: trial.index)
    bar = progress_bar(progress, total=len(plan), initial=len(plan) - len(missing), unit=" trials")
    with contextlib.closing(bar), contextlib.closing(_outcomes(missing, executor)) as outcomes:
        for record in outcomes:
            if file:
                records.append(file, record)
            done[record.trial] = record
            bar.update()
    return [done[trial] for trial in plan]


def _outcomes(
    trials: list[Trial], executor: concurrent.futures.Executor | None
) -> Generator[Record, None, None]:
    if executor is None:
        yield from map(run_trial, trials)
        return
    futures = [executor.submit(run_trial, trial) for trial in trials]
    try:
        for future in concurrent.futures.as_completed(futures):
            yield future.result()
    finally:
        for future in futures:
            future.cancel()


def _plan(
    name: str,
    trials: int,
    cases: Sequence[str],
    methods: Sequence[str],
    reruns: int | None,
    decline: float | None,
    rung: int,
    seed: int,
) -> list[Trial]:
    if name not in EXPERIMENTS:
        raise ValueError(f"the experiment {name!r} is unknown; choose from {list(EXPERIMENTS)}")
    experiment = EXPERIMENTS[name]
    cases, methods = ([part] if isinstance(part, str) else part for part in (cases, methods))
    names = [case.name for case in experiment.cases]
    for part in cases:
        if not any(part in case for case in names):
            raise ValueError(f"cases holds {part!r}, which is part of none of {names}")
    if unknown := set(methods).difference(experiment.methods):
        raise ValueError(f"methods holds {unknown}; choose from {list(experiment.methods)}")
    printed = (
        experiment.decline
        if decline is None
        else checks.checked_number("decline", decline, 1.00001),
        experiment.reruns if reruns is None else checks.checked_integer("reruns", reruns, 0),
        checks.checked_integer("rung", rung, 0),
    )
    if rung > printed[1]:
        raise ValueError(f"rung is {rung}, beyond the last rerun, {printed[1]}; raise reruns")
    seed = checks.checked_integer(option("seed"), seed, 0)
    return [
        Trial(name, case, label, seed, index, *(printed if method.solver else (1.0, 0)))
        for case in names
        if not cases or any(part in case for part in cases)
        for label, method in experiment.methods.items()
        if not methods or label in methods
        for index in range(checks.checked_integer("trials", trials))
    ]
