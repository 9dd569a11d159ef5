"""Which automatic choices a call leaves open, and what the rows suggest for them."""

import dataclasses
import math

from lintree.base import memory
from lintree.priors.given import on_networks
from lintree.priors.penalty import Penalty
from lintree.problem.layout import Layout
from lintree.problem.rows import Rows
from lintree.problem.variables import moments, variable_mode
from lintree.run import policy
from lintree.run.options import Options
from lintree.selection import order
from lintree.selection.windows import long_modes
from lintree.solvers.irls.settings import IRLS
from lintree.solvers.irls.solver import DENSE_COPIES


@dataclasses.dataclass(frozen=True)
class Scope:
    """What a run may try besides the solver's own descent.

    Attributes
    ----------
    layout
        With the modes that were found to be smooth.
    variables, own_units
        The mode whose slices may get units of their own, and whether they plainly have them.
    ordered, unordered
        The modes on which to try windows, the most promising first; and those that might have an
        order all the same.
    picture
        Whether two modes are as smooth as those of a picture.
    baselines
        Whether to compare with the simplest fits.
    free_ranks
        Whether offsets and blends may add to the ranks.
    dense
        Whether to try penalties on the whole tensor.
    standardises, detects_units
        Whether offsets, roots and logarithms are allowed, and whether to look for variables.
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
    dense: bool = False
    standardises: bool = False
    detects_units: bool = False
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
        """Look at compacted rows of moderate size; the order of `arbitrary` modes means nothing."""
        prior, shape, detects = options.prior, layout.shape, options.units == "auto"
        free = options.rank is None and options.max_rank is None
        usual = free and options.method in ("auto", "irls", IRLS()) and not rows.sharded
        bounded = (
            options.confines and options.limits and memory.fits(DENSE_COPIES * math.prod(shape))
        )
        wanted = bool(bounded or (prior and not on_networks(prior)))
        dense = usual and (rows.allow_dense or wanted)
        if prior and not (dense or on_networks(prior)):
            raise ValueError(
                "prior holds a penalty on the dense tensor, which only IRLS on its default "
                "settings takes; leave out method, rank, max_rank and client"
            )
        if options.confines and options.limits and not (dense and options.fraction != 0):
            raise ValueError(
                "limits needs a tensor that can be held, and held-out rows; leave out method, "
                "rank, max_rank, client and validation=0, or clip what you read from the result"
            )
        if not getattr(options.method, "refit", True):
            return cls(layout)
        variables, own = None if detects else options.units, not detects
        if rows.sampled and detects and (variables := variable_mode(rows.sample)) is not None:
            own = moments(rows.sample, variables).contrast > policy.OWN_UNITS
        own, ordered, unordered = own and variables is not None, layout.smooth, tuple[int, ...]()
        picture = len(ordered) > 1
        if dense and options.smooth == () and (options.family is None or prior):
            # A table shows its order, if it has one.
            skipped = (
                range(len(shape))
                if own and rows.sampled
                else (*arbitrary, variables if own else None)
            )
            unordered = tuple(k for k in long_modes(shape) if k not in skipped)
            if rows.sampled:
                ratios = order.roughness(rows, variables)
                ratios = [math.inf if k in arbitrary else ratio for k, ratio in enumerate(ratios)]
                ordered, picture = order.promising_modes(ratios), order.is_picture(ratios)
                smooth = order.smooth_modes(ratios, rows.operator.tensor_shape)
                layout = dataclasses.replace(layout, smooth=smooth)
        return cls(
            layout,
            variables,
            own,
            ordered,
            unordered,
            picture,
            baselines=rows.sampled or dense,
            free_ranks=free,
            dense=dense,
            standardises=options.units is not None,
            detects_units=detects,
            screens=bool(options.outliers) and not rows.sharded,
            prior=prior,
            limits=options.limits if options.confines else None,
            noise=options.noise,
        )
