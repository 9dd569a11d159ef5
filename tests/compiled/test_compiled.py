import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import outer_rows
from threadpoolctl import threadpool_info, threadpool_limits

from lintree.compiled import products, slices
from lintree.compiled.threads import borrowed_cores, over_rows
from lintree.operators.local.maps import ProductMap

# Ragged tiles, a partial last block, and enough rows for two threads.
SIZES = pytest.mark.parametrize("sizes", [(1,), (5,), (3, 7), (5, 3, 7), (2, 1, 3, 2)])
ROWS = pytest.mark.parametrize("rows", [1, 241, 30_001])


def draw(rng, sizes, rows):
    factors = [rng.standard_normal((size, rows)) for size in sizes]
    return factors, outer_rows([factor.T for factor in factors])


@SIZES
@ROWS
def test_dense_loops_match_einsum(rng, sizes, rows):
    factors, matrix = draw(rng, sizes, rows)
    core, values = rng.standard_normal((matrix.shape[1], 3)), rng.standard_normal(rows)
    assert_allclose(
        products.contract(factors, core), np.einsum("li,ik->kl", matrix, core), atol=1e-11
    )
    total = values + np.einsum("li,i->l", matrix, core[:, 0])
    assert_allclose(products.multiply(factors, core[:, 0], values.copy(), False), total, atol=1e-11)
    for given, expected in [(None, values), (core[:, 0], total)]:
        adjoint = products.multiply(factors, given, values.copy(), True)
        assert_allclose(adjoint, np.einsum("li,l->i", matrix, expected), atol=1e-8)


@SIZES
@ROWS
def test_sliced_loops_match_einsum(rng, sizes, rows):
    factors, matrix = draw(rng, sizes, rows)
    index, core = rng.integers(0, 4, rows), rng.standard_normal((4, matrix.shape[1], 3))
    values, units = rng.standard_normal(rows), np.eye(4)[index]
    message = np.einsum("li,lik->kl", matrix, core[index])
    assert_allclose(slices.contract(index, factors, core), message, atol=1e-11)
    total = values + message[0]
    forward = slices.multiply(index, 4, factors, core[..., 0], values.copy(), False)
    assert_allclose(forward, total, atol=1e-11)
    for given, expected in [(None, values), (core[..., 0], total)]:
        adjoint = slices.multiply(index, 4, factors, given, values.copy(), True)
        assert_allclose(
            adjoint, np.einsum("ls,li,l->si", units, matrix, expected).ravel(), atol=1e-8
        )
    grams = [matrix[index == s].T @ matrix[index == s] for s in range(4)]
    assert_allclose(slices.gram(index, 4, factors), grams, atol=1e-8)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def parts():
    return over_rows(lambda start, stop: (start, stop), 1000, 10**6)


@pytest.mark.parametrize("threads", [1, 2])
def test_the_loops_take_the_blas_threads_and_give_them_back(threads):
    with threadpool_limits(threads):
        before = blas_threads()
        with borrowed_cores(), borrowed_cores():
            assert blas_threads() == {1}
            assert len(parts()) == min(before)
        with ThreadPoolExecutor(4) as pool:
            assert {len(pool.submit(parts).result()) for _ in range(8)} == before
        assert blas_threads() == before


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_pool_works_after_a_fork():
    with threadpool_limits(2):
        expected = parts()
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.apply_async(parts).get(timeout=60) == expected


def test_import_compiles_nothing_and_needs_no_extra():
    code = """
import sys, lintree
from lintree.compiled import products, slices
assert not products._multiply.signatures and not slices._gram.signatures
assert not {"matplotlib", "pandas", "xarray", "sklearn", "distributed"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("sizes", [(2, 3, 4), (3, 1, 2, 3)])
def test_the_gram_matrix_from_triangles(rng, sizes):
    factors, matrix = draw(rng, sizes, 9000)
    assert_allclose(ProductMap(factors).gram()[0], matrix.T @ matrix, atol=1e-8)
