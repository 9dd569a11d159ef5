import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

import lintree as lt

SHAPE, Y = (2, 3, 2, 2), np.array([1.0, 2.0])
MATRIX = np.arange(48.0).reshape(2, 24)
SAMPLES = lt.Sampling(SHAPE, [[0, 0, 0, 0], [1, 2, 1, 1]])
HUGE = lt.Sampling((10,) * 24, np.outer(range(10), [1] * 24))


def outside(matvec=MATRIX.dot, rmatvec=MATRIX.T.dot):
    return LinearOperator(MATRIX.shape, matvec, rmatvec, dtype=float)


@pytest.mark.parametrize(
    ("operator", "y", "options", "message"),
    [
        (SAMPLES, [1.0], {}, "y has shape .* 2 rows"),
        (SAMPLES, [np.nan, np.nan], {}, "all of y is NaN"),
        (SAMPLES, [1.0, np.inf], {}, r"y holds 1 infinite.*\[1\]"),
        (SAMPLES, np.ma.array(Y, mask=[1, 1]), {}, "masked"),
        (SAMPLES, Y, {"noise": -1}, "noise is negative"),
        (SAMPLES, Y, {"noise": [1, np.nan]}, "noise is negative or NaN"),
        (SAMPLES, Y, {"noise": []}, r"noise has shape \(0,\)"),
        (SAMPLES, Y, {"noise": [1, 2, 3]}, "noise has shape .* one for each"),
        (SAMPLES, Y, {"noise": 1j}, "noise is complex"),
        (SAMPLES, Y, {"noise": np.inf}, "noise is infinite for every"),
        (SAMPLES, Y, {"limits": "auto"}, "limits must be None or"),
        (SAMPLES, Y, {"limits": (1, 0)}, "limits is"),
        (SAMPLES, Y, {"limits": (0, 1), "max_rank": 1}, "limits needs validation"),
        (HUGE, np.ones(10), {"limits": (0, 1)}, "limits needs validation"),
        (np.sum, Y, {"shape": SHAPE}, "with its adjoint"),
        ((np.sum, np.sum), Y, {}, "shape is missing"),
        ((np.ravel, np.sum), np.ones(24), {"shape": SHAPE}, r"returns the shape \(\)"),
        ((np.copy, np.copy), np.ones((6, 4)), {"shape": (4, 6)}, r"measures the shape \(4, 6\)"),
        (SAMPLES, ["1", "2"], {}, "y has dtype"),
        (lt.Sampling(SHAPE, np.empty((0, 4), int)), [], {}, "no observations"),
        (SAMPLES, Y, {"shape": (6, 4)}, "leave shape out"),
        (MATRIX, Y, {}, "shape is missing"),
        (MATRIX, Y, {"shape": (5, 5)}, "25 entries.*24 columns"),
        (MATRIX, Y, {"shape": (24,)}, "at least two modes"),
        (MATRIX, Y, {"shape": (6.0, 4)}, "shape must be an integer"),
        (MATRIX * 0, Y, {"shape": SHAPE}, "rows of operator have the norm 0"),
        (MATRIX.reshape(2, 6, 4), Y, {"shape": (6, 4)}, "reshape it"),
        (scipy.sparse.csr_array(MATRIX * np.nan), Y, {"shape": SHAPE}, "operator holds"),
        (outside(rmatvec=None), Y, {"shape": SHAPE}, "no adjoint"),
        (
            outside(rmatvec=lambda y: y[::-1] * [1, -1] @ MATRIX),
            Y,
            {"shape": SHAPE},
            "not the adjoint",
        ),
        (SAMPLES, Y, {"family": "all", "method": "airls"}, "not hierarchical.*method='irls'"),
        (SAMPLES, Y, {"family": lt.Tree("tt", 3)}, "tree of 3 modes"),
        (SAMPLES, Y, {"method": "newton"}, "method='newton' is unknown"),
        (SAMPLES, Y, {"method": "als"}, "pass rank"),
        (SAMPLES, Y, {"rank": 2, "max_rank": 3}, "pass only one"),
        (SAMPLES, Y, {"rank": 0}, "rank must be at least 1"),
        (SAMPLES, Y, {"max_rank": [2, 2]}, "max_rank has 2 entries"),
        (SAMPLES, Y, {"rank": {(0,): 2}}, "give it the keys"),
        (SAMPLES, Y, {"validation": 1}, "validation"),
        (SAMPLES, Y, {"validation": "some"}, "validation"),
        (SAMPLES, Y, {"max_iter": 0}, "max_iter"),
        (SAMPLES, Y, {"callback": 3}, "callback"),
        (SAMPLES, Y, {"seed": -1}, "seed"),
        (SAMPLES, Y, {"start": 1.0}, "start must be"),
        (SAMPLES, Y, {"start": np.ones(3)}, "start has shape"),
        (HUGE, np.ones(10), {"method": "irls"}, "GiB.*method='airls'"),
        (HUGE, np.ones(10), {"family": "tucker"}, "GiB.*'ht'"),
    ],
)
def test_recover(operator, y, options, message):
    with pytest.raises((TypeError, ValueError, MemoryError), match=message):
        lt.recover(operator, y, **options)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: lt.Sampling((2, 3), [[0, 3]]), r"indices\[0, 1\] is 3, outside 0 to 2"),
        (lambda: lt.Sampling((2, 3), [[-1, 0]]), "0-based"),
        (lambda: lt.Sampling((2, 3), [[0.5, 0]]), "not a whole number"),
        (lambda: lt.Sampling((2, 3), [[np.nan, 0]]), "not a whole number"),
        (lambda: lt.Sampling((2, 3), [[np.inf, 0]]), "outside"),
        (lambda: lt.Sampling((2, 3), [[0, 1, 1], [0, 1, 2]]), r"\(count, 2\)"),
        (lambda: lt.Sampling((2, 3), (np.array([0, 0]), np.array([1, 1]))), "column_stack"),
        (lambda: lt.Sampling((2, 3), [[True, False]]), "pass integers"),
        (lambda: lt.Sampling((2, 0), [[0, 0]]), "at least 1"),
        (lambda: lt.RankOne([np.ones((2, 3)), np.ones((3, 3))]), "same count"),
        (lambda: lt.RankOne([np.ones((2, 3))]), "two modes"),
        (
            lambda: lt.TreeRows(lt.Tree("tt", 2), [np.ones((n, 3, 2)) for n in (2, 3)]),
            "same number",
        ),
        (lambda: SAMPLES.measure(np.ones((3, 2, 2, 2))), "operator measures"),
        (lambda: lt.IRLS(decline=0.8), "divisor"),
        (lambda: lt.IRLS(p=2), "p must be"),
        (lambda: lt.IRLS(sides="left"), "sides must be"),
        (lambda: lt.IRLS(subspaces=np.eye), "relaxed form"),
        (lambda: lt.AIRLS(bounds=(3, 1)), "upper of bounds"),
        (lambda: lt.AIRLS(path_length=0), "path_length"),
    ],
)
def test_constructors(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
