"""Which automatic choices a call leaves open, and what the rows suggest for them."""

import dataclasses
import math

from lintree.filling import order
from lintree.problem.layout import Layout
from lintree.problem.rows import Rows
from lintree.problem.variables import moments, variable_mode
from lintree.run import policy
from lintree.run.options import Options
from lintree.solvers.irls.settings import IRLS


@dataclasses.dataclass(frozen=True)
class Scope:
    """What a run on samples may try besides the solver's own descent.

    Attributes
    ----------
    layout
        With the modes that were found to be smooth.
    variables
        The mode whose slices may get units of their own.
    own_units
        Whether they plainly have them.
    ordered
        The modes on which to try windows, the most promising first.
    floor
        Whether to compare with the simple fills.
    free_ranks
        Whether offsets and blends may add to the ranks.
    trials
        Whether to try rivals on the whole array.
    standardises
        Whether offsets, roots and logarithms are allowed.
    screens
        Whether to look for outliers.
    """

    layout: Layout
    variables: int | None = None
    own_units: bool = False
    ordered: tuple[int, ...] = ()
    floor: bool = False
    free_ranks: bool = False
    trials: bool = False
    standardises: bool = False
    screens: bool = False

    @classmethod
    def of(
        cls, options: Options, rows: Rows, layout: Layout, arbitrary: tuple[int, ...]
    ) -> "Scope":
        """Look at compacted rows of moderate size; the order of `arbitrary` modes means nothing."""
        # Medians, signs and logarithms, on which all of this rests, need real numbers.
        if not getattr(options.method, "refit", True) or rows.dtype.kind == "c":
            return cls(layout)
        screens = bool(options.outliers) and not rows.sharded
        if not rows.sampled:
            return cls(layout, screens=screens)
        variables = variable_mode(rows.sample) if options.units == "auto" else options.units
        own = variables is not None and (
            options.units != "auto" or moments(rows.sample, variables).contrast > policy.OWN_UNITS
        )
        free = options.rank is None and options.max_rank is None
        usual = options.method in ("auto", "irls", IRLS())
        trials = free and usual and rows.fill_an_array and rows.weights is None
        ordered = layout.smooth
        if trials and options.smooth == () and options.family is None:
            ratios = order.roughness(rows, variables)
            ratios = [math.inf if mode in arbitrary else own for mode, own in enumerate(ratios)]
            smooth = order.smooth_modes(ratios, rows.operator.tensor_shape)
            ordered = order.promising_modes(ratios)
            layout = dataclasses.replace(layout, smooth=smooth)
        standardises = options.units is not None
        return cls(layout, variables, own, ordered, True, free, trials, standardises, screens)
