"""A rank transform for scikit-learn's pipelines. It needs scikit-learn 1.6 or later."""

from contextlib import suppress
from numbers import Real
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from . import _core
from ._design.factors import objects
from ._inputs import Sample, allocate, along, comparable, fetched, options, read, read_labels, read_points
from ._inputs.containers.reading import library_of
from ._inputs.values.arrays import is_masked
from ._inputs.values.sample import CATEGORY, NUMBER, decode, float64_holds_integers
from ._types import Array

try:
    from scipy.special import ndtr
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("midrank.sklearn needs scikit-learn 1.6 or later; install midrank[sklearn]") from error

__all__ = ["RankTransformer"]

Output: TypeAlias = Literal["uniform", "normal"]


class RankTransformer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Map each feature to its place among the training values, all of which are kept.

    With n training values, a value becomes (below + equal/2 + 1/2)/(n + 1). For a training value that
    is its mid-rank over n + 1, and it lies strictly between 0 and 1 outside the training range too.
    Missing values are left out in `fit`, and stay missing. So does all of a feature that had no values.
    A frame's ordered categories are ranked in their order.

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
    categories_ : dict
        For each column of ordered categories, by its number: their labels. Its values are places among these.
    n_features_in_, feature_names_in_
        As for any scikit-learn estimator.

    Notes
    -----
    Input is converted by scikit-learn's rules, so a frame of mixed dtypes becomes float64. Later data are
    matched to ordered categories by label, and an unknown label is an error. One row costs a binary search
    in each column.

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
        (_, workers), values = self._settings(), self._read(X, reset=True)
        if float64_holds_integers(values):
            # Floats can be compared with any later numbers without a pass over them.
            columns: Array = allocate(values.shape[::-1], "the sorted copy of X")
            _core.sort(along("X", values, 0), columns, workers)
        else:
            columns = np.sort(np.ascontiguousarray(values.T))
        self.sorted_values_ = columns
        return self

    def transform(self, X: Any) -> Any:
        """The float64 shares, or normal quantiles, of the values of `X`."""
        if not hasattr(self, "sorted_values_"):
            check_is_fitted(self, "sorted_values_")
        settings, values = self._settings(), self._read(X, reset=False)
        known, new = comparable([Sample("the training data", self.sorted_values_), Sample("X", values)])
        shares = allocate(values.shape[::-1], "the result for X")
        _core.fitted_rank(known.values, new.values.T, shares, *settings)
        return shares.T

    def inverse_transform(self, X: Any) -> Any:
        """Values on the training data's scale: linear between its values, and constant outside them.

        A feature of ordered categories gets the nearest, and the array then holds objects.
        """
        check_is_fitted(self)
        shares = check_array(_unmasked(X), dtype=np.float64, ensure_all_finite=False, input_name="X")
        if shares.shape[1] != self.n_features_in_:
            raise ValueError(f"X must have {self.n_features_in_} features, as in fit; got {shares.shape[1]}")
        is_normal, _ = self._settings()
        sizes, features = np.sum(~np.isnan(self.sorted_values_), axis=1), np.arange(shares.shape[1])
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
        values = np.where((low == high) & ~np.isnan(places), low, between)
        if not self._categories:
            return values
        codes, values = np.where(places % 1 > 0.5, high, low), values.astype(object)
        for feature, labels in self._categories.items():
            is_known = ~np.isnan(places[:, feature] + codes[:, feature])
            values[is_known, feature] = labels[codes[is_known, feature].astype(np.intp)]
        return values

    def _settings(self) -> tuple[bool, int | None]:
        return options.choice("output", self.output, Output) == "normal", options.workers(self.workers)

    @property
    def _categories(self) -> dict[int, Array]:
        """A stored transformer may have been fitted without the attribute."""
        return getattr(self, "categories_", {})

    def _read(self, X: Any, reset: bool) -> Array:
        if type(X) is not np.ndarray:
            (X,) = fetched(X)
        if reset:
            self.categories_ = _ordered_categories(X)
        if self._categories:
            validate_data(self, X, reset=reset, skip_check_array=True)
            return np.column_stack([self._numbers(*each) for each in enumerate(_columns(X))])
        if reset or not self._is_as_fitted(X):
            X = validate_data(self, _unmasked(X), reset=reset, ensure_all_finite=False)
        sample = read("X", X)
        return sample.values if sample.levels is None and sample.kind == NUMBER else _floats(sample)

    def _numbers(self, feature: int, column: Any) -> Array:
        """Categories go by their labels, since later data may list other ones, or be plain text."""
        name = f"X's column {feature}"
        if feature not in self._categories:
            return _floats(read(name, column))
        codes, labels = read_labels(name, column)
        known = Sample("the training data", np.empty(0), CATEGORY, self._categories[feature])
        return decode(codes, read_points(name, objects(labels), known).values)

    def _is_as_fitted(self, X: Any) -> bool:
        """Whether scikit-learn's checks would pass it as it is. They take far longer than a row does."""
        is_plain = type(X) is np.ndarray and X.dtype.kind in "fiub" and not hasattr(self, "feature_names_in_")
        return is_plain and X.shape[1:] == (self.n_features_in_,) and len(X) > 0

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _columns(data: Any) -> list[Any]:
    library = library_of(data)
    if library and library.column_names(data) is not None:
        return library.columns(data)
    return list(check_array(data, dtype=object, ensure_all_finite=False, input_name="X").T)


def _ordered_categories(data: Any) -> dict[int, Array]:
    """By column. Numbers that rise need none, and so other numbers can be placed among them."""
    library, found = library_of(data), {}
    if library is None or library.column_names(data) is None:
        return {}
    for feature, column in enumerate(library.columns(data)):
        if library.is_categorical(column):
            # Unordered categories are left to scikit-learn, which takes them if they are numbers.
            with suppress(TypeError):
                found[feature] = np.asarray(read("X", column).levels)
    return {feature: labels for feature, labels in found.items() if not _are_rising_numbers(labels)}


def _are_rising_numbers(labels: Array) -> bool:
    return all(isinstance(each, Real) for each in labels) and bool((labels[:-1] < labels[1:]).all())


def _floats(sample: Sample) -> Array:
    return sample.as_numbers("RankTransformer")


def _unmasked(data: Any) -> Any:
    """scikit-learn would drop the mask."""
    return _floats(read("X", data)) if is_masked(data) else data
