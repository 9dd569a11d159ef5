"""The tree of a hierarchical family."""

import math
from collections.abc import Iterable, Sequence

from lintree.base.checks import checked_integer, checked_shape
from lintree.base.messages import option
from lintree.tensors.families import (
    Family,
    Modes,
    RankSpec,
    checked_ranks,
    listed_family,
    split,
    without_complements,
)

Edge = tuple[int, int]


class Tree:
    """The tree of a hierarchical family of mode sets: one edge for each set.

    Parameters
    ----------
    family : {"tt", "ht", "tucker"} or iterable of tuple of int
        Sets of 0-based modes, no two of which cut across each other. A set and its complement
        are the same edge. Where the sets do not tell two modes apart, single modes are added
        until they do.
    ndim : int
        The number of modes. A vector has one, and no edge.

    Attributes
    ----------
    ndim : int
        Vertex ``k < ndim`` carries mode ``k``; later vertices are inner and carry none.
    family : tuple of tuple of int
        The set of modes of each edge.
    edges : tuple of (int, int)
        For each set of `family`, the vertex on its side and the vertex on the other.
    neighbors : tuple of tuple of int
        The neighbours of each vertex, in ascending order.

    Examples
    --------
    >>> Tree("ht", 4).family
    ((0,), (1,), (2,), (3,), (0, 1))
    >>> Tree("ht", 4).dimension((5, 5, 5, 5), 3)
    69
    """

    def __init__(self, family: str | Iterable[Iterable[int]], ndim: int) -> None:
        self.ndim = ndim = checked_integer("ndim", ndim)
        sets = without_complements(listed_family(family, ndim), ndim)
        given = {split(modes, ndim): modes for modes in sets}
        links = _links(given, ndim)
        self.family: Family = (*given.values(), *(side for side in links if side not in given))
        self.edges: tuple[Edge, ...] = tuple(
            links[modes] if modes in links else links[split(modes, ndim)][::-1]
            for modes in self.family
        )
        around: list[list[int]] = [[] for _ in range(len(links) + 1)]
        for vertex, other in self.edges:
            around[vertex].append(other)
            around[other].append(vertex)
        self.neighbors = tuple(tuple(sorted(others)) for others in around)
        self._hash = hash((ndim, self.neighbors))

    def feasible_ranks(self, shape: Sequence[int], ranks: RankSpec) -> dict[Modes, int]:
        """Return the largest ranks up to `ranks` that some tensor of this shape has.

        Parameters
        ----------
        shape : sequence of int
            The mode sizes.
        ranks : int, sequence of int or mapping
            One rank for all edges, or one for each set of `family`.

        Returns
        -------
        dict
            The rank of each set; equal to `ranks` exactly if those are feasible.
        """
        sizes = self._vertex_sizes(shape)
        values = checked_ranks("ranks", ranks, self.family, self.ndim)
        changed = True
        while changed:
            changed = False
            for size, around in zip(sizes, self._edges_around(), strict=True):
                entries = size * math.prod(values[edge] for edge in around)
                # Only the largest rank at a vertex can exceed the product of the rest.
                largest = max(around, key=values.__getitem__)
                if values[largest] ** 2 > entries:
                    values[largest], changed = entries // values[largest], True
        return dict(zip(self.family, values, strict=True))

    def dimension(self, shape: Sequence[int], ranks: RankSpec) -> int:
        """Return the degrees of freedom of tensors with at most these ranks.

        Parameters
        ----------
        shape, ranks
            As for `feasible_ranks`.

        Returns
        -------
        int
            The dimension of the variety: the entries of all cores, less a squared rank an edge.
        """
        values = list(self.feasible_ranks(shape, ranks).values())
        entries = sum(
            size * math.prod(values[edge] for edge in around)
            for size, around in zip(self._vertex_sizes(shape), self._edges_around(), strict=True)
        )
        return entries - sum(rank**2 for rank in values)

    def _vertex_sizes(self, shape: Sequence[int]) -> list[int]:
        sizes = checked_shape(shape)
        if len(sizes) != self.ndim:
            raise ValueError(f"shape {sizes} has {len(sizes)} modes, but the tree has {self.ndim}")
        return [*sizes, *[1] * (len(self.neighbors) - self.ndim)]

    def _edges_around(self) -> list[list[int]]:
        around: list[list[int]] = [[] for _ in self.neighbors]
        for position, edge in enumerate(self.edges):
            for vertex in edge:
                around[vertex].append(position)
        return around

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Tree):
            return NotImplemented
        return (self.ndim, self.neighbors) == (other.ndim, other.neighbors)

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        return f"Tree({list(self.family)}, ndim={self.ndim})"


def as_tree(family: str | Tree | Iterable[Iterable[int]], ndim: int) -> Tree:
    """Return the tree that a user's `family` stands for."""
    if not isinstance(family, Tree):
        return Tree(family, ndim)
    if family.ndim != ndim:
        raise ValueError(f"family is a tree of {family.ndim} modes, but the tensor has {ndim}")
    return family


def _links(given: dict[Modes, Modes], ndim: int) -> dict[Modes, Edge]:
    """Return the edge of each side without the last mode, numbered whatever the sets' order."""
    links: dict[Modes, Edge] = {}
    largest: list[Modes] = [(mode,) for mode in range(ndim)]  # the largest set yet of each mode
    vertex_of: dict[Modes, int] = {}
    inner = ndim
    for side in (*sorted(given, key=lambda modes: (len(modes), modes)), tuple(range(ndim))):
        parts = sorted({largest[mode] for mode in side})
        if sum(map(len, parts)) > len(side):
            other = next(part for part in parts if not set(part) <= set(side))
            raise ValueError(
                option("family")
                + f" is not hierarchical: {given[other]} and {given[side]} cut across each "
                "other, so no tree has both; drop one, or use " + option("method", "irls")
            )
        loose = [part for part in parts if part not in vertex_of]
        if loose:
            vertex = loose[-1][0]
            parts.remove(loose[-1])
        else:
            vertex, inner = inner, inner + 1
        for part in parts:
            links[part] = vertex_of.get(part, part[0]), vertex
        vertex_of[side] = vertex
        for mode in side:
            largest[mode] = side
    return links
