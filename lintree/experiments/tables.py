"""The table of an experiment."""

import statistics
from collections import Counter
from collections.abc import Iterable

from lintree.experiments.judgement import Verdict
from lintree.experiments.records import Record


def grouped(records: Iterable[Record]) -> dict[tuple[str, str], list[Record]]:
    """Sort records by their case and method, in the order of first appearance."""
    groups: dict[tuple[str, str], list[Record]] = {}
    for record in records:
        groups.setdefault((record.trial.case, record.trial.method), []).append(record)
    if not groups:
        raise ValueError("records is empty; run at least one trial")
    return groups


def table(records: Iterable[Record]) -> str:
    """Count the verdicts of each case and method.

    Parameters
    ----------
    records : iterable of Record

    Returns
    -------
    str
        A Markdown table, whose last column is the median processor time of a trial.
    """
    rows = [["case", "method", "trials", *(verdict.value for verdict in Verdict), "seconds"]]
    for (case, method), group in grouped(records).items():
        counts = Counter(record.verdict for record in group)
        seconds = statistics.median(record.seconds for record in group)
        numbers = len(group), *(counts[verdict] for verdict in Verdict)
        rows.append([case, method, *map(str, numbers), f"{seconds:.2f}"])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows)
