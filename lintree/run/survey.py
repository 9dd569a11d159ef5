"""Try the rival fills of an array on shared splits, and refit those that earn a share."""

import functools
import math
from typing import Any

import numpy as np

from lintree.filling import rivals
from lintree.filling.lattice import Lattice
from lintree.filling.rivals import Fold, Simple, Trial
from lintree.filling.scores import Score
from lintree.filling.structures import Structure, structures
from lintree.operators.measurements.sampling import slice_numbers
from lintree.problem.rows import Rows
from lintree.problem.standard import Recipe
from lintree.run import policy
from lintree.run.context import Run
from lintree.run.record import Candidate
from lintree.tensors.cores import norm
from lintree.tensors.matricization import Matricization
from lintree.tensors.tree_tensor import TreeTensor


class Survey:
    """The rivals of one run; `on_array` allows those that need the whole array.

    Attributes
    ----------
    lattice : Lattice
        On which the rivals work.
    score : Score
        Of the held-out rows of all folds, those of the run's first split first.
    tried : list
        Each rival, with its predictions of those.
    """

    def __init__(self, run: Run, on_array: bool) -> None:
        self._run, scope = run, run.scope
        self.lattice = lattice = Lattice.of(scope.layout, scope.ordered if on_array else ())
        self.shape = lattice.shape
        folds = policy.FOLD_ENTRIES // math.prod(lattice.shape) if on_array else 1
        splits = [run.splits[k] for k in range(max(1, min(folds, policy.MOST_FOLDS)))]
        self.folds = [self._fold(split.training.rows) for split in splits]
        self._held = [lattice.placed(split.held_out.rows.local) for split in splits]
        shared = not (on_array or scope.own_units)
        self.score = Score.of(self._held, self.folds[0].rows, scope.variables, shared)
        self._work = 0.0
        self._ranks: dict[int, list[int]] = {}
        simple = [Simple(own) for own in {False, scope.variables is not None}]
        if on_array:
            simple += [Simple(True, k, lattice.coordinates(k)) for k in scope.ordered[:2]]
        self.tried: list[tuple[Any, np.ndarray]] = [(own, self._held_out(own)) for own in simple]
        if on_array:
            self._try_windows()

    def _fold(self, rows: Rows) -> Fold:
        return Fold(self.lattice.placed(rows.local), self._run.scope.variables)

    @functools.cached_property
    def whole(self) -> Fold:
        """All the rows."""
        return self._fold(self._run.splits.problem.rows)

    def _held_out(self, simple: Simple) -> np.ndarray:
        pairs = zip(self.folds, self._held, strict=True)
        return np.concatenate([simple.at(fold, held.operator) for fold, held in pairs])

    def best(self, kind: type) -> tuple[Any, np.ndarray]:
        """Return the best rival of a kind, with its predictions."""
        own = (pair for pair in self.tried if isinstance(pair[0], kind))
        return min(own, key=lambda pair: self.score(pair[1]))

    @functools.cached_property
    def _starts(self) -> list[tuple[Fold, Rows, np.ndarray]]:
        simple, pairs = self.best(Simple)[0], zip(self.folds, self._held, strict=True)
        return [(fold, held, simple.at(fold, fold.gaps)) for fold, held in pairs]

    def _try_windows(self) -> None:
        """Choose the scales, then the windows, then the link; each under the best so far."""
        run, shape, first = self._run, self.shape, self.folds[0]
        listed = structures(shape, first.rows.count, run.problem.model.family, run.scope.ordered)
        listed = [own for own in listed if own.work(shape, first.rows.count) <= policy.TRIAL_WORK]
        if not listed or math.isinf(self._try(Recipe(False), listed[0])):
            return
        if run.scope.variables is not None:
            self._try(Recipe(True), listed[0])
        recipe = self.best(Trial)[0].recipe
        for structure in listed[1:]:
            if self._work < policy.SURVEY_WORK:
                # Where no window carries a slice's level along, it shrinks to its effect.
                thin = first.thin and not structure.slid(shape)
                self._try(recipe._replace(centre="effects") if thin else recipe, structure)
        if first.thin and not listed[0].slid(shape):
            self._try(recipe._replace(centre="effects"), listed[0])
        leader, predicted = self.best(Trial)
        for link in ("root", "log") if run.scope.standardises else ():
            recipe = leader.recipe._replace(link=link)
            if not first.standard(recipe).linked.any():
                break
            if self._try(recipe, leader.structure) > self.score(predicted):
                break

    def _try(self, recipe: Recipe, structure: Structure) -> float:
        """Make a trial, which counts as one step, and return its score."""

        def work() -> dict[str, Any]:
            trial = rivals.descended(recipe, structure, self._starts, self.score, bar)
            ranks = self._record("trial", trial, self.relative(trial.predicted))
            return {
                "gamma": trial.gamma,
                "predicted": trial.predicted,
                "fill": trial.fill,
                "ranks": ranks,
            }

        bar = min(self.score(predicted) for _, predicted in self.tried) + policy.HOPELESS
        name = f"trial {len(self.tried)}"
        if not self._run.can_descend or (found := self._run.descents.once(name, work)) is None:
            return math.inf
        self._work += structure.work(self.shape, self.folds[0].rows.count)
        trial = Trial(recipe, structure, found["gamma"], found["predicted"], found["fill"])
        self._ranks[len(self.tried)] = found["ranks"]
        self.tried.append((trial, trial.predicted))
        return self.score(trial.predicted)

    def relative(self, predicted: np.ndarray) -> float:
        """Return the relative error on as many of the held-out rows as are `predicted`."""
        score = self.score.first(len(predicted))
        return norm(score.weights * (predicted - score.y)) / norm(score.weights * score.y)

    def _record(self, stage: str, trial: Trial, error: float | None) -> list[int]:
        """Note a trial as a step, in the units of the solver's steps; return its ranks."""
        model, first = self._run.problem.model, self.folds[0]
        x = first.standardised(first.standard(trial.recipe), trial.fill).astype(float)
        matrices = (Matricization(x.shape, modes).unfold(x) for modes in model.family)
        grams = (matrix @ matrix.T / x.size for matrix in matrices)
        spectra = [np.sqrt(np.abs(np.linalg.eigvalsh(gram)[::-1])) for gram in grams]
        # A window's gamma is an entry's square; that of a matricisation sums over a row.
        ranks = [
            model.ranks_above(spectra, math.sqrt(trial.gamma / len(own)))[k]
            for k, own in enumerate(spectra)
        ]
        gamma = trial.gamma / max(map(len, spectra))

        def tensor() -> TreeTensor:
            fill = first.standard(trial.recipe).backward(trial.fill, first.gaps)
            array = self.lattice.of_user(first.array(first.rows.y, fill))
            return TreeTensor.from_dense(array, model.tree) * self._run.problem.units.scale

        step = Candidate(x, gamma, spectra, ranks, 0.0, error or 0.0, error is not None)
        self._run.monitor.record(stage, step, tensor)
        return ranks

    def ranks(self, rival: int) -> list[int]:
        """Return those of a rival; effects have rank 2."""
        return self._ranks.get(rival) or [min(2, cap) for cap in self._run.problem.model.caps]

    def filled(self, shares: np.ndarray) -> np.ndarray:
        """Refit the rivals on all rows, and return the user's array filled with their mixture."""
        run, lattice = self._run, self.lattice
        whole = self.whole
        mode, total = run.scope.variables, np.zeros(whole.gaps.shape[0])
        variable = 0 if mode is None else slice_numbers(whole.gaps, mode)
        for number in np.flatnonzero(shares.any(axis=0)).tolist():
            rival = self.tried[number][0]
            if isinstance(rival, Simple):
                fill, used = rival.at(whole, whole.gaps), {rival.mode}
            else:
                fill, used = self._refitted(number, whole), rival.structure.slid(lattice.shape)
            for unused in set(run.scope.ordered) - used:
                if len(lattice.observed(unused)) < lattice.shape[unused]:
                    fill = lattice.bridged(whole.array(whole.rows.y, fill), unused)[whole.gaps.seen]
            total += shares[variable, number] * fill
        return lattice.of_user(whole.array(whole.rows.y, total))

    def _refitted(self, number: int, whole: Fold) -> np.ndarray:
        run, trial = self._run, self.tried[number][0]

        def work() -> dict[str, Any]:
            fill = rivals.refitted(trial, self.folds[0], whole, iterate=True)
            self._record("refit", trial, None)
            return {"fill": fill}

        found = run.descents.once(f"refit {number}", work) if run.monitor.steps_left > 0 else None
        return (
            found["fill"] if found else rivals.refitted(trial, self.folds[0], whole, iterate=False)
        )
