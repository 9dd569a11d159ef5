"""The plan of a run. A stage that has nothing to do returns the record as it is."""

from collections.abc import Callable

import numpy as np

from lintree.data.result import Status
from lintree.run.checkpoint import FINISHED, Checkpoint
from lintree.run.context import Run
from lintree.run.record import Record
from lintree.run.stages import finish, near_limit, pruning, screening, searches, selecting

#: Checkpoints store these names.
PLAN: dict[str, Callable[[Run, Record], Record]] = {
    # With few rows none can be spared, so first look for an exact fit of all.
    "search": searches.search,
    # Hold some rows out, and let them choose gamma and the start.
    "validate": selecting.validate,
    # Gross errors send the run back to its beginning, without them.
    "screen": screening.screen,
    # Near the limit, an exact fit may need the held-out rows.
    "near the limit": near_limit.fit_exactly,
    # On the same rows, other units and penalties get their share.
    "select": selecting.select,
    # Give the held-out rows back, and see what the fit proves.
    "refit": finish.refit,
    # What is still not exact gets a last try: fewer parameters, or a slower decline.
    "prune": pruning.prune,
    "estimate": finish.estimate,
    "search again": searches.search_again,
}


def execute(
    run_without: Callable[[np.ndarray | None], Run], checkpoint: Checkpoint
) -> tuple[Run, Record]:
    """Run the plan from the checkpoint's position; after a halt, no stage takes a step."""
    position, names = checkpoint.position, [*PLAN, FINISHED]
    record, place = position.record, names.index(position.stage or names[0])
    run = run_without(outliers := record.outliers)
    monitor = run.monitor
    monitor.replay(position.history[: position.steps])
    try:
        while True:
            if monitor.halt is None:
                checkpoint.enter(names[place], record, monitor.history)
            if names[place] == FINISHED:
                break
            monitor.announce(names[place])
            run = run.after(record)
            record, place = PLAN[names[place]](run, record), place + 1
            if record.outliers is not outliers:
                run, place = run_without(outliers := record.outliers), 0
    except KeyboardInterrupt:
        if record.best is None and record.blend is None:
            raise
        monitor.halt = Status.INTERRUPTED
    return run.after(record), record
