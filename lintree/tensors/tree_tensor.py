"""A tensor stored as a network of cores on a tree."""

import math
import sys
from collections.abc import Iterable, Sequence
from numbers import Complex
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lintree.base import checks, memory
from lintree.base.checks import Shape
from lintree.base.messages import either
from lintree.tensors import gauge, indexing, truncation
from lintree.tensors.branches import Basis, branch_basis, branch_samples
from lintree.tensors.cores import along, axis_to, facing, norm, paired
from lintree.tensors.draws import drawn
from lintree.tensors.families import Modes, RankSpec, checked_ranks
from lintree.tensors.largest import large_entries
from lintree.tensors.regrouping import regrouped, restricted
from lintree.tensors.tree import Tree
from lintree.tensors.walks import gather, hub

_POSITIONS_AT_ONCE = 2**16
# Of its cores: they are checked as they are copied, and may be complex.
_PRODUCT_COPIES = 4


def check_network(name: str, tree: Tree, shapes: Sequence[Shape]) -> None:
    """Refuse core shapes that do not fit the tree or each other."""
    if not isinstance(tree, Tree):
        raise TypeError(f"tree must be a Tree, such as Tree('tt', ndim), got {tree!r}")
    if len(shapes) != len(tree.neighbors):
        raise ValueError(
            f"{name} has {len(shapes)} entries; give one for each of the tree's "
            f"{len(tree.neighbors)} vertices"
        )
    for vertex, (shape, around) in enumerate(zip(shapes, tree.neighbors, strict=True)):
        if len(shape) != 1 + len(around) or 0 in shape or (vertex >= tree.ndim and shape[0] != 1):
            raise ValueError(
                f"{name}[{vertex}] has the axes {shape}; it needs its mode (size 1 at an inner "
                f"vertex), then one rank for each of the neighbours {around}"
            )
    for v, w in tree.edges:
        here, there = shapes[v][axis_to(tree, v, w)], shapes[w][axis_to(tree, w, v)]
        if here != there:
            raise ValueError(
                f"{name}[{v}] and {name}[{w}] give their edge the ranks {here} and {there}; "
                "make them equal"
            )


def require_product(entries: int) -> None:
    """Refuse a product of networks whose cores would have too many entries."""
    memory.require(
        _PRODUCT_COPIES * entries,
        "this product, whose ranks are those of its factors multiplied,",
        "truncate the factors first",
    )


