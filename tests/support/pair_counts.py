"""What the tests of estimates from pairs share: the data sets, and every pair listed."""

from pathlib import Path

import numpy as np
import pandas as pd


def data_set(name):
    return pd.read_csv(Path(__file__).parents[2] / "examples" / "data" / f"{name}.csv")


def is_ahead(values, seen, margin=0):
    """Whether row i is known to be ahead of row j."""
    gap, seen = values[:, None] - values, np.asarray(seen, bool)
    return seen & ((gap > margin) | ((gap == margin) & ~seen[:, None]))


def sandwich(influences, labels):
    """The covariance of a total over units drawn with replacement. A column is an estimate."""
    totals = pd.DataFrame(influences).groupby(np.asarray(labels)).sum().to_numpy()
    return len(totals) * np.cov(totals.T)
