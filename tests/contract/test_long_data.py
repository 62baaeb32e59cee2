"""For every function: a Samples is its bare samples, counts are repeated rows, and by is a loop."""

from functools import partial

import midrank as mr
import numpy as np
import pytest
from functions import FUNCTIONS, assert_same, methods, numbers


def spread_ratio(x, y, axis):
    return (1 + np.ptp(x, axis)) / (1 + np.ptp(y, axis))


COMPARING = [function for function in FUNCTIONS if function.takes_samples]
# The estimates' own tests hold them to their counts, but for rounding.
ASSOCIATING = [
    function
    for function in FUNCTIONS
    if function.takes("counts") and not function.per_observation and not function.takes("data")
]
# Options that take other paths, with the function that has them.
VARIANTS = [
    *((function, {}) for function in COMPARING),
    *(
        (function, options)
        for function in COMPARING
        for options in [
            {"shift": 1.5, "decimals": 1},
            {"paired": True},
            {"scores": "identity"},
            {"start": "high"},
        ]
        if all(map(function.takes, options))
    ),
    *(
        (function, {"statistic": statistic, "two_sided": "double"})
        for function in COMPARING
        if function.takes("statistic")
        for statistic in ["median", "welch", spread_ratio]
    ),
]


def each_variant(condition=lambda function, options: True):
    chosen = [each for each in VARIANTS if condition(*each)]
    return pytest.mark.parametrize(
        ("function", "options"), chosen, ids=[f"{f.name} {list(o)}" for f, o in chosen]
    )


def is_paired(function, options):
    return function.paired or "paired" in options


def ways(function, options):
    """The function with each method that these options allow."""
    for method in methods(function):
        if not ("statistic" in options and method["method"] in ("asymptotic", "saddlepoint")):
            yield partial(function, **options | method)


def rows(seed, count=16):
    """Values with a gap, and the group and subject of each, in no order."""
    rng = np.random.default_rng(seed)
    values, order = rng.integers(7, size=count).astype(float), rng.permutation(count)
    values[3] = np.nan
    return values, order % 2, order // 2


def bare(values, groups, subjects):
    return [values[groups == group][np.argsort(subjects[groups == group])] for group in (0, 1)]


def assert_same_with_sizes(result, expected):
    assert_same(result, expected)
    for name in "n", "location", "method":
        np.testing.assert_equal(getattr(result, name, None), getattr(expected, name, None))


def assert_entry(whole, index, part):
    for name, expected in numbers(part).items():
        np.testing.assert_equal(numbers(whole)[name][index], expected, name)


def test_every_function_of_independent_or_paired_samples_takes_a_samples():
    others = {function.name for function in FUNCTIONS if function.samples == 2} - {
        "bivariate_rank",
        "bivariate_ecdf",
        "association_table",
        "theil_sen",
        "concordance",
        "mann_kendall_test",
    }
    assert others == {function.name for function in COMPARING + ASSOCIATING}


@each_variant()
def test_a_samples_is_its_bare_samples(function, options):
    values, groups, subjects = rows(1)
    strata = subjects if is_paired(function, options) else None
    for call in ways(function, options):
        for each in (
            values,
            values.astype("f4"),
            *([np.c_[values, values[::-1]]] if function.takes("axis") else []),
        ):
            study = mr.Samples(each, groups, strata=strata)
            assert_same_with_sizes(call(study), call(*bare(each, groups, subjects)))


@each_variant(lambda function, options: function.takes("strata"))
def test_its_strata_are_those_of_bare_samples(function, options):
    values, groups, subjects = rows(2)
    for call in ways(function, options):
        expected = call(*bare(values, groups, subjects), strata=(np.arange(8) % 3,) * 2)
        assert_same_with_sizes(call(mr.Samples(values, groups, strata=subjects % 3)), expected)


@each_variant()
@pytest.mark.parametrize("has_strata", [False, True])
def test_counts_are_repeated_rows(function, options, has_strata):
    values, groups, subjects = rows(3, 12)
    counts = np.random.default_rng(3).integers(4, size=12)
    strata = subjects % 2 if has_strata and "strata" in function.roles else None
    if is_paired(function, options):
        counts, strata = counts.clip(0, 1), subjects
    counted = mr.Samples(values, groups, strata=strata, counts=counts)
    repeated = mr.Samples(
        values.repeat(counts), groups.repeat(counts), strata=None if strata is None else strata.repeat(counts)
    )
    for call in ways(function, options):
        assert_same_with_sizes(call(counted), call(repeated))


@each_variant(lambda function, options: function.takes("axis"))
def test_by_is_a_loop(function, options):
    parts = [rows(seed, count) for seed, count in enumerate([16, 8, 12])]
    values, groups, subjects = map(np.concatenate, zip(*parts, strict=True))
    by, order = np.repeat(["c", "a", "b"], [16, 8, 12]), np.random.default_rng(4).permutation(36)
    strata = subjects[order] if is_paired(function, options) else None
    study = mr.Samples(np.c_[values, -values][order], groups[order], strata=strata, by=by[order])
    for call in ways(function, options):
        whole = call(study)
        for label, (own, *labels) in zip([2, 0, 1], parts, strict=True):
            assert_entry(whole, label, call(*bare(np.c_[own, -own], *labels)))


@pytest.mark.parametrize("function", ASSOCIATING, ids=lambda function: function.name)
@pytest.mark.parametrize("levels", [(2, 5), (5, 2), (4, 4)])
def test_counted_pairs_are_repeated_pairs_and_by_is_a_loop(function, levels):
    rng = np.random.default_rng(6)
    x, y, counts = rng.integers(np.array([*levels, 4])[:, None], size=(3, 20)).astype(float)
    x[1], y[2], by = np.nan, np.nan, np.arange(20) % 2
    for call in ways(function, {}):
        whole = call(x, y, counts=counts, by=by)
        for label in 0, 1:
            own = (counts * (by == label)).astype(int)
            assert_entry(whole, label, call(x.repeat(own), y.repeat(own)))
            assert_same_with_sizes(call(x, y, counts=own), call(x.repeat(own), y.repeat(own)))


@pytest.mark.parametrize("measure", ["spearman", "kendall", "hoeffding"])
def test_many_counted_pairs_are_repeated_pairs(measure):
    x, y, counts = np.random.default_rng(7).integers([[300], [50], [40]], size=(3, 5000))
    expected = mr.association(x.repeat(counts), (x + y).repeat(counts), measure=measure)
    assert mr.association(x, x + y, counts=counts, measure=measure) == expected


@pytest.mark.parametrize("function", [f for f in ASSOCIATING if f.takes("strata")], ids=lambda f: f.name)
def test_counted_pairs_within_strata_are_repeated_pairs(function):
    x, y, strata, counts = np.random.default_rng(8).integers([[4], [4], [2], [3]], size=(4, 14))
    for call in ways(function, {}):
        expected = call(x.repeat(counts), y.repeat(counts), strata=strata.repeat(counts))
        assert_same_with_sizes(call(x, y, strata=strata, counts=counts), expected)
