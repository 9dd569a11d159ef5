"""What samples show before any fit: their variables, and the modes that are ordered."""

import dataclasses
import math

from lintree.problem.rows import Rows
from lintree.problem.variables import moments, variable_mode
from lintree.run.options import Options
from lintree.run.scope import Scope
from lintree.selection import order

# From this contrast between neighbouring slices on, about five times in spread or three spreads in
# level, they are taken to have units of their own until a trial shows otherwise.
_OWN_UNITS = 1.0


def informed(scope: Scope, options: Options, rows: Rows, arbitrary: tuple[int, ...]) -> Scope:
    """Return the scope with what compacted samples of moderate size show."""
    if not (rows.sampled and options.chooses):
        return scope
    mode, apart = options.units, options.units is not None
    if options.units == "auto":
        mode = variable_mode(rows.sample)
        apart = mode is not None and moments(rows.sample, mode).contrast > _OWN_UNITS
    scope = dataclasses.replace(scope, variables=mode, own_units=apart, baselines=True)
    if not (scope.dense and options.seeks_order):
        return scope
    ratios = order.roughness(rows, mode)
    ratios = [math.inf if k in arbitrary else ratio for k, ratio in enumerate(ratios)]
    smooth = order.smooth_modes(ratios, rows.operator.tensor_shape)
    return dataclasses.replace(
        scope,
        layout=dataclasses.replace(scope.layout, smooth=smooth),
        ordered=order.promising_modes(ratios),
        unordered=() if apart else scope.unordered,  # a table shows its order, if it has one
        picture=order.is_picture(ratios),
    )
