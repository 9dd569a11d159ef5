"""Open a call's checkpoint, whichever release wrote it."""

from typing import Any

from lintree.api.job import Job, Posed
from lintree.base import archive
from lintree.control.checkpoint import Checkpoint, refusal, stored_content
from lintree.control.history import restored_history
from lintree.control.older import descents, records
from lintree.control.older.digests import OldCall


def recognises(path: archive.PathLike | None) -> bool:
    """Tell whether to treat an operator as the samples that it takes: a run goes on as it began."""
    content = stored_content(path)
    return content is None or bool(content.get("recognised"))


def keeps_the_tree(path: archive.PathLike | None) -> bool:
    """Tell whether an operator that samples keeps its tree; in earlier formats' runs it did not."""
    content = stored_content(path)
    return content is None or "solution" in content


def checkpoint_of(job: Job, family: Any, whole: Posed) -> Checkpoint:
    """Return how far the run has come."""
    path, prior = job.options.checkpoint, job.checked_prior(whole)
    if path is None:
        return Checkpoint()
    recognised = job.operator is not job.given[0]
    checkpoint = Checkpoint(path, job.identity(whole, prior), recognised, job.rows.pinned)
    if (content := stored_content(path)) is None:
        archive.check_writable(path)
        return checkpoint
    with archive.making_sense(path, "checkpoint"):
        if "solution" in content:
            changed = checkpoint.take_up(content)
        else:
            changed = _take_up_an_older(checkpoint, content, job, family, whole)
    if changed is not None:
        raise refusal(path, changed)
    if checkpoint.solution is None:  # a finished run is only read
        archive.check_writable(path)
    return checkpoint


def _take_up_an_older(
    checkpoint: Checkpoint, content: dict[str, Any], job: Job, family: Any, whole: Posed
) -> list[str] | None:
    """Do as `Checkpoint.take_up`."""
    options, history = job.options, restored_history(content["history"])
    spent = len(history) == options.max_iter
    if "record" in content:
        if changed := records.changed_facts(content["identity"], checkpoint.identity):
            return changed
        if content["record"]["outliers"] is not None:
            checkpoint.outliers = content["record"]["outliers"]
        splits = job.without(checkpoint.outliers, whole).splits
        problem, layout = splits.problem, splits.layout
    else:
        ranks, facts = (
            (options.rank, options.max_rank),
            (options.fraction, options.max_iter, job.seed),
        )
        call = OldCall(
            *job.given, job.start, family, options.method, ranks, job.layout.smooth, facts
        )
        if not (posed := call.matching(content["identity"], whole.splits.problem, job.layout)):
            return []
        problem, layout = posed
        content = descents.as_version_4(content, problem, spent or not whole.splits.fraction)
    checkpoint.history, checkpoint.inherited_steps = history, len(history)
    if content["stage"] == "finished":
        record, method = content["record"], whole.scope.method.name
        checkpoint.solution = records.solution_of(record, problem, layout, method)
        checkpoint.spent = spent or bool(record["cut_short"])
    else:
        checkpoint.start = records.best_so_far(content, problem, layout)
    return None
