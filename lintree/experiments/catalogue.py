"""The cases and the methods of each experiment."""

import dataclasses
from typing import Any

import numpy as np

from lintree import gallery
from lintree.solvers.airls.settings import AIRLS
from lintree.solvers.irls.settings import IRLS
from lintree.tensors.tree_tensor import TreeTensor


@dataclasses.dataclass(frozen=True)
class Case:
    """A kind of reference solution, measured by so many rows of a kind of operator."""

    solution: str
    operator: str
    rows: int
    shape: tuple[int, ...] = (5,) * 4
    rank: int = 3

    @property
    def name(self) -> str:
        """The label in records, tables and plots."""
        return f"{self.solution}, {self.rows} {self.operator}"

    @property
    def family(self) -> str:
        """The family whose ranks are minimised."""
        return {"Tucker": "tucker", "CP": "all"}.get(self.solution, "ht")

    def draw(self, rng: np.random.Generator) -> tuple[TreeTensor, Any]:
        """Return a reference solution and an operator."""
        shape, rank, rows = self.shape, self.rank, self.rows
        if self.solution == "CP":
            reference = gallery.random_cp(shape, rank, seed=rng)
        else:
            decay = 1 / 3 if self.solution == "decaying HT" else None
            reference = gallery.random_tensor(
                shape, rank, self.family, decay=decay, exponents="normal", seed=rng
            )
        if self.operator == "samples":
            return reference, gallery.sampling(shape, rows, seed=rng)
        if self.operator == "Gaussian":
            return reference, gallery.gaussian(shape, rows, seed=rng)
        operator_rank = {"rank-1": 1, "rank-2": 2}[self.operator]
        return reference, gallery.low_rank_gaussian(shape, rows, operator_rank, seed=rng)


@dataclasses.dataclass(frozen=True)
class Method:
    """Options for `recover`. Only a printed solver is rerun, and stopped by the reference."""

    solver: IRLS | AIRLS | None = None
    options: dict[str, Any] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True)
class Experiment:
    """Each method on each case, with the paper's first decline and its limit on reruns."""

    cases: tuple[Case, ...]
    methods: dict[str, Method]
    reruns: int
    decline: float = 1.2


def _cases(solution: str, operators: str, rows: tuple[int, ...], **size: Any) -> tuple[Case, ...]:
    return tuple(Case(solution, kind, n, **size) for kind in operators.split() for n in rows)


_IMAGE = Method(IRLS.as_printed())
_ALTERNATING = {
    "AIRLS fixed": Method(AIRLS.as_printed(), {"rank": 5}),
    "AIRLS adapted": Method(AIRLS.as_printed(), {"max_rank": 5}),
}
_PERSISTENT = IRLS(decline=1.3, bounds=None, momentum=0.5, cg_steps=80)
_DEFAULT = {"default": Method()}

_LARGE_ROWS, _LARGE = (6500, 13000, 19500, 26000), {"shape": (20,) * 8, "rank": 5}
_HEURISTICS = AIRLS.as_printed(bounds=(0.0, 3.0), post_iteration=True, cg_steps=6)
_LARGE_OPTIONS = {"max_rank": 8, "validation": 0.05}

EXPERIMENTS = {
    "transition": Experiment(
        _cases("HT", "Gaussian", (68, 69, 70)),
        {
            "IRLS": _IMAGE,
            **_DEFAULT,
            # Not in the paper: told the ranks, IRLS looks for any exact solution that has them.
            "true ranks": Method(
                None, {"method": _PERSISTENT, "rank": 3, "validation": 0, "max_iter": 200}
            ),
        },
        reruns=10,
    ),
    "families": Experiment(
        _cases("HT", "samples Gaussian", (83, 111, 138))
        + _cases("CP", "samples Gaussian", (62, 82, 102)),
        {"IRLS": _IMAGE, **_DEFAULT},
        reruns=8,
    ),
    "tucker": Experiment(
        _cases("Tucker", "samples rank-1", (126, 168, 210)),
        {
            "IRLS": _IMAGE,
            **_ALTERNATING,
            "ALS": Method(None, {"method": "als", "rank": 3, "validation": 0, "max_iter": 500}),
            **_DEFAULT,
        },
        reruns=0,
        decline=1.002,
    ),
    "large": Experiment(
        _cases("HT", "rank-1 rank-2", _LARGE_ROWS, **_LARGE)
        + _cases("decaying HT", "samples rank-1 rank-2", _LARGE_ROWS, **_LARGE),
        {
            "AIRLS": Method(_HEURISTICS, _LARGE_OPTIONS),
            "Neigh": Method(dataclasses.replace(_HEURISTICS, path_length=1), _LARGE_OPTIONS),
            "default": Method(None, {"max_rank": 8}),
        },
        reruns=5,
    ),
    "methods": Experiment(
        _cases("HT", "samples", (69, 83, 111, 138)),
        {
            "IRLS": _IMAGE,
            "relaxed": Method(IRLS.as_printed(strength="paper")),
            **_ALTERNATING,
            **_DEFAULT,
        },
        reruns=8,
    ),
}
