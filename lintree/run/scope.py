"""Which automatic choices a call leaves open."""

import dataclasses
from typing import Any

from lintree.base import memory
from lintree.base.messages import option
from lintree.priors.given import on_networks
from lintree.priors.penalty import Penalty
from lintree.problem.layout import Layout
from lintree.problem.rows import Rows
from lintree.run.options import Options
from lintree.selection.windows import long_modes
from lintree.solvers.irls.settings import IRLS

# The race holds no more than so many dense tensors at once.
_COPIES = 40


@dataclasses.dataclass(frozen=True)
class Scope:
    """What a run may try besides the solver's own descent.

    Attributes
    ----------
    layout
        With the modes that were found to be smooth.
    variables, own_units
        The mode of samples whose slices may get units of their own, and whether they plainly have
        them.
    ordered, unordered
        The modes on which to try windows, the most promising first; and those that might have an
        order all the same.
    picture
        Whether two modes are as smooth as those of a picture.
    baselines
        Whether to compare with the simplest fits.
    free_ranks, free_solver
        Whether offsets and blends may add to the ranks, and whether the solver was left open.
    dense
        Whether to try penalties on the whole tensor.
    units
        The user's option; None allows no offsets, roots or logarithms.
    screens
        Whether to look for outliers.
    prior, limits, noise
        The user's penalties, the bounds that a fit is to keep to, and the noise at the weight 1.
    """

    layout: Layout
    variables: int | None = None
    own_units: bool = False
    ordered: tuple[int, ...] = ()
    unordered: tuple[int, ...] = ()
    picture: bool = False
    baselines: bool = False
    free_ranks: bool = False
    free_solver: bool = False
    dense: bool = False
    units: Any = None
    screens: bool = False
    prior: tuple[Penalty, ...] = ()
    limits: tuple[float, float] | None = None
    noise: float | None = None

    @property
    def automatic(self) -> bool:
        """Whether lintree chooses the penalties."""
        return not self.prior

    @property
    def seeks_ranks(self) -> bool:
        """Whether the solver's own descent is a candidate."""
        return self.automatic or on_networks(self.prior, alone=self.dense)

    @classmethod
    def of(
        cls, options: Options, rows: Rows, layout: Layout, arbitrary: tuple[int, ...]
    ) -> "Scope":
        """Read the options; behind an operator, only the race can tell the order and the units.

        The order of `arbitrary` modes means nothing.
        """
        dense = _dense(options, rows)
        if not options.chooses:
            return cls(layout)
        long = long_modes(layout.shape) if dense and options.seeks_order else ()
        return cls(
            layout,
            ordered=layout.smooth,
            unordered=tuple(mode for mode in long if mode not in (*arbitrary, options.units)),
            picture=len(layout.smooth) > 1,
            baselines=dense,
            free_ranks=options.free_ranks,
            free_solver=options.method == "auto",
            dense=dense,
            units=options.units,
            screens=bool(options.outliers) and not rows.sharded,
            prior=options.prior,
            limits=options.limits if options.confines else None,
            noise=options.noise,
        )


def _dense(options: Options, rows: Rows) -> bool:
    """Tell whether to hold the whole tensor; refuse options that need it if that cannot be."""
    free = options.free_ranks and not rows.sharded
    usual = free and options.method in ("auto", "irls", IRLS())
    penalised = bool(options.prior) and not on_networks(options.prior)
    bounded = bool(options.confines and options.limits)
    if penalised and not usual:
        raise ValueError(
            "prior holds a penalty on the dense tensor, which only IRLS on its default settings "
            "takes; leave out method, rank, max_rank and client"
        )
    entries = _COPIES * rows.operator.shape[1]
    if bounded and not (usual and options.fraction != 0 and memory.fits(entries)):
        raise ValueError(
            "limits needs a tensor that can be held, and held-out rows; leave out method, rank, "
            "max_rank, client and validation=0, or clip what you read from the result"
        )
    if penalised or (
        usual and rows.hide_entries and options.method == "auto" and not options.prior
    ):
        what = f"a race of penalties on a dense tensor of shape {rows.operator.tensor_shape}"
        memory.require(entries, what, "recover a part of it, or set " + option("max_rank"))
    return usual and (rows.allow_dense or penalised or bounded)
