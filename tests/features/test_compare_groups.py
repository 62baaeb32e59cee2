"""compare_groups: its tests, its options and its result."""

import pickle

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from optional import pl
from oracles import naive_rank, score_sum_pvalue
from scipy import sparse, stats

ALTERNATIVES = ["two-sided", "greater", "less"]
TABLES = ["statistic", "z", "superiority", "pvalue", "log_pvalue", "adjusted_pvalue"]
AVERAGES = ["mean", "other_mean", "nonzero", "other_nonzero"]


def study(rows=60, features=12, groups=4, missing=0.0):
    """Mostly zeros, with negative values, ties, and a few features that have none of these."""
    rng = np.random.default_rng(rows)
    x = rng.integers(-2, 5, (rows, features)) * (rng.random((rows, features)) < rng.random(features))
    x = np.c_[x[:, :-3], rng.normal(size=rows), -rng.poisson(1, rows), rng.random(rows) + 1]
    x[rng.random(x.shape) < missing] = np.nan
    return x, rng.permutation(np.arange(rows) % groups)


def pairs(x, labels, reference):
    for group in np.unique(labels):
        if group != reference:
            yield x[labels == group], x[labels != group if reference is None else labels == reference]


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("reference", [None, 2])
@pytest.mark.parametrize("missing", [0, 0.1])
def test_asymptotic_agrees_with_scipy(alternative, reference, missing):
    x, labels = study(300, missing=missing)
    result = mr.compare_groups(x, labels, reference=reference, alternative=alternative, method="asymptotic")
    for row, (own, others) in enumerate(pairs(x, labels, reference)):
        u, pvalue = stats.mannwhitneyu(
            own, others, False, alternative, method="asymptotic", nan_policy="omit"
        )
        n, m = (~np.isnan(own)).sum(0), (~np.isnan(others)).sum(0)
        np.testing.assert_array_equal(result.statistic[row], u + n * (n + 1) / 2)
        np.testing.assert_array_equal(result.superiority[row], u / (n * m))
        np.testing.assert_allclose(result.pvalue[row], pvalue, rtol=1e-11)
        np.testing.assert_allclose(np.exp(result.log_pvalue[row]), pvalue, rtol=1e-11)
    assert (result.method == "asymptotic").all()


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("reference", [None, 0])
@pytest.mark.parametrize("method", ["exact", "auto"])
def test_exact_agrees_with_enumeration(alternative, reference, method):
    x, labels = study(14, 8, 3)
    result = mr.compare_groups(x, labels, reference=reference, alternative=alternative, method=method)
    expected = [
        [
            score_sum_pvalue(naive_rank(list(pooled)), len(own), alternative=alternative)
            for pooled in np.r_[own, others].T
        ]
        for own, others in pairs(x, labels, reference)
    ]
    np.testing.assert_allclose(result.pvalue, expected, rtol=1e-9)
    assert (result.method == "exact").all()


@pytest.mark.parametrize("scores", ["rank", "normal", "savage", "median", "klotz", "identity"])
@pytest.mark.parametrize("method", ["asymptotic", "saddlepoint", "monte_carlo"])
@pytest.mark.parametrize("reference", [None, 1])
def test_each_test_is_score_test(scores, method, reference):
    x, labels = study(missing=0.01)
    options = {"scores": scores, "method": method, "rng": 3, "n_resamples": 200}
    result = mr.compare_groups(x, labels, reference=reference, adjust=None, **options)
    for row, (own, others) in enumerate(pairs(x, labels, reference)):
        single = mr.score_test(own, others, **options)
        for field in ["statistic", "z", "pvalue"]:
            np.testing.assert_allclose(
                getattr(result, field)[row], getattr(single, field), rtol=1e-7, atol=1e-12
            )
    ranks = mr.compare_groups(x, labels, reference=reference, method="asymptotic")
    np.testing.assert_array_equal(result.superiority, ranks.superiority)


def test_scores_may_be_an_array():
    x, labels = study()
    given = mr.compare_groups(x, labels, scores=mr.score_table(60, "mood"), method="asymptotic")
    assert given == mr.compare_groups(x, labels, scores="mood", method="asymptotic")
    with pytest.raises(ValueError, match="one score for each of the 60"):
        mr.compare_groups(x, labels, scores=np.arange(59))


@pytest.mark.parametrize("change", [lambda x: x + 1e15, lambda x: x * 1e300, lambda x: x * 1e-300])
def test_identity_scores_survive_any_offset_and_scale(change):
    x, labels = study()
    options = {"scores": "identity", "method": "asymptotic"}
    expected = mr.compare_groups(x.round(), labels, **options).z
    np.testing.assert_allclose(
        mr.compare_groups(change(x.round()), labels, **options).z, expected, atol=1e-12
    )


