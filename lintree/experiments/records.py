"""The outcome of a trial, and the file that collects them: one JSON object a line."""

import dataclasses
import json
import math
import os
from pathlib import Path

from lintree.base import archive
from lintree.experiments.judgement import Verdict


@dataclasses.dataclass(frozen=True)
class Trial:
    """All that determines an outcome."""

    experiment: str
    case: str
    method: str
    seed: int
    index: int
    decline: float
    max_reruns: int
    rung: int = 0


@dataclasses.dataclass(frozen=True)
class Record:
    """One trial of one method on one case.

    Attributes
    ----------
    trial
        Its `experiment`, `case`, `method`, `seed` and `index`, the `decline` at k = 0, and the
        last and the first k to try, `max_reruns` and `rung`.
    verdict : Verdict
    reruns : int
        The paper's k: the last run had that decline to the power ``2**-k``.
    quotient, error, residual : float
        Q, the relative distance to the reference, and the relative error on the measurements.
    seconds : float
        The processor time of all its runs.
    """

    trial: Trial
    verdict: Verdict
    reruns: int
    quotient: float
    error: float
    residual: float
    seconds: float


def read(path: Path) -> list[Record]:
    """Return the records so far, and remove a last line that a kill left unfinished."""
    content = path.read_bytes() if path.exists() else b""
    *lines, rest = content.split(b"\n")
    try:
        records = [_parse(line) for line in lines if line.strip()]
        if not (rest.startswith(b'{"trial"') or b'{"trial"'.startswith(rest)):
            raise ValueError("its last line is no record")
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is not a file of records ({error}); choose another") from None
    if rest:
        os.truncate(path, len(content) - len(rest))
    return records


def _parse(line: bytes) -> Record:
    fields = json.loads(line)
    fields.update(trial=Trial(**fields["trial"]), verdict=Verdict(fields["verdict"]))
    return Record(**{**fields, "quotient": float(fields["quotient"])})


def append(path: Path, record: Record) -> None:
    """Add a record, and see it onto the disk."""
    fields = {**dataclasses.asdict(record), "verdict": record.verdict.value}
    if record.quotient == math.inf:
        fields["quotient"] = "inf"  # JSON has no such number
    with archive.writing(path), path.open("ab") as file:
        file.write(json.dumps(fields).encode() + b"\n")
        file.flush()
        os.fsync(file.fileno())
