"""Standard units: the change of variables ``X = D Z + M``, for any operator."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from lintree.base.scalars import rms, squared
from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.sampling import Mask, slice_numbers
from lintree.operators.measurements.unstructured import Unstructured
from lintree.operators.symmetric import Diagonal
from lintree.problem.rows import Rows
from lintree.problem.variables import Moments, main_effects
from lintree.tensors.cores import norm
from lintree.tensors.formats import additive_network, outer_product, scaled_along
from lintree.tensors.tree_tensor import TreeTensor

# A variable that is never negative gets a root or a logarithm from this skewness on.
_SKEWED = 0.5
# A variable that can be 0 is shifted by this share of its mean before its logarithm is taken.
_SHIFT = 0.05
# The scale of a variable that never varies, as a share of its value: its fills keep that value.
_CONSTANT = 1e-9


class Standardise(NamedTuple):
    """How to standardise.

    Attributes
    ----------
    own_scales
        Whether each variable is divided by its own spread, or all by one number.
    centre
        What is subtracted: "nothing", each variable's "mean", or the "effects" of all modes too.
    link
        What is taken first of skewed positive variables: "none", their "root" or their "log".
    """

    own_scales: bool
    centre: str = "mean"
    link: str = "none"


#: The values as they are, but for one common factor.
AS_GIVEN = Standardise(own_scales=False, centre="nothing")


@dataclasses.dataclass(frozen=True, eq=False)
class Standard:
    """``z = (link(y) - offset) / scale - effects``, where the slices of `mode` are the variables.

    Attributes
    ----------
    offset, scale, linked, shift, least
        For each variable; the last three say whether the link applies, what is added before it,
        and the least value that it takes.
    effects
        One vector for each mode, or none.
    """

    mode: int
    link: str
    offset: np.ndarray
    scale: np.ndarray
    linked: np.ndarray
    shift: np.ndarray
    least: np.ndarray
    effects: list[np.ndarray]

    @classmethod
    def of(
        cls, rows: Rows, variables: int | None, recipe: Standardise, by_variable: bool = True
    ) -> "Standard":
        """Find the units in which a block of samples has a mean square of 1."""
        shape, mode = rows.operator.tensor_shape, variables or 0
        size, slices = shape[mode], rows.slices(mode)
        apart = recipe.own_scales and variables is not None
        by_variable &= variables is not None
        zeros = np.zeros(size)
        linked, shift, least = zeros > 0, zeros, zeros
        if recipe.link != "none" and rows.dtype.kind != "c":
            groups = rows.slices(mode if apart else None)
            linked, shift, least = (
                np.resize(a, size) for a in _linkable(groups, rows.y, size if apart else 1)
            )
        standard = cls(
            mode, recipe.link, zeros, zeros + 1, linked, shift * (recipe.link == "log"), least, []
        )
        y = standard.forward(rows.y, rows.operator)
        if apart:
            moments = Moments.of(slices, y, size)
            spread = np.sqrt(
                moments.variances + squared(moments.means) * (recipe.centre == "nothing")
            )
            scale = np.maximum(spread, _CONSTANT * np.abs(moments.means))
            scale[scale == 0] = scale[scale > 0].min(initial=1.0) * (
                1 if recipe.centre == "nothing" else _CONSTANT
            )
            standard = dataclasses.replace(
                standard, offset=moments.means * (recipe.centre != "nothing"), scale=scale
            )
        elif recipe.centre == "mean":
            effects = main_effects(rows.with_values(y), [mode] if by_variable else [])
            standard = dataclasses.replace(
                standard, offset=effects[mode] + (mode > 0) * effects[0][0]
            )
        if recipe.centre == "effects":
            effects = main_effects(standard.converted(rows), list(range(len(shape))))
            standard = dataclasses.replace(standard, effects=effects)
        left = norm(standard.converted(rows.sample).weighted[1]) / math.sqrt(rows.sample.count)
        left = left if left > _CONSTANT**2 * min(rms(y), 1) else 1.0
        effects = [effect / left for effect in standard.effects]
        return dataclasses.replace(standard, scale=standard.scale * left, effects=effects)

    def forward(self, y: np.ndarray, entries: Measurement) -> np.ndarray:
        """Return the values at some entries in standard units."""
        slices = slice_numbers(entries, self.mode)
        if self.linked.any():
            positive = np.maximum(y, self.least.take(slices)) + self.shift.take(slices)
            link = np.sqrt if self.link == "root" else np.log
            y = link(positive, out=y.copy(), where=self.linked.take(slices))
        z = np.asarray(y - _each(self.offset, slices), np.result_type(y, *self.effects))
        z /= _each(self.scale, slices)
        for mode, effect in enumerate(self.effects):
            z -= effect.take(slice_numbers(entries, mode))
        return z

    def backward(self, z: np.ndarray, entries: Measurement) -> np.ndarray:
        """Undo `forward`."""
        slices, y = (
            slice_numbers(entries, self.mode),
            z.astype(np.result_type(z, self.offset, *self.effects)),
        )
        for mode, effect in enumerate(self.effects):
            y += effect.take(slice_numbers(entries, mode))
        y = y * self.scale.take(slices) + self.offset.take(slices)
        if not self.linked.any():
            return y
        undone = np.maximum(y, 0) ** 2 if self.link == "root" else np.exp(np.minimum(y, 30))
        return np.where(self.linked.take(slices), undone - self.shift.take(slices), y)

    @property
    def unit(self) -> float:
        """The divisor of measurements that mix the variables."""
        return rms(self.scale)

    def keeps(self, rows: Rows) -> bool:
        """Tell whether `converted` leaves the operator as it is."""
        return rows.sampled or bool(np.all(self.scale == self.scale[0]))

    def converted(self, rows: Rows) -> Rows:
        """Return the rows ``A D`` with the values ``y - A M``; a sample is divided by its D."""
        if rows.sampled:
            return rows.mapped(lambda b: b.with_values(self.forward(b.y, b.operator)))
        operator, shape = rows.operator, rows.operator.tensor_shape
        centre = self.backward(np.zeros(operator.shape[1]), Mask(np.ones(shape, dtype=bool)))
        y = (rows.y - operator.matvec(centre)) / self.unit
        if not self.keeps(rows):
            operator = Unstructured(
                operator @ _scaling(self.scale / self.unit, self.mode, shape), shape
            )
        return Rows(operator, y, rows.weights)

    def undone(self, values: np.ndarray, rows: Rows, converted: Rows) -> np.ndarray:
        """Return values that are predicted for the `converted` rows as values of the `rows`."""
        if rows.sampled:
            return self.backward(values, rows.operator)
        return rows.y + self.unit * (values - converted.y)

    @property
    def _shifts(self) -> bool:
        return bool(self.effects or self.offset.any())

    def restored(self, network: TreeTensor) -> TreeTensor:
        """Do as `backward` to a whole network, which takes no link; offsets add to its ranks."""
        if not self._shifts:
            return scaled_along(network, self.mode, self.scale)
        return scaled_along(network + self.centre(network), self.mode, self.scale)

    def standardised(self, network: TreeTensor) -> TreeTensor:
        """Undo `restored`."""
        scaled = scaled_along(network, self.mode, 1 / self.scale)
        if not self._shifts:
            return scaled
        return (scaled - self.centre(network)).truncate(tol=1e-12)

    def centre(self, like: TreeTensor) -> TreeTensor:
        """Return the offsets and effects, over the scales, on the tree of another network."""
        ones = [np.ones(size) for size in like.shape]
        terms = list(self.effects or (0 * one for one in ones))
        terms[self.mode] = terms[self.mode] + self.offset / self.scale
        if self.effects:
            return additive_network(like.tree, ones, terms)
        return outer_product(
            [terms[k] if k == self.mode else one for k, one in enumerate(ones)], like.tree
        )

    def stored(self) -> dict[str, Any]:
        """Return the fields as plain data, under their names."""
        return dict(vars(self))


def _scaling(factors: np.ndarray, mode: int, shape: tuple[int, ...]) -> Diagonal:
    return Diagonal(
        np.broadcast_to(factors.reshape(-1, *[1] * (len(shape) - 1 - mode)), shape).ravel()
    )


def _each(values: np.ndarray, slices: np.ndarray) -> Any:
    """Return the value of each entry's slice; one number if that serves all."""
    return values[0] if np.all(values == values[0]) else values.take(slices)


def _linkable(groups: np.ndarray, y: np.ndarray, size: int) -> tuple[np.ndarray, ...]:
    """Return which groups are skewed and never negative, their shifts and their least values."""
    moments, least = Moments.of(groups, y, size), np.full(size, np.inf)
    np.minimum.at(least, groups, y)
    spread = np.sqrt(np.where(moments.varying, moments.variances, np.inf))
    z = (y - moments.means[groups]) / spread[groups]
    skewness = np.bincount(groups, z * z * z, size) / np.maximum(moments.counts, 1)
    linked = (least >= 0) & (skewness > _SKEWED)
    return linked, np.where(least > 0, 0, _SHIFT * moments.means), np.where(linked, least, 0)
