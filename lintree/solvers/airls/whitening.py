"""Sweeps in coordinates in which an operator sees each mode's directions alike.

A derivative sees rough directions far better than the smooth ones that make up the tensor. Tiny
rough terms then fit the rows at no cost in the penalty, while the smooth ones are shrunk away, and
the sweeps stall. A blur errs the other way: it sees the tensor so much better than most that gamma
is out of scale. A change of basis in each mode mends both, and keeps all ranks.
"""

from functools import partial

import numpy as np

from lintree.base.scalars import rms
from lintree.operators.local.messages import vertex_maps
from lintree.operators.measurements.modewise import Modewise
from lintree.problem.problem import Problem
from lintree.problem.rows import Rows
from lintree.solvers.airls.settings import AIRLS
from lintree.solvers.airls.sweeps import Sweeps
from lintree.tensors.cores import norm
from lintree.tensors.formats import along_modes, outer_product
from lintree.tensors.tree_tensor import TreeTensor

# The rows see a product as they see most tensors if the two gains differ by less than this factor.
_ALIKE = 2.0
# The bases are dense matrices, so no mode may be longer than this.
_LONGEST = 512


def whitening(problem: Problem, vectors: list[np.ndarray]) -> list[np.ndarray] | None:
    """Return the new basis of each mode; None if the product of the `vectors` has the usual gain.

    That product then has it, and no change in one of its modes is seen better than it is.
    """
    vectors = [vector / norm(vector) for vector in vectors]
    operator, product = problem.rows.sample.weighted[0], outer_product(vectors, problem.tree)
    amplified = problem.units.amplified(product)
    gain = rms(operator.measure(amplified))
    if max(problem.shape) > _LONGEST or not gain or 1 / _ALIKE < gain < _ALIKE:
        return None
    bases, maps = [], vertex_maps(operator, amplified)
    for mode, vector in enumerate(vectors):
        design = maps[mode].dense()
        design = design / norm(design @ vector)
        values, directions = np.linalg.eigh(design.conj().T @ design)
        if mode in problem.smoothness.laplacians:  # they refer to the mode's own basis
            values = np.ones(len(values))
        basis = directions / np.sqrt(np.maximum(values, 1)) @ directions.conj().T
        bases.append(basis * norm(np.linalg.solve(basis, vector)) / gain ** (1 / len(vectors)))
    return bases


class WhitenedSweeps(Sweeps):
    """Its cores and spectra refer to the `bases`; its `iterate` is in the problem's own terms."""

    def __init__(
        self,
        settings: AIRLS,
        problem: Problem,
        start: TreeTensor,
        rng: np.random.Generator,
        bases: list[np.ndarray],
    ) -> None:
        self._bases, inverses = bases, [np.linalg.inv(basis) for basis in bases]
        whitened = problem.mapped(partial(_in_bases, bases))
        super().__init__(settings, whitened, along_modes(start, inverses), rng)

    def _observe(self) -> None:
        super()._observe()
        self.iterate = along_modes(self.iterate, self._bases)


def _in_bases(bases: list[np.ndarray], rows: Rows) -> Rows:
    return Rows(Modewise(rows.operator, bases), rows.y, rows.weights)
