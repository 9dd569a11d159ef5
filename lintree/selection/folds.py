"""The training part of a split, as the candidates on the dense tensor see it."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lintree.base.scalars import in_double, in_single, sums_by
from lintree.operators.dense.gram import Gram
from lintree.operators.dense.laplacian import Differences
from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.sampling import Mask, flat_entries, seen_entries
from lintree.operators.symmetric import Diagonal
from lintree.problem.loss import constant_fit
from lintree.problem.rows import Rows
from lintree.problem.standard import Recipe, Standard
from lintree.selection.candidates import Baseline, Candidate, RowGroups
from lintree.selection.lattice import Lattice
from lintree.solvers.irls.penalised import on_gaps, relaxed
from lintree.solvers.irls.relaxed import RelaxedUpdate
from lintree.solvers.irls.reweighting import Reweighting
from lintree.solvers.irls.updates import Effort
from lintree.solvers.mixture import mixtures

# Tikhonov's method is only a start, so one strength and a rough solve serve.
_TIKHONOV, _TIKHONOV_EFFORT = 0.3, Effort(30, 1e-4)
#: With less than this share observed, an array is thin.
THIN = 0.3
# No standardised entry is larger, so that the sums of squares keep some precision.
_WILDEST = 1e3

#: From a candidate's unknowns to its held-out misses in standard units, and its predictions.
Predictor = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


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

    def __init__(self, rows: Rows, variables: int | None, known: Known) -> None:
        self.rows, self.variables, self.known, self.start = rows, variables, known, Baseline()
        self.shape = rows.operator.tensor_shape
        self._standards: dict[Recipe, Standard] = {}
        self._baselines: dict[Baseline, np.ndarray] = {}
        self._grams: dict[Any, Gram] = {}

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
        return Rows(self.everything, self.baseline(self.start))

    def standard(self, recipe: Recipe) -> Standard:
        """Return the units that a recipe gives."""
        if recipe not in self._standards:
            self._standards[recipe] = Standard.of(self.guess, self.variables, recipe)
        return self._standards[recipe]

    def _gram(self, operator: Measurement, key: Any) -> Gram:
        if key not in self._grams:
            self._grams[key] = Gram.of(operator, self.shape)
        return self._grams[key]

    def baseline(self, baseline: Baseline) -> np.ndarray:
        """Return a baseline's flat tensor."""
        if baseline not in self._baselines:
            (operator, y), size, modes = (
                self.rows.weighted,
                self.everything.shape[0],
                baseline.modes,
            )
            level = constant_fit(self.rows)
            rest = y - level * operator.matvec(np.ones(size))
            update = RelaxedUpdate(
                self._gram(operator, self.rows.weights is None), rest, _TIKHONOV, _TIKHONOV_EFFORT
            )
            weight = (
                Differences(self.shape, modes, 0.5 / len(modes))
                if modes
                else Diagonal(np.ones(size))
            )
            self._baselines[baseline] = level + update(weight, np.zeros(size, y.dtype), 1.0)
        return self._baselines[baseline]

    def predicted(self, baseline: Baseline, held: Rows) -> np.ndarray:
        """Return a baseline's values on other rows."""
        return held.operator.matvec(self.baseline(baseline))

    def unknown(self, candidate: Candidate) -> Mask:
        """Return the entries that a candidate solves for."""
        return self.everything

    def first_unknowns(
        self, candidate: Candidate, standard: Standard, tensor: np.ndarray | None
    ) -> np.ndarray:
        """Return a flat tensor at those in standard units, by default that of `start`."""
        return standard.forward(
            self.baseline(self.start) if tensor is None else tensor, self.everything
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
        unit = (
            standard.scale[self.rows.slices(standard.mode)] if self.rows.sampled else standard.unit
        )
        # Beyond this bound a row tells nothing anyway, and the square would overflow.
        return np.minimum(self.known.noise / (weights * unit), 1e4) ** 2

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


class SampleFold(Fold):
    """The fast path: samples need no guess, and only the gaps need to be solved for."""

    def __init__(self, rows: Rows, variables: int | None, known: Known, lattice: Lattice) -> None:
        super().__init__(rows, variables, known)
        self._lattice = lattice

    @property
    def guess(self) -> Rows:
        """The samples."""
        return self.rows

    @functools.cached_property
    def gaps(self) -> Mask:
        """All other entries."""
        return Mask(~seen_entries(self.rows.operator))

    @property
    def thin(self) -> bool:
        """Whether most entries are gaps."""
        return self.rows.count < THIN * self.rows.operator.shape[1]

    def _array(self, values: np.ndarray, fill: Any, dtype: Any) -> np.ndarray:
        """Return the flat array with these values at the samples, repeated ones as their mean."""
        operator = self.rows.operator
        array: np.ndarray = np.empty(operator.shape[1], dtype)
        if isinstance(operator, Mask):
            array[operator.seen.ravel()] = values
        else:
            flat = flat_entries(operator)
            counts = np.bincount(flat, None, len(array))
            array[:] = sums_by(flat, values, len(array)) / np.maximum(counts, 1)
        array[self.gaps.seen.ravel()] = fill
        return array

    def _at(self, baseline: Baseline, entries: Measurement) -> np.ndarray:
        standard = self.standard(Recipe(baseline.own_scales, "effects"))
        effects = standard.backward(np.zeros(entries.shape[0]), entries)
        if not baseline.modes:
            return effects
        array, mode = self._array(self.rows.y, np.nan, self.rows.dtype), baseline.modes[0]
        array = _interpolated(array.reshape(self.shape), mode, self._lattice.coordinates(mode))
        values = array.ravel()[flat_entries(entries)]
        return np.where(np.isnan(values), effects, values)

    def _fill(self, baseline: Baseline) -> np.ndarray:
        if baseline not in self._baselines:
            self._baselines[baseline] = self._at(baseline, self.gaps)
        return self._baselines[baseline]

    def baseline(self, baseline: Baseline) -> np.ndarray:
        return self._array(self.rows.y, self._fill(baseline), self.rows.dtype)

    def predicted(self, baseline: Baseline, held: Rows) -> np.ndarray:
        return self._at(baseline, held.operator)

    def by_row_groups(self, candidate: RowGroups, groupings: int) -> np.ndarray:
        """Return the flat tensor whose gaps hold the mean of the fills of so many groupings."""
        standard, mode = self.standard(candidate.units), candidate.mode
        values = standard.forward(self.rows.y, self.rows.operator).clip(-_WILDEST, _WILDEST)
        table = np.moveaxis(self._array(values, np.nan, float).reshape(self.shape), mode, -1)
        rng = np.random.default_rng(self.rows.count)
        filled = mixtures(table.reshape(-1, self.shape[mode]), groupings, rng)[1]
        fill = np.moveaxis(filled.reshape(table.shape), -1, mode)[self.gaps.seen]
        return self._array(self.rows.y, standard.backward(fill, self.gaps), float)

    def unknown(self, candidate: Candidate) -> Mask:
        return self.everything if candidate.relaxed else self.gaps

    def first_unknowns(
        self, candidate: Candidate, standard: Standard, tensor: np.ndarray | None
    ) -> np.ndarray:
        if candidate.relaxed:
            return super().first_unknowns(candidate, standard, tensor)
        return standard.forward(self._fill(self.start), self.gaps)

    def begun(self, candidate: Candidate, standard: Standard, unknowns: np.ndarray) -> Reweighting:
        if candidate.relaxed:
            return super().begun(candidate, standard, unknowns)
        values, unknowns = standard.forward(self.rows.y, self.rows.operator), in_single(unknowns)
        array = self._array(values, unknowns, unknowns.dtype)
        # A variable that seemed constant on the training rows may vary on others.
        parts = array.view(np.float32)
        np.clip(parts, -_WILDEST, _WILDEST, out=parts)
        return on_gaps(candidate.penalties, array.reshape(self.shape), flat_entries(self.gaps))

    def predictor(self, candidate: Candidate, standard: Standard, held: Rows) -> Predictor:
        places = among(self.unknown(candidate), held.operator)
        expected = standard.forward(held.y, held.operator)

        def predict(unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values = unknowns[places]
            return held.weigh(values - expected), standard.backward(values, held.operator)

        return predict

    def tensor(self, candidate: Candidate, standard: Standard, unknowns: np.ndarray) -> np.ndarray:
        if candidate.relaxed:
            return super().tensor(candidate, standard, unknowns)
        return self._array(self.rows.y, standard.backward(unknowns, self.gaps), self.rows.dtype)


def among(entries: Mask, some: Measurement) -> np.ndarray:
    """Return where `some` of the entries stand among them all."""
    return np.searchsorted(flat_entries(entries), flat_entries(some))


def _interpolated(array: np.ndarray, mode: int, places: np.ndarray) -> np.ndarray:
    """Fill NaN linearly along a mode, and with the nearest value beyond a line's ends."""
    lines = np.moveaxis(array, mode, -1)
    size, known = len(places), ~np.isnan(lines)
    numbers = np.arange(size, dtype=np.int32)
    before = np.maximum.accumulate(np.where(known, numbers, -1), axis=-1)
    after = np.minimum.accumulate(np.where(known, numbers, size)[..., ::-1], axis=-1)[..., ::-1]
    before = np.where(before < 0, after, before) % size
    after = np.where(after == size, before, after)
    low, high = (np.take_along_axis(lines, ends, -1) for ends in (before, after))
    width = places[after] - places[before]
    share = np.divide(places - places[before], width, out=np.zeros(width.shape), where=width > 0)
    return np.moveaxis(low + share * (high - low), -1, mode)
