"""One table of sales, wide and long."""

import numpy as np
import pandas as pd

DAYS = pd.date_range("2024-01-10", periods=14, name="day")


WIDE = pd.DataFrame(np.outer(10 + np.arange(14), [2.0, 3, 5, 7]), DAYS, list("NSEW"))


GAPPY = WIDE.mask(np.arange(56).reshape(14, 4) % 5 == 1)


LONG = (
    pd.concat({"tea": WIDE, "rye": 2 * WIDE}, names=["item"])
    .rename_axis(columns="shop")
    .stack()
    .rename("units")
    .reset_index()
)
