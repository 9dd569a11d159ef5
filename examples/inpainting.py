"""Restore a photograph from a tenth of its values, without and with the order of its pixels.

Usage: python inpainting.py [STRIDE]. A stride above 1 shrinks the photograph, for a quick run.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import skimage.data

import lintree as lt

stride = int(sys.argv[1]) if len(sys.argv) > 1 else 1
photograph = skimage.data.chelsea()[::stride, ::stride]
observed = np.random.default_rng(0).random(photograph.shape) < 0.1

pictures = {"10% of the values": photograph * observed}
for title, smooth in [("low rank alone", False), ("with windows", ())]:
    filled = lt.complete(photograph, observed=observed, smooth=smooth).filled
    rmse = np.sqrt(np.mean((filled - photograph)[~observed] ** 2))
    print(f"{title}: RMSE {rmse:.2f}")
    pictures[f"{title}: RMSE {rmse:.1f}"] = filled

figure, panels = plt.subplots(1, 3, figsize=(11, 2.8), layout="constrained")
for axes, (title, picture) in zip(panels, pictures.items(), strict=True):
    axes.imshow(np.clip(picture / 255, 0, 1))
    axes.set_title(title)
    axes.set_axis_off()
figure.savefig("inpainting.jpg", dpi=100)
