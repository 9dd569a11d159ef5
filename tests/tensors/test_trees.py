import numpy as np
import pytest
from references import complement, contract, embedding, matricize, random_network, random_tree

import lintree as lt
from lintree.tensors.formats import gaussian_cores


def test_named_families():
    assert lt.Tree("tt", 4).family == ((0,), (0, 1), (0, 1, 2))
    assert lt.Tree("tt", 4).neighbors == ((1,), (0, 2), (1, 3), (2,))
    assert lt.Tree("tucker", 3).neighbors == ((3,), (3,), (3,), (0, 1, 2))
    assert set(lt.Tree("ht", 5).family) == {(0,), (1,), (2,), (3,), (4,), (0, 1), (3, 4)}
    assert lt.Tree("ht", 2) == lt.Tree("tt", 2) == lt.Tree("tucker", 2)


@pytest.mark.parametrize(
    ("family", "shape", "rank", "expected"),
    [("ht", (5,) * 4, 3, 69), ("tucker", (5,) * 4, 3, 105), ("ht", (20,) * 8, 5, 1225)],
)
def test_dimensions_in_the_paper(family, shape, rank, expected):
    assert lt.Tree(family, len(shape)).dimension(shape, rank) == expected


def test_each_edge_cuts_off_its_set(many_rngs):
    tree = random_tree(many_rngs, 9)
    for modes, (vertex, other) in zip(tree.family, tree.edges, strict=True):
        side = [vertex]
        for v in side:
            side += [w for w in tree.neighbors[v] if w != other and w not in side]
        assert tuple(sorted(v for v in side if v < 9)) == modes


def test_family_to_tree_and_back_in_any_order_and_on_any_side(many_rngs):
    tree = random_tree(many_rngs, 8)
    family = [complement(m, 8) if many_rngs.random() < 0.5 else m for m in tree.family[::-1]]
    assert lt.Tree(family, 8) == tree
    assert lt.Tree(family, 8).family == tuple(family)


def test_feasible_ranks_are_those_of_a_generic_network(many_rngs):
    tree = random_tree(many_rngs)
    shape, ranks = many_rngs.integers(1, 4, tree.ndim), many_rngs.integers(1, 7, len(tree.edges))
    x = contract(tree, gaussian_cores(tree, shape, ranks, many_rngs))
    actual = {modes: np.linalg.matrix_rank(matricize(x, modes)) for modes in tree.family}
    assert tree.feasible_ranks(shape, ranks) == actual


def test_dimension_is_the_rank_of_the_jacobian(many_rngs):
    tensor = random_network(many_rngs)
    jacobian = np.hstack(
        [embedding(tensor.tree, tensor.cores, v) for v in range(len(tensor.cores))]
    )
    assert tensor.tree.dimension(tensor.shape, tensor.ranks) == np.linalg.matrix_rank(jacobian)


@pytest.mark.parametrize(
    ("family", "message"),
    [
        ([(0, 1), (1, 2)], r"\(0, 1\) and \(1, 2\) cut across"),
        ("all", "not hierarchical"),
        ("cp", "unknown"),
        ([], "empty"),
        ([(0, 0)], "each once"),
        ([(4,)], "modes 0 to 3"),
        ([(0, 1, 2, 3)], "not all"),
        ([0, 1], r"write \(0,\)"),
        ([(0.5,)], "integer"),
    ],
)
def test_bad_families(family, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lt.Tree(family, 4)
