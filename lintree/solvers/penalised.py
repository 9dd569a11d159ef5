"""Any penalties as a candidate: IRLS on the dense tensor, in standard units."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from lintree.base.scalars import capped, in_double, in_single, nonzero, rms
from lintree.operators.dense.gram import Gram
from lintree.operators.measurements.sampling import flat_entries
from lintree.priors.penalty import Penalty
from lintree.problem.folds import Fold
from lintree.problem.rows import Rows
from lintree.problem.standard import Standard
from lintree.solvers.arrays import WILDEST, ArraySolver, array_of, gram_of, with_gaps_filled
from lintree.solvers.candidate import Candidate, Fit, Stepper
from lintree.solvers.counts import noise_factors
from lintree.solvers.irls.penalised import MOMENTUM, SINGLE_PRECISION, on_gaps, relaxed
from lintree.solvers.irls.relaxed import RelaxedUpdate
from lintree.solvers.irls.reweighting import Reweighting
from lintree.tensors.cores import norm
from lintree.tensors.matricization import Matricization


@dataclasses.dataclass(frozen=True)
class PenalisedSolver(ArraySolver):
    """It extrapolates by `most_momentum` at most."""

    most_momentum: float = MOMENTUM

    def shown_gamma(self, fit: Fit) -> float:
        # A window's gamma is an entry's square; that of a matricisation sums over a row.
        return fit.gamma / max(map(len, fit.spectra))


class Relaxed(PenalisedSolver):
    """Allows for noise in the rows, which may be of any kind."""

    def begin(self, candidate: Candidate, fold: Fold, rng: np.random.Generator) -> "RelaxedStepper":
        return RelaxedStepper(candidate, fold, self.most_momentum)

    def array(self, fit: Fit) -> np.ndarray:
        return fit.fold.standard(fit.units).backward(fit.iterate, fit.fold.entries)


class OnGaps(PenalisedSolver):
    """Keeps samples of equal weight as they are; the penalties' weights must be filters."""

    def begin(self, candidate: Candidate, fold: Fold, rng: np.random.Generator) -> Stepper:
        return _GapStepper(candidate, fold, self.most_momentum)

    def array(self, fit: Fit) -> np.ndarray:
        fold = fit.fold
        fill = fold.standard(fit.units).backward(fit.iterate, fold.gaps)
        return with_gaps_filled(fold, fold.rows.y, fill, fold.rows.dtype)


