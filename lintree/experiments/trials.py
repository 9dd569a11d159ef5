"""One trial, with the paper's reruns. This is the only place where a run sees the truth."""

import dataclasses
import math
import time
import zlib
from typing import Any

import numpy as np

from lintree.api.options import Options
from lintree.api.recovery import recovered
from lintree.compiled.threads import borrowed_cores
from lintree.control.history import State, Status
from lintree.experiments.catalogue import EXPERIMENTS, Case
from lintree.experiments.judgement import (
    EPSILON,
    Verdict,
    judge,
    quotient,
    relative_error,
    significant_values,
)
from lintree.experiments.records import Record, Trial
from lintree.operators.measurements.unstructured import as_measurement
from lintree.solvers.irls.settings import IRLS
from lintree.solvers.schedule import SETTLED
from lintree.tensors.families import listed_family, without_complements
from lintree.tensors.tree_tensor import TreeTensor

_LAST_GAMMA = 1e-18


class _Instance:
    """A reference solution and its measurements; every method gets the same."""

    def __init__(self, case: Case, trial: Trial) -> None:
        rng = np.random.default_rng([trial.seed, trial.index, zlib.crc32(case.name.encode())])
        self.case, (self.reference, operator) = case, case.draw(rng)
        self.operator = as_measurement(operator, case.shape)
        self.y = self.operator.measure(self.reference)
        self.sets = without_complements(
            listed_family(case.family, len(case.shape)), len(case.shape)
        )
        self.rank_sum = sum(map(len, significant_values(self.reference, self.sets)))

    def solve(self, **options: Any) -> TreeTensor:
        chosen = Options(family=self.case.family, progress=False, confines=True, **options)
        result = recovered(chosen, self.operator, self.y, None, None).result
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt  # half a run is no record
        return result.tensor

    def decided(self, state: State) -> bool:
        """Stop at the reference, as the paper does, or once the sum of ranks is lost for good."""
        floor = max(SETTLED * math.sqrt(state.gamma), 10 * EPSILON)
        settled = sum(np.count_nonzero(values > floor) for values in state.singular_values.values())
        if settled > self.rank_sum or state.gamma < _LAST_GAMMA:
            return True
        # The distance is dear, and cannot be small while the spurious singular values are large.
        large = sum(np.count_nonzero(values > EPSILON) for values in state.singular_values.values())
        close = large <= self.rank_sum and state.residual <= EPSILON / 2
        return bool(close and relative_error(state.tensor, self.reference) <= EPSILON / 2)

    def assess(self, tensor: TreeTensor) -> tuple[float, float, float]:
        """Return the residual, the quotient and the error."""
        residual = np.linalg.norm(self.operator.measure(tensor) - self.y) / np.linalg.norm(self.y)
        ratio = quotient(tensor, self.reference, self.case.family)
        return float(residual), ratio, relative_error(tensor, self.reference)

    def confirm(self, tensor: TreeTensor) -> TreeTensor:
        """Post-iterate at the tensor's own ranks, which a true solution survives to rounding."""
        ranks = [len(values) for values in significant_values(tensor, self.sets)]
        solver = IRLS(cg_steps=None)
        return self.solve(method=solver, rank=ranks, start=tensor, validation=0, max_iter=30)


def run_trial(trial: Trial) -> Record:
    """Run a method until it does not fail, each time with the root of the decline before."""
    experiment = EXPERIMENTS[trial.experiment]
    case = next(case for case in experiment.cases if case.name == trial.case)
    method, instance = experiment.methods[trial.method], _Instance(case, trial)
    seconds = 0.0
    for reruns in range(trial.rung, trial.max_reruns + 1):
        options = dict(method.options)
        if method.solver is not None:
            solver = dataclasses.replace(method.solver, decline=trial.decline ** (0.5**reruns))
            options.update(method=solver, callback=instance.decided)
        began = time.process_time()
        with borrowed_cores():
            tensor = instance.solve(**options)
        seconds += time.process_time() - began
        residual, ratio, error = instance.assess(tensor)
        other_solution = judge(residual, ratio, error) not in (
            Verdict.RECOVERY,
            Verdict.STRONG_FAILURE,
        )
        if other_solution and math.prod(case.shape) <= 10**4:
            residual, ratio, error = instance.assess(instance.confirm(tensor))
        verdict = judge(residual, ratio, error)
        if not verdict.failed:
            break
    return Record(trial, verdict, reruns, ratio, error, residual, seconds)
