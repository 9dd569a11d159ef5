"""The plan of a run. A stage that has nothing to do returns the record as it is."""

from collections.abc import Callable

from lintree.result import Status
from lintree.run.checkpoint import FINISHED, Checkpoint
from lintree.run.context import Run
from lintree.run.record import Record
from lintree.run.stages import finish, pruning, searches, validation

#: Checkpoints store these names.
PLAN: dict[str, Callable[[Run, Record], Record]] = {
    # With few rows none can be spared, so first look for an exact fit of all.
    "search": searches.search,
    # Hold some rows out, and let them choose gamma, the start and the prior.
    "validate": validation.validate,
    "start again": validation.start_again,
    "choose prior": validation.choose_prior,
    # Drop the spare ranks, give the held-out rows back, and see what the fit proves.
    "post-iterate": finish.post_iterate,
    "refit": finish.refit,
    "certify": finish.certify,
    # What is still not exact gets a last try: fewer parameters, or a slower decline.
    "prune": pruning.prune,
    "search again": searches.search_again,
}


def execute(run: Run, checkpoint: Checkpoint) -> Record:
    """Run the plan from the checkpoint's position; after a halt, no stage takes a step."""
    position, monitor, names = checkpoint.position, run.monitor, [*PLAN, FINISHED]
    record = position.record
    monitor.replay(position.history[: position.steps])
    try:
        for name in names[names.index(position.stage or names[0]) :]:
            if monitor.halt is None:
                checkpoint.enter(name, record, monitor.history)
            if name != FINISHED:
                record = PLAN[name](run, record)
    except KeyboardInterrupt:
        if record.best is None:
            raise
        monitor.halt = Status.INTERRUPTED
    return record
