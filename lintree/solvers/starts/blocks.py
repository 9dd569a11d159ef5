"""The start for samples that hold a nearly complete block around each mode of a train.

Local Pauli strings do, and the counts of short words. Sweeps from a constant fit those too, but on
the way they gather large terms that no sample sees. Linear inversion of the blocks does not
(Baumgratz, Gross, Cramer and Plenio, Phys. Rev. Lett. 111, 2013).
"""

import numpy as np

from lintree.problem.problem import Problem
from lintree.tensors.cores import along, axis_to, svd
from lintree.tensors.indexing import words_of
from lintree.tensors.skeleton import block_at, combined, side_masks
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

# An edge's block has between so many rows, and ends where their frequency drops by this factor.
_SMALLEST, _LARGEST, _DROP = 8, 64, 1.5
# This share of each block must be known. The rest is filled from the start itself, so often.
_COMPLETE, _FILLS = 0.8, 12
# Singular values above this multiple of their median are no noise.
_ABOVE_THE_NOISE, _ROUNDING = 2.1, 1e-10


def inverted_blocks(problem: Problem) -> TreeTensor | None:
    """Return the start, if the samples are of that kind."""
    rows, shape, train = problem.rows.sample, problem.shape, Tree("tt", len(problem.shape))
    if not rows.sampled or rows.fill_an_array or train.ndim < 3:
        return None
    masks = side_masks(train)
    counts = _by_frequency(rows.entries * masks[train.edges[train.ndim // 2 - 1]])[1]
    sizes = np.flatnonzero(counts[:-1] > _DROP * counts[1:]) + 1
    if not len(sizes := sizes[(sizes >= _SMALLEST) & (counts[sizes - 1] >= _COMPLETE * sizes)]):
        return None
    known = dict(zip(words_of(rows.entries).tolist(), rows.y.tolist(), strict=True))
    ranked = {edge: _by_frequency(rows.entries * mask)[0] for edge, mask in masks.items()}
    for size in sizes[::-1]:
        sides = {edge: parts[:size] for edge, parts in ranked.items()}
        blocks = [block_at(train, shape, sides, vertex) for vertex in range(train.ndim)]
        blocks += [combined(sides[edge], sides[edge[::-1]]) for edge in train.edges]
        values = [_looked_up(known, block) for block in blocks]
        if min(np.isfinite(each).mean() for each in values) >= _COMPLETE:
            start = _inverted_with_gaps(train, blocks, values).on_tree(problem.tree)
            return problem.network(problem.units.amplified(start, -1), problem.model.caps)
    return None


def _by_frequency(parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the commonest of some positions, and their counts."""
    _, first, counts = np.unique(words_of(parts), return_index=True, return_counts=True)
    order = np.argsort(-counts, kind="stable")[: _LARGEST + 1]
    return parts[first[order]], counts[order]


def _looked_up(known: dict[int, complex], block: np.ndarray) -> np.ndarray:
    words = words_of(block.reshape(-1, block.shape[-1])).tolist()
    return np.reshape([known.get(word, np.nan) for word in words], block.shape[:-1])


def _inverted_with_gaps(
    train: Tree, blocks: list[np.ndarray], values: list[np.ndarray]
) -> TreeTensor:
    gaps, values = [np.isnan(each) for each in values], [np.nan_to_num(each) for each in values]
    wanted = np.vstack([block[gap] for block, gap in zip(blocks, gaps, strict=True)])
    ends = np.cumsum([gap.sum() for gap in gaps])[:-1]
    for _ in range(_FILLS * bool(len(wanted))):
        fills = np.split(_inverted(train, values).at(wanted), ends)
        for each, gap, fill in zip(values, gaps, fills, strict=True):
            each[gap] = fill
    return _inverted(train, values)


def _inverted(train: Tree, values: list[np.ndarray]) -> TreeTensor:
    """Join the vertices' blocks, which come first, by the pseudo-inverses of the edges'."""
    cores, factored = values[: train.ndim], [svd(each) for each in values[train.ndim :]]
    # Noise has singular values up to a multiple of this, and a median of about half of that.
    reach = [np.sqrt(each.shape).sum() for each in values[train.ndim :]]
    pooled = np.concatenate([sizes / r for (_, sizes, _), r in zip(factored, reach, strict=True)])
    cuts = np.multiply(reach, max(_ABOVE_THE_NOISE * np.median(pooled), _ROUNDING * pooled.max()))
    for (vertex, other), (left, sizes, right), cut in zip(train.edges, factored, cuts, strict=True):
        rank = max(np.count_nonzero(sizes > cut), 1)
        inverse = right[:rank].conj() / np.maximum(sizes[:rank, None], cut)
        cores[vertex] = along(inverse, cores[vertex], axis_to(train, vertex, other))
        cores[other] = along(left[:, :rank].conj().T, cores[other], axis_to(train, other, vertex))
    return TreeTensor(train, cores)
