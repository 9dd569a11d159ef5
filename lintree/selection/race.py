"""The selection loop: each candidate is fitted, and scored on the same held-out rows."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, cast

import numpy as np

from lintree.base.scalars import in_double
from lintree.priors import Groups
from lintree.priors.given import is_built_in
from lintree.priors.penalty import Penalty
from lintree.problem.rows import Rows
from lintree.run.context import Run
from lintree.run.record import Fit, Record
from lintree.selection.candidates import Baseline, Candidate, Descent
from lintree.selection.folds import Fold, Known
from lintree.selection.lattice import Lattice
from lintree.selection.scores import Score
from lintree.selection.solver_fits import descended
from lintree.selection.splits import FEW_HELD, affordable_splits
from lintree.selection.trials import SLOW_STEPS, Descending, Refitting, Trial
from lintree.tensors.matricization import Matricization
from lintree.tensors.tree_tensor import TreeTensor

# A trial is given up once it cannot come within this of the best score; it would get no share.
_HOPELESS = 0.3
# A step of the history is as many iterations as solve for so many entries, on gaps and relaxed.
_STEP_ENTRIES = {False: 2e7, True: 5e4}


class Entrant(NamedTuple):
    """A fit, its `predicted` held-out rows and their `score`; only a `Candidate` has a trial."""

    candidate: Any
    predicted: np.ndarray
    score: float
    trial: Trial | None = None

    @property
    def simple(self) -> bool:
        """Whether it is a baseline."""
        return isinstance(self.candidate, Baseline)

    @property
    def penalties(self) -> tuple[Penalty, ...]:
        """The candidate's; a baseline has none."""
        return () if self.simple else self.candidate.penalties

    @property
    def relaxed(self) -> bool:
        """Whether it allows for noise in the rows that it fits."""
        return self.trial is not None and self.candidate.relaxed

    @property
    def least_noise(self) -> float:
        """The variance that it was made to allow for."""
        return self.candidate.least_noise if self.trial else 0.0


