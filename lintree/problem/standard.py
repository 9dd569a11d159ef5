"""Samples in the standard units of their variables."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from lintree.operators.measurements.base import Measurement
from lintree.operators.measurements.sampling import slice_numbers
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


class Recipe(NamedTuple):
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
    def of(cls, rows: Rows, variables: int | None, recipe: Recipe) -> "Standard":
        """Find the units in which a block of samples has a mean square of 1."""
        shape, mode = rows.operator.tensor_shape, variables or 0
        size, slices = shape[mode], rows.slices(mode)
        own = recipe.own_scales and variables is not None
        zeros = np.zeros(size)
        linked, shift, least = zeros > 0, zeros, zeros
        if recipe.link != "none":
            groups = rows.slices(mode if own else None)
            linked, shift, least = (
                np.resize(a, size) for a in _linkable(groups, rows.y, size if own else 1)
            )
        found = cls(
            mode, recipe.link, zeros, zeros + 1, linked, shift * (recipe.link == "log"), least, []
        )
        y = found.forward(rows.y, rows.operator) if linked.any() else rows.y
        if own:
            moments = Moments.of(slices, y, size)
            spread = np.sqrt(moments.variances + moments.means**2 * (recipe.centre == "nothing"))
            scale = np.maximum(spread, _CONSTANT * np.abs(moments.means))
            scale[scale == 0] = scale[scale > 0].min(initial=1.0) * (
                1 if recipe.centre == "nothing" else _CONSTANT
            )
            found = dataclasses.replace(
                found, offset=moments.means * (recipe.centre != "nothing"), scale=scale
            )
        elif recipe.centre == "mean":
            effects = main_effects(rows.with_values(y), [] if variables is None else [mode])
            found = dataclasses.replace(found, offset=effects[mode] + (mode > 0) * effects[0][0])
        if recipe.centre == "effects":
            effects = main_effects(found.converted(rows), list(range(len(shape))))
            found = dataclasses.replace(found, effects=effects)
        left = norm(found.converted(rows.sample).weighted[1]) / math.sqrt(rows.sample.count)
        left = left if left > _CONSTANT**2 else 1.0
        effects = [effect / left for effect in found.effects]
        return dataclasses.replace(found, scale=found.scale * left, effects=effects)

    def forward(self, y: np.ndarray, entries: Measurement) -> np.ndarray:
        """Return the values at some entries in standard units."""
        own = slice_numbers(entries, self.mode)
        if self.linked.any():
            positive = np.maximum(y, self.least.take(own)) + self.shift.take(own)
            link = np.sqrt if self.link == "root" else np.log
            y = link(positive, out=y.copy(), where=self.linked.take(own))
        z = y - _each(self.offset, own)
        z /= _each(self.scale, own)
        for mode, effect in enumerate(self.effects):
            z -= effect.take(slice_numbers(entries, mode))
        return z

    def backward(self, z: np.ndarray, entries: Measurement) -> np.ndarray:
        """Undo `forward`."""
        own, y = slice_numbers(entries, self.mode), z.astype(np.float64)
        for mode, effect in enumerate(self.effects):
            y += effect.take(slice_numbers(entries, mode))
        y = y * self.scale.take(own) + self.offset.take(own)
        if not self.linked.any():
            return y
        undone = np.maximum(y, 0) ** 2 if self.link == "root" else np.exp(np.minimum(y, 30))
        return np.where(self.linked.take(own), undone - self.shift.take(own), y)

    def converted(self, rows: Rows) -> Rows:
        """Return samples in standard units."""
        return rows.mapped(lambda block: block.with_values(self.forward(block.y, block.operator)))

    def restored(self, network: TreeTensor) -> TreeTensor:
        """Do as `backward` to a whole network, which takes no link; offsets add to its ranks."""
        if not (self.effects or self.offset.any()):
            return scaled_along(network, self.mode, self.scale)
        return scaled_along(network + self.centre(network), self.mode, self.scale)

    def standardised(self, network: TreeTensor) -> TreeTensor:
        """Undo `restored`."""
        scaled = scaled_along(network, self.mode, 1 / self.scale)
        if not (self.effects or self.offset.any()):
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
