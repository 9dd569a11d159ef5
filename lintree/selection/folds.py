"""The training part of a split, as the candidates on the dense tensor see it."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from lintree.base.scalars import in_double
from lintree.operators.dense.gram import Gram
from lintree.operators.dense.laplacian import Differences
from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.sampling import Mask, flat_entries
from lintree.operators.symmetric import Diagonal
from lintree.problem.loss import constant_fit
from lintree.problem.rows import Rows
from lintree.problem.standard import Standard, Standardise
from lintree.selection.candidates import Baseline, Candidate
from lintree.selection.lattice import Lattice
from lintree.solvers.irls.penalised import relaxed
from lintree.solvers.irls.relaxed import RelaxedUpdate
from lintree.solvers.irls.reweighting import Reweighting
from lintree.solvers.irls.updates import Effort
from lintree.tensors.cores import norm

# Tikhonov's method is only a start, so one strength and a rough solve serve.
_TIKHONOV, _TIKHONOV_EFFORT = 0.3, Effort(30, 1e-4)

#: From a candidate's unknowns to its held-out misses in standard units, and its predictions.
Predictor = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
#: A candidate, its share of each variable, and its tensor.
Part = tuple[Any, np.ndarray, np.ndarray]


class Known(NamedTuple):
    """The `limits` of the entries, and the `noise` of a row of weight 1, if the user gave them."""

    limits: tuple[float, ...] | None = None
    noise: float | None = None


class Fold:
    """Measurements of any kind.

    Attributes
    ----------
    variables : int or None
        The mode whose slices may have units of their own.
    start : Baseline
        From which the candidates start, and which stands in for the tensor to find its units.
    known : Known
        What relaxed candidates keep to.
    """

    #: Whether the entries are seen only through an operator, whose kernel no held-out row tests.
    hides_entries = True

    def __init__(self, rows: Rows, variables: int | None, known: Known, lattice: Lattice) -> None:
        self.rows, self.variables, self.known, self.start = rows, variables, known, Baseline()
        self.lattice, self.shape = lattice, lattice.shape
        self._standards: dict[Standardise, Standard] = {}
        self._baselines: dict[Baseline, np.ndarray] = {}
        self._grams: dict[Any, Gram] = {}

    @property
    def keeps_samples(self) -> bool:
        """Whether a candidate need not be relaxed."""
        return False

    @property
    def thin(self) -> bool:
        """Whether most entries are gaps."""
        return False

    def start_from(self, baseline: Baseline) -> None:
        """Set `start`, and let go of the other baselines."""
        self.start = baseline
        self._baselines = {key: fit for key, fit in self._baselines.items() if key == baseline}

    @functools.cached_property
    def everything(self) -> Mask:
        """All entries."""
        return Mask(np.ones(self.shape, dtype=bool))

    @property
    def guess(self) -> Rows:
        """Samples of the tensor, or of a guess at it."""
        return Rows(self.everything, self.solved(self.start))

    def standard(self, recipe: Standardise) -> Standard:
        """Return the units that a recipe gives."""
        if recipe not in self._standards:
            self._standards[recipe] = Standard.of(self.guess, self.variables, recipe)
        return self._standards[recipe]

    def _gram(self, operator: Measurement, key: Any) -> Gram:
        if key not in self._grams:
            self._grams[key] = Gram.of(operator, self.shape)
        return self._grams[key]

    def solved(self, candidate: Any) -> np.ndarray:
        """Return the flat tensor of a candidate that takes no descent."""
        if candidate not in self._baselines:
            self._baselines[candidate] = self._tikhonov(candidate.modes)
        return self._baselines[candidate]

    def _less_the_level(self) -> tuple[Any, np.ndarray]:
        """Return the constant that fits best, and what it leaves of the weighted values."""
        (operator, y), level = self.rows.weighted, constant_fit(self.rows)
        return level, y - level * operator.matvec(np.ones(operator.shape[1]))

    def back_projection(self) -> Rows:
        """Return samples of the adjoint's image of the values, less their level."""
        return Rows(self.everything, self.rows.weighted[0].rmatvec(self._less_the_level()[1]))

    def _tikhonov(self, modes: tuple[int, ...]) -> np.ndarray:
        operator, (level, y) = self.rows.weighted[0], self._less_the_level()
        ones, gram = np.ones(operator.shape[1]), self._gram(operator, self.rows.weights is None)
        update = RelaxedUpdate(gram, y, _TIKHONOV, _TIKHONOV_EFFORT)
        weight = Differences(self.shape, modes, 0.5 / len(modes)) if modes else Diagonal(ones)
        return level + update(weight, np.zeros(len(ones), y.dtype), 1.0)

    def predicted(self, candidate: Any, held: Rows) -> np.ndarray:
        """Return the values of such a candidate on other rows."""
        return held.operator.matvec(self.solved(candidate))

    def unknown(self, candidate: Candidate) -> Mask:
        """Return the entries that a candidate solves for."""
        return self.everything

    def first_unknowns(
        self, candidate: Candidate, standard: Standard, tensor: np.ndarray | None
    ) -> np.ndarray:
        """Return a flat tensor at those in standard units, by default that of `start`."""
        return standard.forward(
            self.solved(self.start) if tensor is None else tensor, self.everything
        )

    def begun(self, candidate: Candidate, standard: Standard, unknowns: np.ndarray) -> Reweighting:
        """Return IRLS for a candidate."""
        rows, limits = standard.converted(self.rows), self.known.limits
        gram = self._gram(rows.operator, standard.keeps(self.rows) or candidate.units)
        bounds: Any = limits and tuple(
            standard.forward(np.full(len(unknowns), end), self.everything) for end in limits
        )
        return relaxed(candidate.penalties, self.shape, gram, rows.y, in_double(unknowns), bounds)

    def variances(self, standard: Standard, estimate: float) -> Any:
        """Return the noise's in standard units, given an `estimate` for a row of weight 1."""
        weights = 1.0 if self.rows.weights is None else self.rows.weights
        if self.known.noise is None or standard.linked.any():
            return estimate / weights**2
        # Beyond this bound a row tells nothing anyway, and the square would overflow.
        return np.minimum(self.known.noise / (weights * self._unit(standard)), 1e4) ** 2

    def _unit(self, standard: Standard) -> Any:
        return standard.unit

    def predictor(self, candidate: Candidate, standard: Standard, held: Rows) -> Predictor:
        """Return the function that tests a candidate on other rows."""
        converted = standard.converted(held)

        def predict(unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            misses = converted.operator.matvec(in_double(unknowns)) - converted.y
            return converted.weigh(misses), held.y + standard.unit * misses

        return predict

    def tensor(self, candidate: Candidate, standard: Standard, unknowns: np.ndarray) -> np.ndarray:
        """Return a candidate's flat tensor, with the units undone."""
        return standard.backward(unknowns, self.everything)

    def residual(self, candidate: Candidate, standard: Standard, unknowns: np.ndarray) -> float:
        """Return a candidate's relative error on these rows."""
        operator, y = self.rows.weighted
        misses = operator.matvec(self.tensor(candidate, standard, unknowns)) - y
        return norm(misses) / (norm(y) or 1.0)

    def mixture(self, parts: Iterable[Part]) -> np.ndarray:
        """Return the sum of the tensors times their shares."""
        total: Any = 0
        for _, share, tensor in parts:
            total += share * tensor
            del tensor  # which would be held during the next refit
        return total


def among(entries: Mask, some: Measurement) -> np.ndarray:
    """Return where `some` of the entries stand among them all."""
    return np.searchsorted(flat_entries(entries), flat_entries(some))