class Race:
    """The standings of one run.

    Attributes
    ----------
    record : Record
        With the best of the solver's descents.
    entrants : list of Entrant
        All other candidates so far.
    dense : bool
        Whether those may use the whole tensor; they then work on the `lattice`.
    sliding : tuple of int
        The modes along which their windows may slide.
    """

    def __init__(
        self,
        run: Run,
        record: Record,
        kind: type[Fold] = Fold,
        dense: bool = False,
        sliding: tuple[int, ...] = (),
    ) -> None:
        self._run, self.record, self.dense, self.sliding = run, record, dense, sliding
        self.entrants: list[Entrant] = []
        self._kind, self._trials = kind, 0

    @property
    def run(self) -> Run:
        """The run, in the units of the record."""
        self._run = self._run.after(self.record)
        return self._run

    def admit(self, propose: Callable[["Race"], Iterable[Any]]) -> "Race":
        """Fit and score each candidate; the next is proposed in view of the standings."""
        for candidate in propose(self):
            if not isinstance(candidate, Baseline) and (
                self.record.exact or not self.run.can_descend
            ):
                break
            if isinstance(candidate, Descent):
                self.record = descended(self.run, self.record, candidate)
            elif isinstance(candidate, Candidate):
                self._try(candidate)
                if self.run.monitor.halt:
                    break  # the proposals count on an entrant, which Ctrl-C may have prevented
            else:
                self._solve(candidate)
        return self

    def retain(self, stays: Callable[[Entrant], bool]) -> None:
        """Take all other entrants out of the race."""
        self.entrants = list(filter(stays, self.entrants))

    def earned(self, candidate: Any, rival: Entrant) -> bool:
        """Keep a candidate that is implausible beforehand only if it clearly beats a rival."""
        own = [each.predicted for each in self.entrants if each.candidate is candidate]
        stays = bool(own) and self.score.clearly_better(own[-1], rival.predicted)
        self.retain(lambda each: stays or each.candidate is not candidate)
        return stays

    def release(self, number: int) -> None:
        """Let go of an entrant's iterates."""
        if (entrant := self.entrants[number]).trial:
            self.entrants[number] = entrant._replace(trial=entrant.trial._replace(unknowns=[]))

    @property
    def tried(self) -> bool:
        """Whether any entrant has a trial."""
        return any(entrant.trial for entrant in self.entrants)

    def start_from_the_leader(self) -> None:
        """Make the best baseline the start of all trials."""
        for fold in self.folds:
            fold.start_from(self.leader().candidate)

    def leader(self, kind: Any = object) -> Entrant:
        """Return the best entrant of a kind."""
        return min(
            (e for e in self.entrants if isinstance(e.candidate, kind)), key=lambda e: e.score
        )

    def number(self, entrant: Entrant) -> int:
        """Return the place at which an entrant came in."""
        return [each is entrant for each in self.entrants].index(True)

    @functools.cached_property
    def lattice(self) -> Lattice:
        """The array on which windows slide."""
        return Lattice.of(self.run.scope.layout, self.sliding)

    @functools.cached_property
    def _splits(self) -> list[Any]:
        splits, count = self.run.splits, affordable_splits(math.prod(self.lattice.shape))
        if self._kind.hides_entries:  # an operator's products are dear
            count = min(count, round(FEW_HELD / splits.first.held_out.rows.count) or 1)
        return [splits[k] for k in range(count if self.dense else 1)]

    def _fold(self, rows: Rows) -> Fold:
        scope, scale = self.run.scope, self.run.problem.units.scale
        limits = scope.limits and tuple(end / scale for end in scope.limits)
        known = Known(limits, None if scope.noise is None else scope.noise / scale)
        return self._kind(self.lattice.placed(rows.local), scope.variables, known, self.lattice)

    @functools.cached_property
    def folds(self) -> list[Fold]:
        """The training rows of each split."""
        return [self._fold(split.training.rows) for split in self._splits]

    @functools.cached_property
    def whole(self) -> Fold:
        """All the rows."""
        return self._fold(self.run.splits.problem.rows)

    @functools.cached_property
    def held(self) -> list[Rows]:
        """The held-out rows of each split."""
        return [self.lattice.placed(split.held_out.rows.local) for split in self._splits]

    @functools.cached_property
    def score(self) -> Score:
        """Of the held-out rows of all folds, those of the run's first split first."""
        scope = self.run.scope
        shared = not (self.dense or scope.own_units)
        return Score.of(self.held, self.folds[0].rows, scope.variables, shared)

    def _solve(self, candidate: Any) -> None:
        self._run.monitor.announce(f"select: simple fit {len(self.entrants) + 1}")
        pairs = zip(self.folds, self.held, strict=True)
        predicted = np.concatenate([fold.predicted(candidate, held) for fold, held in pairs])
        self.entrants.append(Entrant(candidate, predicted, self.score(predicted)))

    def _try(self, candidate: Candidate) -> None:
        def begin() -> Descending:
            bar = self.leader().score + _HOPELESS if self.run.scope.automatic else math.inf
            starts: list[Any] = [None] * len(self.folds)
            if candidate.start is not None:
                earlier, _, _, trial = self.entrants[candidate.start]
                pairs = zip(self.folds, cast(Trial, trial).unknowns, strict=True)
                starts = [f.tensor(earlier, f.standard(earlier.units), x) for f, x in pairs]
            folds = list(zip(self.folds, self.held, starts, strict=True))
            return Descending(candidate, folds, self.score, bar, self._pace(candidate))

        self._trials += 1
        self._run.monitor.announce(f"select: trial {self._trials}")
        if trial := self._iterated("trial", self._trials, candidate, self.folds[0], begin):
            score = self.score(trial.predicted)
            self.entrants.append(Entrant(candidate, trial.predicted, score, trial))

    def _pace(self, candidate: Candidate) -> list[float]:
        """Return the scores to keep up with. Only groups gain from the first steps on."""

        def grouped(penalties: tuple[Penalty, ...]) -> bool:
            return any(isinstance(each, Groups) for each in penalties)

        alike = [e for e in self.entrants if grouped(e.penalties) and grouped(candidate.penalties)]
        best = min(alike, key=lambda entrant: entrant.score, default=None)
        return best.trial.scores if best and best.trial else []

    def refitted(self, number: int, brief: bool) -> np.ndarray:
        """Return an entrant's flat tensor after a fit of all rows, as far as steps are left."""
        candidate, _, _, trial = self.entrants[number]
        if trial is None:
            return self.whole.solved(candidate)
        first, whole, left, refit = self.folds[0], self.whole, self.run.monitor.steps_left, None

        def begin() -> Refitting:
            return Refitting(candidate, trial, first, whole, brief or left < SLOW_STEPS)

        if left > 0:
            refit = self._iterated("refit", number, candidate, whole, begin)
        if refit is None or refit.gamma > trial.gamma:
            refit = begin().best  # it was cut short
        return whole.tensor(candidate, first.standard(candidate.units), refit.unknowns[0])

    def _iterated(
        self, stage: str, number: int, candidate: Candidate, fold: Fold, begin: Callable[[], Any]
    ) -> Trial | None:
        """Run a trial or a refit, with a step in the history now and then."""
        run, standard = self.run, self.folds[0].standard(candidate.units)
        every = math.ceil(_STEP_ENTRIES[candidate.relaxed] / math.prod(fold.shape))

        def report(process: Descending | Refitting) -> None:
            best = process.best
            error = self.score.relative(best.predicted) if stage == "trial" else None
            fit = self._as_fit(process.run.update.tensor(best.unknowns[0]), best.gamma, error)
            if candidate.relaxed:
                fit = fit._replace(residual=fold.residual(candidate, standard, best.unknowns[0]))
            process.best = best._replace(ranks=fit.ranks)

            def tensor() -> TreeTensor:
                array = fold.tensor(candidate, standard, best.unknowns[0]).reshape(fold.shape)
                network = TreeTensor.from_dense(self.lattice.of_user(array), run.problem.tree)
                return network * run.problem.units.scale

            run.monitor.record(stage, fit, tensor)

        reserve = run.reserve * (stage == "trial")
        # Should the proposals change, a checkpoint must not pass one trial off as another.
        kinds = [each if is_built_in(each) else type(each).__name__ for each in candidate.penalties]
        name = f"{stage} {number} {kinds} {candidate[1:-1]} {candidate.least_noise:.2g}"
        outcome = run.descents.iterate(name, begin, every, report, reserve)
        return None if outcome is None else Trial(**outcome)

    def _as_fit(self, x: np.ndarray, gamma: float, error: float | None) -> Fit:
        """Describe a standardised tensor in the units of the solver's steps."""
        model, x = self.run.problem.model, in_double(x)
        matrices = (Matricization(self.lattice.shape, modes).unfold(x) for modes in model.family)
        grams = (matrix @ matrix.conj().T / x.size for matrix in matrices)
        spectra = [np.sqrt(np.abs(np.linalg.eigvalsh(gram)[::-1])) for gram in grams]
        # A window's gamma is an entry's square; that of a matricisation sums over a row.
        ranks = [
            model.ranks_above(spectra, math.sqrt(gamma / len(values)))[k]
            for k, values in enumerate(spectra)
        ]
        gamma /= max(map(len, spectra))
        return Fit(x, gamma, spectra, ranks, 0.0, error or 0.0, error is not None)
