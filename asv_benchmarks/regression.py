"""Regression on 2000 random points of the borehole function, beside scikit-learn's own."""

import time
import warnings

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from lintree import gallery
from lintree.sklearn import TreeRegressor

from .problems import QUICK, relative, sizes


class TunedProcess(GaussianProcessRegressor):
    """Its length scales are optimised on 400 points; on all, that takes minutes."""

    def fit(self, X, y):
        tuned = GaussianProcessRegressor(self.kernel, alpha=self.alpha, normalize_y=True)
        self.set_params(kernel=tuned.fit(X[:400], y[:400]).kernel_, optimizer=None)
        return super().fit(X, y)


KERNEL = ConstantKernel(10.0) * RBF([5.0] * 8)
MODELS = {
    "TreeRegressor": TreeRegressor(**({"degree": 2, "max_iter": 2} if QUICK else {})),
    "Gaussian process": make_pipeline(
        StandardScaler(), TunedProcess(KERNEL, alpha=1e-8, normalize_y=True)
    ),
    "gradient boosting": HistGradientBoostingRegressor(max_iter=1000, max_depth=3, random_state=0),
}


class Borehole:
    params = (sizes(*MODELS), ["seconds", "error"])
    param_names = ("model", "figure")

    def setup_cache(self):
        warnings.simplefilter("ignore")
        points = np.random.default_rng(0).uniform(
            *np.transpose(gallery.borehole.bounds), (22_000, 8)
        )
        y, figures = gallery.borehole(points), {}
        for name in self.params[0]:
            began = time.perf_counter()
            model = MODELS[name].fit(points[:2000], y[:2000])
            figures[name, "seconds"] = time.perf_counter() - began
            figures[name, "error"] = relative(model.predict(points[2000:]), y[2000:])
        return figures

    def track_figure(self, figures, model, figure):
        return figures[model, figure]
