"""What the examples share: total variation at its best, and pictures side by side."""

import matplotlib.pyplot as plt
import numpy as np


def error(found, truth):
    return np.linalg.norm(found.ravel() - truth.ravel()) / np.linalg.norm(truth)


def total_variation(operator, y, truth, strength, axes=(0, 1), steps=300):
    """Isotropic total variation by a primal-dual method; other axes share their edges.

    The examples pass the `strength` that the truth prefers, to a factor of two.
    """
    y, others = y.ravel(), [1 + k for k in range(truth.ndim) if k not in axes]
    x = np.random.default_rng(0).random(truth.size)
    for _ in range(20):
        x = operator.rmatvec(operator.matvec(x / np.linalg.norm(x)))
    gain, length = np.linalg.norm(x) ** 0.5, 2 * len(axes) ** 0.5
    bound = strength * length * np.linalg.norm(truth) / truth.size**0.5
    x = ahead = np.zeros(truth.shape, y.dtype)
    misses, slopes = 0 * y, np.zeros((len(axes), *truth.shape), y.dtype)
    # The weaker the penalty, the smaller the dual variables, and the longer the step in x.
    step = 0.7 / (30 * strength) ** 0.5
    for _ in range(steps):
        misses = (step * misses + (operator.matvec(ahead.ravel()) - y) / (2 * gain)) / (step + 0.5)
        for slope, axis in zip(slopes, axes, strict=True):
            slope.swapaxes(0, axis)[:-1] += np.diff(ahead.swapaxes(0, axis), axis=0) / (
                2 * step * length
            )
        sizes = np.sqrt(np.sum(abs(slopes) ** 2, (0, *others), keepdims=True))
        slopes /= np.maximum(1, sizes / bound)
        move = operator.rmatvec(misses).reshape(truth.shape) / gain
        move -= (
            sum(np.diff(s, axis=k, prepend=0) for s, k in zip(slopes, axes, strict=True)) / length
        )
        x, ahead = x - step * move, x - 2 * step * move
    return x


def show(data, fits, truth, view=np.asarray, **style):
    """Print each fit's relative error; draw the data, the fits and the truth through a `view`."""
    pictures = dict(data)
    for name, fit in fits.items():
        print(f"{name}: error {error(fit, truth):.3f}")
        pictures[f"{name}\nerror {error(fit, truth):.3f}"] = view(fit)
    pictures["truth"] = shown = view(truth)
    style = {"cmap": "gray", "vmin": shown.min(), "vmax": shown.max()} | style
    size = 2.6 * len(pictures), 3.1
    figure, panels = plt.subplots(1, len(pictures), figsize=size, layout="constrained")
    for axes, (title, picture) in zip(panels, pictures.items(), strict=True):
        own = {"vmin": None, "vmax": None} if title in data else {}
        axes.imshow(picture.clip(0, 1) if picture.ndim == 3 else picture, **style | own)
        axes.set_title(title, fontsize="medium")
        axes.set_axis_off()
    return figure