def test_one_non_zero_value_in_a_small_group():
    x, labels = np.eye(1000, 1), np.arange(1000) >= 10
    assert mr.compare_groups(x, labels).pvalue[0, 0] == pytest.approx(0.01)
    assert mr.compare_groups(x, labels, method="asymptotic").pvalue[0, 0] < 1e-22


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("normalised", [False, True])
def test_auto_stays_near_exact_for_rare_features_in_small_groups(alternative, normalised):
    rng = np.random.default_rng(5)
    labels = np.repeat(np.arange(5), [5, 20, 75, 400, 1500])
    means = np.geomspace(0.001, 0.3, 16) * np.where(rng.random((5, 16)) < 0.2, 5, 1)
    x = rng.poisson(means[labels]) * (rng.lognormal(0, 0.3, (2000, 1)) if normalised else 1)
    assert_auto_is_near_exact(x, labels, alternative=alternative)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_auto_stays_near_exact_with_many_values(alternative):
    """Tiny groups and far tails, with the largest tie run at either end, in the middle, or absent."""
    rng, labels = np.random.default_rng(6), np.repeat(np.arange(6), [1, 2, 4, 25, 68, 200])
    values = (
        rng.normal(size=(300, 3))
        + np.array([[0, 0, 0], [0, 1, 0], [0, 1, -1], [0, 2, 1], [0, 0, -3], [0] * 3])[labels]
    )
    x = np.c_[
        values, (15 * values).round(), values.clip(0.5), values.clip(None, -0.5), values * (abs(values) > 1)
    ]
    assert_auto_is_near_exact(x, labels, alternative=alternative)


def assert_auto_is_near_exact(x, labels, **options):
    # Empty features make the call large, and so leave auto little to spend on each test.
    wide = sparse.hstack([sparse.csc_array(x), sparse.csc_array((len(x), 8000))])
    found = mr.compare_groups(wide, labels, adjust=None, **options).log_pvalue[:, : x.shape[1]]
    exact = mr.compare_groups(x, labels, method="exact", **options).log_pvalue
    np.testing.assert_allclose(found, exact, rtol=0, atol=np.log(1.1))


def test_log_pvalue_outlives_pvalue():
    result = mr.compare_groups(np.arange(6000)[:, None], np.arange(6000) // 3000, method="asymptotic")
    assert (result.pvalue == 0).all()
    np.testing.assert_allclose(result.log_pvalue, np.log(2) + stats.norm.logsf(abs(result.z)), rtol=1e-12)


def test_adjustments_agree_with_their_definitions():
    x, labels = study(features=40)
    x[labels == 0, :10] += 2
    x[:, 20], x[:, 21] = np.nan, x[:, 22]
    bh, holm, plain = (mr.compare_groups(x, labels, adjust=adjust) for adjust in ["bh", "holm", None])
    np.testing.assert_array_equal(plain.adjusted_pvalue, plain.pvalue)
    assert np.isnan([bh.adjusted_pvalue[:, 20], holm.adjusted_pvalue[:, 20]]).all()
    tables = (np.delete(table, 20, 1) for table in [plain.pvalue, bh.adjusted_pvalue, holm.adjusted_pvalue])
    for raw, by_bh, by_holm in zip(*tables, strict=True):
        np.testing.assert_allclose(by_bh, stats.false_discovery_control(raw))
        np.testing.assert_allclose(
            by_holm, [min(1, max(q * (raw >= q).sum() for q in raw[raw <= p])) for p in raw]
        )


def test_monte_carlos_floor_warns_only_where_it_holds_a_feature_back():
    x, labels = np.random.default_rng(0).normal(size=(40, 30)), np.arange(40) // 20
    x[:20, 0] += 10
    options = {"method": "monte_carlo", "rng": 0}
    with pytest.warns(UserWarning, match="floor of 1/200.*n_resamples=600") as caught:
        mr.compare_groups(x, labels, n_resamples=199, adjust="holm", **options)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="floor of 1/10.*n_resamples=20"):
        mr.compare_groups(x, labels, n_resamples=9, adjust="max_t")
    assert (
        mr.compare_groups(x, labels, n_resamples=600, adjust="holm", **options).adjusted_pvalue[0, 0] < 0.05
    )
    assert mr.compare_groups(x, labels, n_resamples=9, adjust=None, **options).pvalue[0, 0] == 0.1


@pytest.mark.parametrize("method", ["auto", "exact", "asymptotic", "saddlepoint", "monte_carlo"])
@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("reference", [None, 0])
def test_constant_features_give_one(method, alternative, reference):
    x = np.tile([0, 3, -np.inf], (9, 1))
    result = mr.compare_groups(
        x, np.arange(9) % 3, method=method, alternative=alternative, reference=reference
    )
    assert (np.stack([result.pvalue, result.z, result.superiority], -1) == [1, 0, 0.5]).all()


