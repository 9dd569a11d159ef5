"""The plan of a run. A stage that has nothing to do returns the record as it is."""

from collections.abc import Callable

from lintree.result import Status
from lintree.run.checkpoint import FINISHED, Checkpoint
from lintree.run.context import Run
from lintree.run.record import Record
from lintree.run.stages import blend, finish, pruning, searches, units, validation

#: Checkpoints store these names.
PLAN: dict[str, Callable[[Run, Record], Record]] = {
    # No variable may drown in the others.
    "scale": units.scale,
    # With few rows none can be spared, so first look for an exact fit of all.
    "search": searches.search,
    # Hold some rows out, and let them choose gamma, the start, the units, the prior and the ranks.
    "validate": validation.validate,
    "start again": validation.start_again,
    "centre": units.centre,
    "smooth": validation.choose_smoothing,
    "post-iterate": finish.post_iterate,
    # On the same rows, the simple fills and IRLS with windows get their share.
    "blend": blend.blend,
    "pool": validation.pool,
    # Give the held-out rows back, and see what the fit proves.
    "refit": finish.refit,
    "certify": finish.certify,
    # What is still not exact gets a last try: fewer parameters, or a slower decline.
    "prune": pruning.prune,
    "report": finish.report,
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
                monitor.announce(name)
                run = run.under(record.standard)
                record = PLAN[name](run, record)
    except KeyboardInterrupt:
        if record.best is None:
            raise
        monitor.halt = Status.INTERRUPTED
    return record