class PenalisedStepper(Stepper):
    """`irls` at work. A row multiplies the square of an entry's error by about `row_square`.

    The unknown `entries` are those of the iterate, in full precision.
    """

    def __init__(
        self, fold: Fold, standard: Standard, irls: Reweighting, most_momentum: float
    ) -> None:
        self._fold, self.standard, self.irls, self.iterate = fold, standard, irls, irls.unknowns
        self.entries = irls.unknowns
        irls.momentum = min(irls.momentum, most_momentum)
        self._held = held = fold.held_out or fold.rows
        self._converted = fold.held_out and standard.converted(held)
        self.row_square = rms(held.weigh(np.ones(held.count))) ** 2

    def step(self, gamma: float, noise: float) -> None:
        if len(self.entries):
            self.entries = self._moved(gamma)
        # Many trials are kept at once, and each is refitted before it is used.
        rough = self._converted is not None and gamma > SINGLE_PRECISION
        self.iterate = in_single(self.entries) if rough else self.entries

    def _moved(self, gamma: float) -> np.ndarray:
        self.irls.step(gamma)
        return self.irls.unknowns

    def _judged(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        held, converted = self._held, cast(Rows, self._converted)
        return held.weigh(values - converted.y), self.standard.undone(values, held, converted)

    def spectrum(self, gamma: float) -> tuple[list[np.ndarray], list[int]]:
        model, x = self._fold.problem.model, in_double(self.irls.update.tensor(self.entries))
        matrices = (Matricization(self._fold.shape, modes).unfold(x) for modes in model.family)
        grams = (matrix @ matrix.conj().T / x.size for matrix in matrices)
        spectra = [np.sqrt(np.abs(np.linalg.eigvalsh(gram)[::-1])) for gram in grams]
        over_a_row = [values * math.sqrt(len(values)) for values in spectra]
        return spectra, model.ranks_above(over_a_row, math.sqrt(gamma))

    def state(self) -> dict[str, Any]:
        return self.irls.state()

    def restore(self, state: dict[str, Any]) -> None:
        self.irls.restore(state)


class RelaxedStepper(PenalisedStepper):
    """Solves for all entries; `update` is that of `irls`."""

    def __init__(self, candidate: Candidate, fold: Fold, most_momentum: float = MOMENTUM) -> None:
        standard, limits = fold.standard(candidate.units), fold.problem.limits
        self._rows = rows = standard.converted(fold.rows)
        gram = gram_of(fold, rows.operator, standard.keeps(fold.rows) or candidate.units)
        start = in_double(standard.forward(array_of(candidate.start), fold.entries))
        start = capped(start, WILDEST)
        irls = self._begun(candidate.penalties, fold, gram, rows.y, start)
        super().__init__(fold, standard, irls, most_momentum)
        self.update = cast(RelaxedUpdate, irls.update)
        if limits:
            low, high = (standard.forward(np.full(len(start), end), fold.entries) for end in limits)
            self.update.limits = low, high
        self.row_square *= gram.row_square
        self._observe()

    def _begun(
        self, penalties: Sequence[Penalty], fold: Fold, gram: Gram, y: np.ndarray, x: np.ndarray
    ) -> Reweighting:
        return relaxed(penalties, fold.shape, gram, y, x)

    def _observe(self) -> None:
        rows, given = self._rows, self._fold.rows
        values = rows.operator.matvec(self.entries)
        self.misfit = rms(rows.weigh(values - rows.y))
        fitted = self.standard.undone(values, given, rows)
        self._noise_factors = noise_factors(self._fold.problem, fitted)
        misses = given.weigh(fitted - given.y)
        self.residual = norm(misses) / nonzero(norm(given.weighted[1]))

    def allow_for(self, estimate: float) -> None:
        """Set each row's variance: the known one, or else by an `estimate` for the weight 1."""
        rows, standard, known = self._fold.rows, self.standard, self._fold.problem.noise
        weights = rows.weigh(np.float64(1)) / self._noise_factors
        self.update.noise = estimate / weights**2
        if known is not None and not standard.linked.any():
            unit = standard.scale[rows.slices(standard.mode)] if rows.sampled else standard.unit
            # Beyond this bound a row tells nothing anyway, and the square would overflow.
            self.update.noise = np.minimum(known / (weights * unit), 1e4) ** 2

    def step(self, gamma: float, noise: float) -> None:
        self.allow_for(noise)
        super().step(gamma, noise)
        self._observe()

    def test(self) -> tuple[np.ndarray, np.ndarray]:
        return self._judged(cast(Rows, self._converted).operator.matvec(self.entries))


class _GapStepper(PenalisedStepper):
    def __init__(self, candidate: Candidate, fold: Fold, most_momentum: float) -> None:
        standard, rows, gaps = fold.standard(candidate.units), fold.rows, flat_entries(fold.gaps)
        start = standard.forward(array_of(candidate.start)[gaps], fold.gaps)
        start = in_single(capped(start, WILDEST))
        array = with_gaps_filled(fold, standard.forward(rows.y, rows.operator), start, start.dtype)
        irls = on_gaps(candidate.penalties, array.reshape(fold.shape), gaps)
        super().__init__(fold, standard, irls, most_momentum)
        self._gaps = gaps

    @functools.cached_property
    def _places(self) -> np.ndarray:
        return np.searchsorted(self._gaps, flat_entries(self._held.operator))

    def test(self) -> tuple[np.ndarray, np.ndarray]:
        misses, predicted = self._judged(self.entries[self._places])
        return misses, self._fold.problem.confined(predicted)