def test_missing_values_spoil_only_the_tests_that_hold_them():
    x, labels = study()
    clean = mr.compare_groups(x, labels, reference=0)
    x[labels == 3, 1], x[np.argmax(labels == 2), 2] = np.nan, np.nan
    for policy, reference, spoilt in [
        ("omit", None, [[3, 1]]),
        ("propagate", None, [[group, feature] for group in range(4) for feature in (1, 2)]),
        ("propagate", 0, [[1, 2], [2, 1]]),
    ]:
        result = mr.compare_groups(x, labels, reference=reference, nan_policy=policy)
        assert np.argwhere(result.method == "none").tolist() == spoilt
        assert all(np.argwhere(np.isnan(getattr(result, table))).tolist() == spoilt for table in TABLES)
    np.testing.assert_array_equal(result.pvalue[0], clean.pvalue[0])
    with pytest.raises(ValueError, match="x has missing values"):
        mr.compare_groups(x, labels, nan_policy="raise")


def test_rows_without_a_label_are_left_out():
    x, labels = study()
    partial = [None] * 7 + labels[7:].tolist()
    options = {"adjust": "max_t", "rng": 0}
    assert mr.compare_groups(x, partial, **options) == mr.compare_groups(x[7:], labels[7:], **options)
    with pytest.raises(ValueError, match="groups has missing values"):
        mr.compare_groups(x, partial, nan_policy="raise")


def test_workers_change_no_bit():
    x, labels = study(200, 300)
    one, many = (
        mr.compare_groups(x, labels, adjust="max_t", rng=1, n_resamples=999, workers=n) for n in (1, 5)
    )
    assert one == many


def test_frames_give_their_labels():
    frame = pd.DataFrame({"b": [1, 2, 3, 4, 5], "a": pd.array([2.5, None, 0, 1, 1], "Float64")})
    groups = pd.Categorical(["low", "low", "high", "high", "high"], ["none", "low", "high"])
    result = mr.compare_groups(frame, groups)
    assert result == mr.compare_groups(pl.from_pandas(frame), groups)
    table = result.to_frame()
    assert table.columns.tolist() == ["group", "feature", *TABLES, "method", "log_pvalue_error", *AVERAGES]
    assert table[["group", "feature", "statistic"]].to_numpy().tolist() == [
        ["low", "b", 3],
        ["low", "a", 4],
        ["high", "b", 12],
        ["high", "a", 6],
    ]
    with pytest.raises(ValueError, match="different indexes"):
        mr.compare_groups(frame, pd.Series(groups, index=range(1, 6)))


def test_the_result_is_frozen_and_pickles():
    result = mr.compare_groups(*study(), reference=1)
    assert result.groups.tolist() == [0, 2, 3]
    assert pickle.loads(pickle.dumps(result)) == result
    with pytest.raises(ValueError, match="read-only"):
        result.pvalue[0, 0] = 0


@pytest.mark.parametrize("adjust", ["bh", "max_t"])
@pytest.mark.parametrize("empty", [np.zeros, sparse.csr_array, sparse.csc_array])
def test_no_features(adjust, empty):
    result = mr.compare_groups(empty((4, 0)), [0, 0, 1, 1], adjust=adjust)
    assert (result.adjusted_pvalue.shape, len(result.to_frame())) == ((2, 0), 0)
    assert "0 of 0" in str(result)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"x": [1, 2, 3]}, ValueError, "x must be two-dimensional"),
        ({"x": [["a"], ["b"], ["c"]]}, TypeError, "x must hold"),
        ({"x": [[1], [2], [np.inf]], "scores": "identity"}, ValueError, "x must be finite"),
        ({"x": [[1], [1e308], [1e308]], "scores": "identity"}, ValueError, "past the range of float64"),
        ({"x": [[1], [2], [2**60 + 1]], "scores": "identity"}, ValueError, "float64 would round"),
        ({"x": sparse.coo_array((3, 2**33))}, mr.TooLargeError, "past the limit"),
        ({"groups": [0, 1]}, ValueError, "one label for each of the 3 observations"),
        ({"groups": [0, 0, None]}, ValueError, "at least two different labels"),
        ({"groups": "abc"}, TypeError, "groups must be a sequence"),
        ({"reference": 2}, ValueError, r"reference must be one of the groups \[0, 1\]; got 2"),
        ({"reference": [0]}, ValueError, "reference must be one of the groups"),
        ({"adjust": "fdr"}, ValueError, "adjust must be one of"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        mr.compare_groups(**{"x": [[1], [2], [3]], "groups": [0, 1, 1]} | arguments)


@pytest.mark.parametrize("adjust", ["holm", "bh", "max_t"])
def test_one_feature_among_several_groups_warns_that_nothing_is_adjusted(adjust):
    x = np.arange(6)[:, None]
    with pytest.warns(UserWarning, match="nothing was adjusted for the 3 comparisons"):
        mr.compare_groups(x, list("aabbcc"), adjust=adjust, rng=1)
    # 2 of the 20 splits are as extreme, and two groups make only one comparison.
    assert mr.compare_groups(x, list("aaabbb"), adjust=adjust, rng=1).pvalue[0, 0] == pytest.approx(0.1)
