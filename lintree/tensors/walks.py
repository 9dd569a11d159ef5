"""Orders in which to visit a tree. None recurses, so long trains are no problem."""

import functools
from collections.abc import Callable
from typing import TypeVar

from lintree.tensors.tree import Edge, Tree

Message = TypeVar("Message")


@functools.lru_cache(maxsize=256)
def tour(tree: Tree, root: int) -> tuple[tuple[int, int, bool], ...]:
    """Walk depth first along each edge and back: (from, to, whether away from the root)."""
    steps = []
    pending = [(root, child, True) for child in reversed(tree.neighbors[root])]
    while pending:
        steps.append(pending.pop())
        parent, vertex, down = steps[-1]
        if down:
            pending.append((vertex, parent, False))
            children = [child for child in tree.neighbors[vertex] if child != parent]
            pending += [(vertex, child, True) for child in reversed(children)]
    return tuple(steps)


def descent(tree: Tree, root: int) -> list[Edge]:
    """Return each edge as (parent, child), parents first."""
    return [(parent, child) for parent, child, down in tour(tree, root) if down]


def ascent(tree: Tree, root: int) -> list[Edge]:
    """Return each edge as (child, parent), children first."""
    return [(child, parent) for child, parent, down in tour(tree, root) if not down]


def hub(tree: Tree) -> int:
    """Return a vertex with the most neighbours, the last if several have."""
    return max(reversed(range(len(tree.neighbors))), key=lambda v: len(tree.neighbors[v]))


def gather(tree: Tree, send: Callable[[int, int | None, dict[int, Message]], Message]) -> Message:
    """Pass ``send(vertex, towards, incoming)`` from the leaves to the hub, which sends to None."""
    root = hub(tree)
    messages: dict[int, Message] = {}
    for vertex, towards in (*ascent(tree, root), (root, None)):
        incoming = {v: messages.pop(v) for v in tree.neighbors[vertex] if v != towards}
        messages[vertex] = send(vertex, towards, incoming)
    return messages[root]
