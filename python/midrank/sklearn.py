"""A rank transform for scikit-learn's pipelines. It needs scikit-learn 1.6 or later."""

from typing import Any, Literal, Self, TypeAlias

import numpy as np

from . import _core
from ._inputs import Sample, allocate, along, comparable, options, read
from ._inputs.arrays import is_masked
from ._inputs.sample import float64_holds_integers
from ._types import Array

try:
    from scipy.special import ndtr
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("midrank.sklearn needs scikit-learn 1.6 or later; install midrank[sklearn]") from error

__all__ = ["RankTransformer"]

Output: TypeAlias = Literal["uniform", "normal"]

# Rows that are turned into columns at a time, so that both stay in the cache.
_ROWS_A_COPY = 1024


class RankTransformer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Map each feature to its place among the training values, all of which are kept.

    With n training values, a value becomes (below + equal/2 + 1/2)/(n + 1). For a training value that
    is its mid-rank over n + 1, and it lies strictly between 0 and 1 outside the training range too.
    Missing values are left out in `fit`, and stay missing. So does all of a feature that had no values.

    Parameters
    ----------
    output : {"uniform", "normal"}
        That share, or its standard normal quantile.
    workers : int, optional
        The number of threads; all usable cores by default.

    Attributes
    ----------
    sorted_values_ : ndarray
        A row for each feature: its training values in order, with the missing ones last.
    n_samples_seen_ : ndarray
        For each feature, the number of its training values that are not missing.
    n_features_in_, feature_names_in_
        As for any scikit-learn estimator.

    References
    ----------
    Van der Waerden (1952), Indag. Math. 14, 453-458, for the normal scores.

    Examples
    --------
    >>> from midrank.sklearn import RankTransformer
    >>> fitted = RankTransformer().fit([[1], [2], [2], [5]])
    >>> fitted.transform([[-9], [2], [3], [9]]).ravel()
    array([0.1, 0.5, 0.7, 0.9])
    """

    def __init__(self, output: Output = "uniform", *, workers: int | None = None) -> None:
        self.output = output
        self.workers = workers

    def fit(self, X: Any, y: Any = None) -> Self:
        """Sort and keep each column of `X`, which is observations by features. `y` is ignored."""
        self._settings()
        values = self._read(X, reset=True)
        # As floats, integers can be compared with any later numbers without a pass over them.
        is_kept = values.dtype.kind == "f" or not float64_holds_integers(values)
        columns = np.empty(values.shape[::-1], values.dtype if is_kept else np.float64)
        for start in range(0, len(values), _ROWS_A_COPY):
            columns[:, start : start + _ROWS_A_COPY] = values[start : start + _ROWS_A_COPY].T
        columns.sort()
        self.sorted_values_ = columns
        self.n_samples_seen_ = len(values) - np.isnan(columns).sum(axis=1)
        return self

    def transform(self, X: Any) -> Any:
        """The float64 shares, or normal quantiles, of the values of `X`."""
        check_is_fitted(self)
        settings, values = self._settings(), self._read(X, reset=False)
        known, new = comparable([Sample("the training data", self.sorted_values_), Sample("X", values)])
        shares = allocate(values.shape[::-1], "the result for X")
        _core.fitted_rank(along(known.name, known.values, 1), new.values.T, shares, *settings)
        return shares.T

    def inverse_transform(self, X: Any) -> Any:
        """Values on the training data's scale: linear between its values, and constant outside them."""
        check_is_fitted(self)
        shares = check_array(_unmasked(X), dtype=np.float64, ensure_all_finite=False, input_name="X")
        if shares.shape[1] != self.n_features_in_:
            raise ValueError(f"X must have {self.n_features_in_} features, as in fit; got {shares.shape[1]}")
        is_normal, _ = self._settings()
        sizes, features = self.n_samples_seen_, np.arange(shares.shape[1])
        places = np.clip((ndtr(shares) if is_normal else shares) * (sizes + 1), 1, np.maximum(sizes, 1)) - 1
        # A training value must come back as it was, whatever its share lost in rounding.
        nearest = places.round()
        places = np.where(np.abs(places - nearest) <= 1e-14 * (sizes + 1), nearest, places)
        low, high = (
            self.sorted_values_[features, np.fmax(rounded(places), 0).astype(np.intp)].astype(np.float64)
            for rounded in (np.floor, np.ceil)
        )
        with np.errstate(invalid="ignore"):
            between = low * (1 - places % 1) + high * (places % 1)
        return np.where((low == high) & ~np.isnan(places), low, between)

    def _settings(self) -> tuple[bool, int | None]:
        return options.choice("output", self.output, Output) == "normal", options.workers(self.workers)

    def _read(self, X: Any, reset: bool) -> Array:
        sample = read("X", validate_data(self, _unmasked(X), reset=reset, ensure_all_finite=False))
        return (
            sample.values if sample.levels is None and sample.values.dtype.kind in "fiub" else _floats(sample)
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _floats(sample: Sample) -> Array:
    return sample.as_numbers("RankTransformer")


def _unmasked(data: Any) -> Any:
    """scikit-learn would drop the mask."""
    return _floats(read("X", data)) if is_masked(data) else data
