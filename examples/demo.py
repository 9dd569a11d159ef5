"""What ``make demo`` runs: undo the shake in a portrait from matplotlib's sample data."""

import matplotlib.cbook
import matplotlib.pyplot as plt
import numpy as np
import scipy.ndimage
from comparison import show

import lintree as lt

portrait = plt.imread(matplotlib.cbook.get_sample_data("grace_hopper.jpg", asfileobj=False))
portrait = portrait[40:424, 64:448].reshape(96, 4, 96, 4, 3).mean(axis=(1, 3)) / 255


def shake(picture):
    """A diagonal smear, which is its own adjoint."""
    return scipy.ndimage.convolve(picture, np.eye(9)[..., None] / 9, mode="constant")


seen = shake(portrait) + 0.003 * np.random.default_rng(0).normal(size=portrait.shape)
result = lt.recover((shake, shake), seen, shape=seen.shape, progress=True)
print(result.message)

fits = {"shaken": seen, "lintree": result.tensor.to_dense()}
show({}, fits, portrait).savefig("demo.png")
print("The picture is in demo.png.")
