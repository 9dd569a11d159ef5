"""The one loop."""

import contextlib
import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from lintree.base.scalars import rms
from lintree.control.control import Control
from lintree.operators.products import accurate_for
from lintree.problem.folds import Folds
from lintree.solvers.candidate import Candidate, Fit, Stepper


def descend(candidate: Candidate, folds: Folds, control: Control) -> Fit:
    """Step a candidate on all folds for as long as its schedule asks, and return its best fit."""

    def work() -> dict[str, Any]:
        rng = np.random.default_rng([folds[0].seed, zlib.crc32(candidate.name.encode())])
        steppers = [candidate.solver.begin(candidate.on(k), f, rng) for k, f in enumerate(folds)]
        best = _observed(candidate, folds, steppers, 0.0, 0.0)
        schedule = candidate.schedule(steppers[0], best)
        best = best.but(gamma=schedule.gamma)

        def state() -> dict[str, Any]:
            return {
                "steppers": [stepper.state() for stepper in steppers],
                "schedule": schedule.state(),
                "generator": rng.bit_generator.state,
                "best": best.stored(),
            }

        if (saved := control.resumed()) is not None:
            for stepper, own in zip(steppers, saved["steppers"], strict=True):
                stepper.restore(own)
            schedule.restore(saved["schedule"])
            rng.bit_generator.state = saved["generator"]
            best = Fit.restored(saved["best"], candidate, folds)
        # An overflow ends the descent; its best iterate stands.
        with contextlib.suppress(FloatingPointError), control.interruptible():
            while not schedule.done and control.allows_a_step(candidate.stage):
                with accurate_for(best.relative_error):
                    for stepper in steppers:
                        stepper.step(schedule.gamma, schedule.noise)
                    latest = _observed(candidate, folds, steppers, schedule.gamma, schedule.noise)
                best = schedule.advance(latest, best)
                control.record(latest)
                control.save(state)
        return best.but(trace=schedule.state()).stored()

    name = f"{candidate.label} {len(folds.held_out)}"
    return Fit.restored(control.once(name, work, candidate.stage), candidate, folds)


def _observed(
    candidate: Candidate, folds: Folds, steppers: Sequence[Stepper], gamma: float, noise: float
) -> Fit:
    """Describe the latest iterates."""
    misses, predicted, score = np.empty(0), np.empty(0), math.inf
    if folds.held_out:
        tests = (stepper.test() for stepper in steppers)
        misses, predicted = map(np.concatenate, zip(*tests, strict=True))
        score = folds.score(predicted)
    if not math.isfinite(error := steppers[0].error(misses, gamma)):
        raise FloatingPointError("the iterate left the range of float64; rescale the operator")
    spectra, ranks = steppers[0].spectrum(gamma)
    return Fit(
        candidate,
        folds,
        iterates=[stepper.iterate for stepper in steppers],
        gamma=gamma,
        noise=noise,
        residual=steppers[0].residual,
        misfit=rms(np.array([stepper.misfit for stepper in steppers])),
        spectra=spectra,
        ranks=ranks,
        misses=misses,
        predicted=predicted,
        error=error,
        score=score,
    )
