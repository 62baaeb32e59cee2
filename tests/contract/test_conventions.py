"""The conventions that every public function keeps."""

import copy
import dataclasses
import inspect
import pickle
import warnings

import midrank as mr
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from functions import FUNCTIONS, WITHOUT_SAMPLES, assert_same, methods, numbers
from numpy import inf, nan
from optional import pl

X = np.array([3.0, 1, 4, 1, 5, 9, 2, 6, 5, 3])
Y = np.array([2.0, 7, 1, 8, 2, 8, 1, 8, 4, 0])
HAS_GAP = np.arange(len(X)) == 4


def each(condition=lambda function: True):
    return pytest.mark.parametrize("function", [*filter(condition, FUNCTIONS)], ids=lambda f: f.name)


def taking(option):
    return each(lambda function: function.takes(option))


def unaligned(values):
    record = np.zeros(len(values), "i1,f8")
    record["f1"] = values
    return record["f1"]


def read_only(values):
    return np.frombuffer(values.tobytes())


FORMS = [
    list,
    tuple,
    *(
        lambda v, dtype=dtype: v.astype(dtype)
        for dtype in ["i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "g", "O", ">f8", ">i2"]
    ),
    lambda v: v.repeat(3)[::3],
    lambda v: v[::-1].copy()[::-1],
    unaligned,
    read_only,
    np.ma.array,
    pd.Series,
    pd.Index,
    pl.Series,
    pa.array,
    lambda v: pa.chunked_array([v[:3], v[3:]]),
]
# Each hides the values where HAS_GAP is true.
GAPS = [
    lambda v: np.where(HAS_GAP, None, v).tolist(),
    lambda v: np.ma.array(v.astype(int), mask=HAS_GAP),
    lambda v: pd.Series(v, dtype="Int64").mask(HAS_GAP),
    lambda v: pd.Series(v, dtype="float64[pyarrow]").mask(HAS_GAP),
    lambda v: pl.Series(pa.array(v.astype("u1"), mask=HAS_GAP)),
    lambda v: pa.array(v, mask=HAS_GAP),
]
# Each keeps the order, but float64 cannot compute with it.
ORDER_ONLY = [
    lambda v: v.astype("i8") + 2**60,
    lambda v: v.astype("u8") + np.uint64(2**64 - 10),
    lambda v: [10**30 + int(value) for value in v],
    lambda v: v.astype("i8").astype("M8[D]"),
    lambda v: v.astype("i8").astype("m8[ns]"),
    lambda v: pd.Series(pd.Categorical.from_codes(v.astype(int), list("zyxwvutsrq"), ordered=True)),
]


def test_the_table_holds_every_public_function():
    public = {name for name in dir(mr) if inspect.isfunction(getattr(mr, name)) and name[0] != "_"}
    assert public == {function.name for function in FUNCTIONS} | WITHOUT_SAMPLES
    assert public <= set(mr.__all__)


@pytest.mark.parametrize("name", [name for name in mr.__all__ if callable(getattr(mr, name))])
def test_every_public_name_has_an_example_and_every_function_its_references(name):
    public = getattr(mr, name)
    assert ">>>" in public.__doc__
    assert inspect.isclass(public) or "References\n" in public.__doc__


@each()
def test_containers_dtypes_and_layouts_change_nothing(function):
    expected = function(X, Y)
    for form in FORMS:
        assert_same(function(form(X), form(Y)), expected)
        assert_same(function(form(X), Y), expected)
    assert_same(function(X > 3, Y > 3), function(1.0 * (X > 3), 1.0 * (Y > 3)))


@each()
def test_every_kind_of_missing_value_is_nan(function):
    expected = function(np.where(HAS_GAP, nan, X), Y)
    for hide in GAPS:
        assert_same(function(hide(X), Y), expected)


@each(lambda function: not function.arithmetic)
def test_only_order_matters(function):
    def by_order(x, y):
        """The averages beside compare_groups' tests are of the values themselves."""
        found = numbers(function(x, y))
        return {
            name: found[name] for name in found.keys() - {"mean", "other_mean", "nonzero", "other_nonzero"}
        }

    expected = by_order(X, Y)
    for form in [*ORDER_ONLY, lambda v: np.select([v == 0, v == 9], [-inf, inf], v)]:
        np.testing.assert_equal(by_order(form(X), form(Y)), expected)
    np.testing.assert_equal(by_order(X - 1, -(1 - Y)), expected)


@each(lambda function: function.arithmetic)
def test_arithmetic_refuses_what_float64_cannot_hold(function):
    for form in ORDER_ONLY:
        with pytest.raises((TypeError, ValueError), match=r"^(x|y|time|baseline|samples\[0\]) holds"):
            function(form(X), form(Y))


@each()
def test_values_without_an_order_are_refused(function):
    for form in [lambda v: v.astype(str), lambda v: v + 1j, lambda v: pd.Series(v, dtype="category")]:
        with pytest.raises(TypeError, match=r"^(x|y|time|baseline|outcome|samples)(\[0\])? must hold"):
            function(form(X), Y)


@each()
def test_inputs_are_not_changed(function):
    for method in methods(function):
        x, y = np.where(HAS_GAP, nan, X), Y.copy()
        function(x, y, **method)
        np.testing.assert_equal([x, y], [np.where(HAS_GAP, nan, X), Y])
        assert x.flags.writeable


@each(lambda function: function.per_observation)
def test_results_come_back_in_the_callers_container(function):
    def results(form):
        result = function(form(np.where(HAS_GAP, nan, X)), form(Y))
        return result if isinstance(result, tuple) else [result]

    for result in results(lambda v: pd.Series(v, list("abcdefghij"))):
        assert (result.dtype, "".join(result.index)) == (np.float64, "abcdefghij")
    for result in results(pl.Series):
        assert (result.dtype, result.is_null().to_list()) == (pl.Float64, HAS_GAP.tolist())
    for result in results(np.ma.masked_invalid):
        assert result.mask.tolist() == HAS_GAP.tolist()


@taking("axis")
@pytest.mark.parametrize("order", "CF")
def test_each_slice_is_handled_by_itself(function, order):
    x, y = np.random.default_rng(1).integers(6, size=(2, 2, 8, 3)).astype(float)
    x[0, 2, 1], x[1, :, 2], y = nan, nan, y[:1]
    for method in methods(function):
        whole = numbers(function(np.asarray(x, order=order), np.asarray(y, order=order), axis=1, **method))
        for i, j in np.ndindex(2, 3):
            for name, part in numbers(function(x[i, :, j], y[0, :, j], **method)).items():
                np.testing.assert_equal(whole[name][i, ..., j], part, f"{name} {method}")


@taking("axis")
def test_axis_none_flattens_and_others_are_checked(function):
    assert_same(function(X.reshape(2, 5), Y.reshape(2, 5), axis=None), function(X, Y))
    assert_same(function(X, Y, axis=-1), function(X, Y))
    with pytest.raises(ValueError, match="axis"):
        function(X, Y, axis=1)
    no_slices = function(np.empty((6, 0)), np.empty((6, 0)))
    assert all(part.size == 0 for part in numbers(no_slices).values())


@each(
    lambda function: function.takes("axis") and not function.per_observation and function.name != "pairwise"
)
def test_one_slice_gives_python_scalars(function):
    result = function(X, Y)
    parts = vars(result).values() if dataclasses.is_dataclass(result) else [result]
    assert {type(part) for part in parts} <= {float, int, str, tuple, type(None), mr.EffectSize}


@taking("axis")
def test_nan_policy(function):
    x = np.where(HAS_GAP, nan, X)
    omitted = numbers(function(x, Y))
    for name, part in numbers(function(X[~HAS_GAP], Y[~HAS_GAP] if function.paired else Y)).items():
        np.testing.assert_equal(omitted[name][~HAS_GAP] if function.per_observation else omitted[name], part)
    for spoilt in function(x, Y, nan_policy="propagate"), function(X * nan, Y):
        assert all(np.isnan(part).all() for name, part in numbers(spoilt).items() if name != "df")


@taking("nan_policy")
def test_missing_values_can_be_forbidden(function):
    assert_same(function(X, Y, nan_policy="raise"), function(X, Y))
    with pytest.raises(ValueError, match="missing"):
        function(np.where(HAS_GAP, nan, X), Y, nan_policy="raise")


@each()
@pytest.mark.parametrize("size", [0, 1, 2])
def test_the_smallest_samples(function, size):
    for method in methods(function):
        if size < function.fewest:
            with pytest.raises(ValueError, match=r"\b(x|y|baseline|outcome|samples|groups)\b"):
                function(X[:size], Y[:size], **method)
            continue
        found = numbers(function(X[:size], Y[:size], **method))
        assert all(np.size(part) == size for part in found.values()) or not function.per_observation
        if function.name == "concordance":
            # One row makes no pair, and one pair shows no variance.
            found = {name: found[name] for name in ("low", "high")}
        if function.name in ("theil_sen", "mann_kendall_test"):
            # One slope has no interval, whose width would give its standard error.
            found = {name: part for name, part in found.items() if not name.endswith("standard_error")}
        # An approximation asked for by name states no error.
        may_be_nan = (
            ("z", "log_pvalue_error") if method.get("method") in ("asymptotic", "saddlepoint") else ("z",)
        )
        assert not any(np.isnan(part).any() for name, part in found.items() if name not in may_be_nan), method
        assert np.all((found.get("pvalue", 1) > 0) & (found.get("pvalue", 1) <= 1))


@each(lambda function: function.is_test or function.name == "compare_groups")
def test_data_that_are_all_equal(function):
    is_association = function.takes("counts") or function.takes("time")
    # Without a cut, or without two times, the fault is x's.
    x = np.arange(7) if function.takes("min_share") or function.takes("time") else np.full(7, 0.1)
    for method in methods(function):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = function(x, np.full(7, 0.1), **method)
        np.testing.assert_equal(result.pvalue, nan if is_association else 1)
        assert len(caught) == is_association


@each()
def test_the_same_bits_on_any_number_of_threads(function):
    rng = np.random.default_rng(2)
    long = 80 if function.name == "null_distribution" else 70_000
    problems = [(rng.integers(5000, size=(2, long)), {})]
    if function.takes("axis"):
        problems.append((rng.integers(9, size=(2, 12, 300)), {}))
    if function.takes("method"):
        problems.append((rng.integers(30, size=(2, 90)), {"method": "monte_carlo", "n_resamples": 30_000}))
    for samples, options in problems:
        expected = function(*samples, workers=1, **options)
        for workers in (2, 7):
            assert_same(function(*samples, workers=workers, **options), expected)


@each()
@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("workers", 0),
        ("workers", 1.5),
        ("workers", 10**6),
        ("nan_policy", "drop"),
        ("axis", "rows"),
        ("rng", "seed"),
        ("method", "fast"),
        ("alternative", "two.sided"),
        ("two_sided", "min"),
        ("ties", None),
        ("n_resamples", 0),
        ("n_resamples", 10**30),
        ("shift", nan),
        ("decimals", 0.5),
        ("confidence", 95),
        ("progress", "yes"),
        ("executor", 4),
    ],
)
def test_bad_options_are_named(function, option, value):
    with pytest.raises((TypeError, ValueError), match=option):
        function(X, Y, **{option: value})


@each(lambda function: not function.per_observation and function.name != "association")
def test_results_are_frozen_and_pickle_and_print(function):
    for x, y in [(X, Y), *([(np.c_[X, Y], Y)] if function.takes("axis") else [])]:
        result = function(x, y)
        assert pickle.loads(pickle.dumps(result)) == copy.deepcopy(result) == result
        assert b"midrank._" not in pickle.dumps(result)
        assert 2 < len(str(result).splitlines()) < 20
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(result, dataclasses.fields(result)[0].name, 0)


def test_options_are_read_afresh_in_each_call():
    assert mr.rank_sum_test(X, Y, workers=1, alternative="less").alternative == "less"
    assert mr.rank_sum_test(X, Y, workers=1).alternative == "two-sided"
    with pytest.raises(TypeError, match="workers"):
        mr.rank_sum_test(X, Y, workers=True)
    scores = np.arange(20.0)
    first = mr.score_test(X, Y, scores)
    scores *= 2
    assert mr.score_test(X, Y, scores).statistic == 2 * first.statistic
    for rng in None, np.random.default_rng(0):
        draws = [mr.rank_sum_test(X, Y, method="monte_carlo", rng=rng).pvalue for _ in range(8)]
        assert len(set(draws)) > 1
