"""
A video from one snapshot
=========================

A camera puts a random mask on each of eight frames, and sums them into one picture. Here it pans
over a photograph from scikit-image. The operator is a pair of functions.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
import skimage.data
from comparison import show, total_variation

import lintree as lt

photo = skimage.data.chelsea().mean(axis=2)[::3, ::3] / 255
video = np.stack([photo[20:68, 40 + t : 88 + t] for t in range(8)], axis=2)
masks = np.random.default_rng(0).random(video.shape) < 0.5


def forward(frames):
    return np.sum(masks * frames, axis=2)


def adjoint(picture):
    return masks * picture[..., None]


snapshot = forward(video)
result = lt.recover((forward, adjoint), snapshot, shape=video.shape)

camera = pylops.Sum(video.shape, axis=2) @ pylops.Diagonal(1.0 * masks)
fits = {"tuned total variation": total_variation(camera, snapshot, video, 2.5e-3, (0, 1, 2))}
fits["lintree"] = result.tensor.to_dense()
show({"the snapshot": snapshot}, fits, video, lambda frames: frames[..., 4])
plt.show()
