"""
Deblurring
==========

A photograph is blurred over 5 x 5 pixels and has a little noise. The operator is PyLops', whose
``dims`` tell the shape. The photograph is from scikit-image.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
import skimage.data
from comparison import show, total_variation

import lintree as lt

photo = skimage.data.rocket()[120:408:3, 180:468:3] / 255
blur = pylops.Smoothing2D((5, 5), photo.shape, axes=(0, 1))
seen = blur @ photo + 0.002 * np.random.default_rng(0).normal(size=photo.shape)

result = lt.recover(blur, seen)

fits = {"tuned total variation": total_variation(blur, seen, photo, 1.6e-4)}
show({"the data": seen}, fits | {"lintree": result.tensor.to_dense()}, photo)
plt.show()
