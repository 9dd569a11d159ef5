"""
A table from its totals and a few cells
=======================================

Sales by region, product and month: 150 of the 3600 cells are known, and so are the totals over
each mode. The cells alone give a rough picture. With the totals the table is exact.
"""

import matplotlib.pyplot as plt
import numpy as np

import lintree as lt
from lintree import compose, gallery

rng = np.random.default_rng(0)
shape = (20, 15, 12)
table = np.einsum("ir,jr,kr->ijk", *(rng.gamma(2, size=(n, 4)) for n in shape))

cells = gallery.sampling(shape, 150, seed=rng)
totals = [compose.marginals(shape, over=mode) for mode in range(3)]

january = {"truth": table[..., 0]}
for name, operator in [
    ("cells alone", cells),
    ("with the totals", compose.stack([cells, *totals])),
]:
    result = lt.recover(operator, operator.measure(table))
    found = result.tensor.to_dense()
    error = np.linalg.norm(found - table) / np.linalg.norm(table)
    print(f"{name}: {result.status.value}, error {error:.1e}")
    january[name] = found[..., 0]

figure, panels = plt.subplots(1, 3, figsize=(8, 3.6), layout="constrained")
for axes, (title, sales) in zip(panels, january.items(), strict=True):
    axes.imshow(sales, vmin=0, vmax=january["truth"].max())
    axes.set(title=title, xlabel="product", ylabel="region", xticks=[], yticks=[])
plt.show()
