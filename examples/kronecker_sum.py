"""
An instrument in tensor-train form
==================================

A field on a grid of ``16**8`` points is seen only through a differential operator, at 6000 points
and with noise. The operator is a Kronecker sum, so it has TT rank 2, and neither it nor the field
is ever formed.
"""

import matplotlib.pyplot as plt
import numpy as np

import lintree as lt
from lintree import convert, gallery

MODES, SIZE = 8, 16
grid, rng = np.linspace(0, 1, SIZE), np.random.default_rng(0)


def smooth_product():
    waves = 1 + 0.4 * np.sin(rng.uniform(1, 6, (MODES, 1)) * grid + rng.uniform(0, 6, (MODES, 1)))
    return convert.from_teneva(waves[:, None, :, None])


field = smooth_product() + smooth_product() + smooth_product()

second = 2 * np.eye(SIZE) - np.eye(SIZE, k=1) - np.eye(SIZE, k=-1)
helmholtz = lt.TreeOperator.kronsum([second + np.eye(SIZE) / MODES] * MODES, field.tree)
instrument = gallery.sampling(field.shape, 6000) @ helmholtz
readings = instrument.measure(field)
readings += 1e-3 * readings.std() * rng.normal(size=len(readings))

result = lt.recover(instrument, readings)
print(result)
print(f"error of the field: {(result.tensor - field).norm() / field.norm():.1e}")
print(f"its largest entry is at {result.tensor.argmax()}, the true one's at {field.argmax()}")

figure, panels = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
shown = {
    "the field": field,
    "what the instrument samples": helmholtz @ field,
    "recovered": result.tensor,
}
for axes, (title, tensor) in zip(panels, shown.items(), strict=True):
    figure.colorbar(axes.imshow(tensor.mean(axis=range(2, MODES)).to_dense()))
    axes.set(title=title, xlabel="mode 1", ylabel="mode 0")
figure.suptitle("Means over the other six modes")
plt.show()