class TreeTensor:
    """A tensor in TT, HT, Tucker or any other tree format.

    Tensors can be added, subtracted and multiplied entry by entry, on the tree of the left one,
    and scaled by a number. They are indexed as arrays are, by integers, slices, ``...`` and one
    list; what has no mode left is a number. No method changes the tensor, and only `to_dense` and
    `from_dense` cost the product of the mode sizes.

    Parameters
    ----------
    tree : Tree
        The format.
    cores : sequence of array_like
        One core for each vertex. Axis 0 is the vertex's mode (size 1 at an inner vertex); one
        axis for each of ``tree.neighbors[vertex]`` follows.

    Attributes
    ----------
    tree : Tree
    cores : tuple of numpy.ndarray
    shape : tuple of int
    dtype : numpy.dtype
        That of all cores: float64, or complex128 if any is complex.

    Examples
    --------
    >>> tensor = TreeTensor.from_dense(np.arange(24).reshape(2, 3, 4), Tree("tt", 3))
    >>> tensor.ranks
    {(0,): 2, (0, 1): 2}
    >>> tensor.at([[1, 2, 3]]).round(9)
    array([23.])
    >>> tensor[1, :, 1:3].sum(axis=0).to_dense().round(9)
    array([51., 54.])
    """

    __array_ufunc__ = None  # NumPy scalars then defer to __rmul__
    __iter__ = None  # or Python would iterate by __getitem__, as over a list of numbers

    def __init__(self, tree: Tree, cores: Sequence[ArrayLike]) -> None:
        self.tree = tree
        arrays = [checks.finite_array(f"cores[{v}]", core) for v, core in enumerate(cores)]
        self.dtype = np.result_type(float, *{array.dtype for array in arrays})
        self.cores = tuple(array.astype(self.dtype, copy=False) for array in arrays)
        check_network("cores", tree, [core.shape for core in self.cores])
        self.shape: Shape = tuple(len(core) for core in self.cores[: tree.ndim])

    @classmethod
    def from_dense(
        cls, array: ArrayLike, tree: Tree, *, max_rank: RankSpec | None = None, tol: float = 1e-14
    ) -> "TreeTensor":
        """Decompose a dense array by successive SVDs.

        Parameters
        ----------
        array : array_like
            The entries.
        tree : Tree
            The format.
        max_rank, tol
            As for `truncate`.

        Returns
        -------
        TreeTensor
        """
        dense = checks.finite_array("array", array)
        if not dense.size:
            raise ValueError(f"array has the shape {dense.shape}; each size must be at least 1")
        if not isinstance(tree, Tree) or tree.ndim != dense.ndim:
            raise ValueError(f"tree must be a Tree of {dense.ndim} modes, like array, got {tree!r}")
        tol = checks.checked_number("tol", tol, 0)
        return cls(tree, truncation.decompose(tree, dense, _caps(tree, max_rank), tol))

    @property
    def ranks(self) -> dict[Modes, int]:
        """The size of each edge, keyed by its set of modes."""
        edges = zip(self.tree.family, self.tree.edges, strict=True)
        return {modes: self.cores[v].shape[axis_to(self.tree, v, w)] for modes, (v, w) in edges}

    def at(self, indices: ArrayLike) -> np.ndarray:
        """Return entries.

        Parameters
        ----------
        indices : array_like of int, shape (count, d)
            One 0-based position in each row.

        Returns
        -------
        numpy.ndarray, shape (count,)
        """
        positions = checks.checked_indices(indices, self.shape)
        values = np.empty(positions.shape[1], self.dtype)
        for start in range(0, len(values), _POSITIONS_AT_ONCE):
            part = slice(start, start + _POSITIONS_AT_ONCE)
            values[part] = self._entries(np.ascontiguousarray(positions[:, part]))
        return values

    def _entries(self, positions: np.ndarray) -> np.ndarray:
        def send(vertex: int, to: int | None, incoming: dict[int, np.ndarray]) -> np.ndarray:
            core = facing(self.tree, self.cores[vertex], vertex, to)
            return branch_samples(positions, vertex, core, list(incoming.values()))

        return gather(self.tree, send)[0]

    def to_dense(self) -> np.ndarray:
        """Return all entries.

        Returns
        -------
        numpy.ndarray

        Raises
        ------
        MemoryError
            If they do not fit in memory.
        """
        memory.require(
            2 * math.prod(self.shape) * self.dtype.itemsize // 8,
            f"the dense form of a tensor of shape {self.shape}",
            either("read the entries you need with tensor.at(indices)", memory.USE_PREDICT),
        )

        def send(vertex: int, to: int | None, incoming: dict[int, Basis]) -> Basis:
            core = facing(self.tree, self.cores[vertex], vertex, to)
            return branch_basis(self.tree, vertex, core, list(incoming.values()))

        modes, entries = gather(self.tree, send)
        dense = entries.reshape([self.shape[mode] for mode in modes])
        return np.ascontiguousarray(dense.transpose(np.argsort(modes)))

    def norm(self) -> float:
        """Return the Frobenius norm, accurate also for the difference of close tensors."""
        root = hub(self.tree)
        return norm(self.orthonormalize(root).cores[root])

    def inner(self, other: "TreeTensor") -> Any:
        """Return the sum of the products of the entries, this tensor's being conjugated.

        Parameters
        ----------
        other : TreeTensor
            A tensor of the same shape.

        Returns
        -------
        float or complex
        """
        other = self._alike(other)

        def send(vertex: int, to: int | None, incoming: dict[int, np.ndarray]) -> np.ndarray:
            mine, theirs = (facing(self.tree, t.cores[vertex], vertex, to) for t in (self, other))
            for axis, overlap in enumerate(incoming.values(), 1):
                theirs = along(overlap, theirs, axis)
            return mine.reshape(-1, mine.shape[-1]).conj().T @ theirs.reshape(-1, theirs.shape[-1])

        return gather(self.tree, send).item()

    def orthonormalize(self, root: int) -> "TreeTensor":
        """Return the same tensor with all other cores orthonormal towards `root`.

        Parameters
        ----------
        root : int
            The vertex whose core then carries the norm.

        Returns
        -------
        TreeTensor
        """
        if checks.checked_integer("root", root, 0) >= len(self.cores):
            raise ValueError(f"root is {root}; choose a vertex from 0 to {len(self.cores) - 1}")
        cores = list(self.cores)
        gauge.orthonormalize(self.tree, cores, root)
        return TreeTensor(self.tree, cores)

    def singular_values(self) -> dict[Modes, np.ndarray]:
        """Return the singular values of the matricisation at each edge, in descending order."""
        root = hub(self.tree)
        values = gauge.singular_values(self.tree, self.orthonormalize(root).cores, root)
        return dict(zip(self.tree.family, values, strict=True))

    def truncate(self, *, max_rank: RankSpec | None = None, tol: float = 1e-14) -> "TreeTensor":
        """Return an approximation of lower ranks.

        Its error is at most the square root of the number of edges times the best possible.

        Parameters
        ----------
        max_rank : int, sequence of int or mapping, optional
            A cap for all ranks, or one for each set of ``tree.family``.
        tol : float
            The relative error to allow where `max_rank` does not force a larger one.

        Returns
        -------
        TreeTensor
        """
        cores = list(self.cores)
        tol = checks.checked_number("tol", tol, 0)
        truncation.truncate(self.tree, cores, _caps(self.tree, max_rank), tol)
        return TreeTensor(self.tree, cores)

    def on_tree(self, tree: Tree) -> "TreeTensor":
        """Return the same tensor in another format, exact to rounding.

        Parameters
        ----------
        tree : Tree

        Returns
        -------
        TreeTensor

        Raises
        ------
        MemoryError
            If a rank on the way does not fit in memory.
        """
        if not isinstance(tree, Tree) or tree.ndim != self.tree.ndim:
            raise ValueError(f"tree must be a Tree of {self.tree.ndim} modes, got {tree!r}")
        if tree == self.tree:
            return TreeTensor(tree, self.cores)
        return TreeTensor(tree, regrouped(self.tree, self.cores, range(tree.ndim), tree))

    def sum(self, axis: int | Iterable[int] | None = None) -> Any:
        """Return the sums over some modes.

        Parameters
        ----------
        axis : int or iterable of int, optional
            By default all modes.

        Returns
        -------
        TreeTensor, or a number if no mode is left
        """
        return self._contracted({mode: np.ones(self.shape[mode]) for mode in self._modes(axis)})

    def mean(self, axis: int | Iterable[int] | None = None, weights: Any = None) -> Any:
        """Return the means over some modes.

        Parameters
        ----------
        axis : int or iterable of int, optional
            By default all modes.
        weights : array_like, or list of array_like, optional
            As for `numpy.average`, an array with the shape of those modes. Or a list with one
            vector for each, such as the weights of a quadrature rule.

        Returns
        -------
        TreeTensor, or a number if no mode is left
        """
        modes = self._modes(axis)
        factors = indexing.mean_weights(weights, modes, self.shape)
        if len(factors) == len(modes):
            return self._contracted(dict(zip(modes, factors, strict=True)))
        others = [mode for mode in range(self.tree.ndim) if mode not in modes]
        return (self * self.from_dense(np.expand_dims(factors[0], others), self.tree)).sum(modes)

    def argmax(self) -> tuple[int, ...]:
        """Search for the largest entry of a real tensor.

        This is a beam search, followed by an ascent along fibres. It nearly always finds the
        largest entry, but cannot prove it: the problem is NP-hard.

        Returns
        -------
        tuple of int
            The position of the largest entry that was found.
        """
        self._check_real("argmax")
        # The search finds large sizes: first about the mean, and then above the least of those.
        found = self._far_from(self.mean())
        found = np.vstack([found, self._far_from(self.at(found).min())])
        values = self.at(found)
        while True:
            best, height = found[values.argmax()], values.max()
            values = self.at(found := indexing.fibres(self.shape, best))
            if values.max() <= height:
                return tuple(best.tolist())

    def sample(self, count: int, seed: int | np.random.Generator = 0) -> np.ndarray:
        """Draw positions independently, with probabilities in proportion to the entries.

        Parameters
        ----------
        count : int
        seed : int or numpy.random.Generator

        Returns
        -------
        numpy.ndarray of int, shape (count, d)

        Raises
        ------
        ValueError
            If the draws meet a negative mass of more than a twentieth. Less counts as zero, since
            an approximate density has some.
        """
        self._check_real("sample")
        count, rng = checks.checked_integer("count", count), checks.checked_generator(seed)
        return drawn(self.tree, self.cores, count, rng)

    def _far_from(self, level: float) -> np.ndarray:
        ones = [np.ones((len(core), *[1] * (core.ndim - 1))) for core in self.cores]
        shifted = self - level * TreeTensor(self.tree, ones)
        return large_entries(self.tree, shifted.orthonormalize(hub(self.tree)).cores)

    def _check_real(self, name: str) -> None:
        if self.dtype.kind == "c":
            raise TypeError(f"{name} needs real entries, but this tensor is complex")

    def _modes(self, axis: int | Iterable[int] | None) -> list[int]:
        """Return the modes in the order given."""
        ndim = self.tree.ndim
        listed: Any = range(ndim) if axis is None else list(axis) if np.iterable(axis) else [axis]
        checks.checked_modes("axis", listed, ndim)
        return [int(mode) % ndim for mode in listed]

    def _contracted(self, vectors: dict[int, np.ndarray]) -> Any:
        cores = list(self.cores)
        for mode, vector in vectors.items():
            cores[mode] = along(vector[None], cores[mode], 0)
        kept = [mode for mode in range(self.tree.ndim) if mode not in vectors]
        return TreeTensor(self.tree, cores)._only(kept)

    def _only(self, modes: list[int]) -> Any:
        """Drop the other modes, which have the size 1."""
        if not modes:
            return self.at(np.zeros((1, self.tree.ndim), int))[0]
        if modes == list(range(self.tree.ndim)):
            return self
        tree = restricted(self.tree, modes)
        return TreeTensor(tree, regrouped(self.tree, self.cores, modes, tree))

    def __getitem__(self, key: Any) -> Any:
        chosen, kept = indexing.selection(key, self.shape)
        cut = [core[numbers] for core, numbers in zip(self.cores, chosen, strict=False)]
        return TreeTensor(self.tree, [*cut, *self.cores[len(cut) :]])._only(kept)

    def _alike(self, other: "TreeTensor") -> "TreeTensor":
        if not isinstance(other, TreeTensor):
            raise TypeError(f"other must be a TreeTensor, got {type(other).__name__}")
        if self.shape != other.shape:
            raise ValueError(
                f"the tensors must share their shape, but have {self.shape} and {other.shape}"
            )
        return other if other.tree == self.tree else other.on_tree(self.tree)

    def __add__(self, other: "TreeTensor") -> "TreeTensor":
        if not isinstance(other, TreeTensor):
            return NotImplemented
        other = self._alike(other)
        cores, dtype = [], np.result_type(self.dtype, other.dtype)
        for mine, theirs in zip(self.cores, other.cores, strict=True):
            ranks = map(sum, zip(mine.shape[1:], theirs.shape[1:], strict=True))
            cores.append(core := np.zeros((len(mine), *ranks), dtype))
            core[tuple(map(slice, mine.shape))] = mine
            core[tuple(slice(-size, None) for size in theirs.shape)] += theirs
        return TreeTensor(self.tree, cores)

    def _entrywise(self, other: "TreeTensor") -> "TreeTensor":
        sizes = zip(self.shape, other.shape, strict=False)
        if self.tree.ndim != other.tree.ndim or any(1 != m != n != 1 for m, n in sizes):
            raise ValueError(
                f"tensors of the shapes {self.shape} and {other.shape} cannot be multiplied; "
                "each mode must have the same size in both, or the size 1 in one"
            )
        pairs = list(zip(self.cores, other.on_tree(self.tree).cores, strict=True))
        require_product(sum(a.size * b.size // min(len(a), len(b)) for a, b in pairs))
        return TreeTensor(self.tree, [paired(mine, theirs, 1) for mine, theirs in pairs])

    def __mul__(self, factor: "complex | TreeTensor") -> "TreeTensor":
        if isinstance(factor, TreeTensor):
            return self._entrywise(factor)
        if not isinstance(factor, Complex):
            return NotImplemented
        cores = list(self.cores)
        cores[hub(self.tree)] = cores[hub(self.tree)] * factor
        return TreeTensor(self.tree, cores)

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> "TreeTensor":
        return self * (1 / divisor)

    def __neg__(self) -> "TreeTensor":
        return self * -1

    def __sub__(self, other: "TreeTensor") -> "TreeTensor":
        return self + -other

    def __repr__(self) -> str:
        return f"TreeTensor(shape={self.shape}, ranks={self.ranks})"


def _caps(tree: Tree, max_rank: RankSpec | None) -> list[int]:
    caps = sys.maxsize if max_rank is None else max_rank
    return checked_ranks("max_rank", caps, tree.family, tree.ndim)
