"""A table of sales by region, product and month, from some cells and its published totals."""

import numpy as np

import lintree as lt
from lintree import compose, gallery

rng = np.random.default_rng(0)
shape = (20, 15, 12)
table = np.einsum("ir,jr,kr->ijk", *(rng.gamma(2, size=(n, 4)) for n in shape))

cells = gallery.sampling(shape, 150, seed=rng)
totals = [compose.marginals(shape, over=mode) for mode in range(3)]

for name, operator in [
    ("cells alone", cells),
    ("with the totals", compose.stack([cells, *totals])),
]:
    result = lt.recover(operator, operator.measure(table))
    error = np.linalg.norm(result.tensor.to_dense() - table) / np.linalg.norm(table)
    print(f"{name}: {result.status.value}, error {error:.1e}")
