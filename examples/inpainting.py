"""
A photograph from a tenth of its values
=======================================

Low rank alone restores a photograph poorly. By default, ``complete`` also finds that neighbouring
pixels resemble each other. The photograph is scikit-image's ``chelsea``, at a quarter of its size.
"""

import matplotlib.pyplot as plt
import numpy as np
import skimage.data

import lintree as lt

photograph = skimage.data.chelsea()[::4, ::4]
observed = np.random.default_rng(0).random(photograph.shape) < 0.1

pictures = {"10% of the values": photograph * observed}
for title, smooth in [("low rank alone", False), ("by default", ())]:
    filled = lt.complete(photograph, observed=observed, smooth=smooth).filled
    rmse = np.sqrt(np.mean((filled - photograph)[~observed] ** 2))
    print(f"{title}: RMSE {rmse:.2f}")
    pictures[f"{title}: RMSE {rmse:.1f}"] = filled

figure, panels = plt.subplots(1, 3, figsize=(11, 2.8), layout="constrained")
for axes, (title, picture) in zip(panels, pictures.items(), strict=True):
    axes.imshow(np.clip(picture / 255, 0, 1))
    axes.set_title(title)
    axes.set_axis_off()
plt.show()
