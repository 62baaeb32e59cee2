"""`regression_test`: its statistics, and its p-values against enumeration."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import midrank as mr
import numpy as np
import pandas as pd
import pytest
import regression_oracle as oracle
from functions import assert_same
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

ALTERNATIVES = ["two-sided", "greater", "less"]
# More than a tile, so that the products go through the integers first.
FEATURES = 37
ROW = np.arange(6)
ONES = np.ones((6, 1))


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def assert_enumerated(result, y, x, nuisance, kinds, alternative="two-sided"):
    """Each of ``kinds`` lists the arrangements of x."""
    t = oracle.statistic(y, x, nuisance)
    observed = oracle.evidence(t, alternative)
    nulls = [
        oracle.evidence(np.array([oracle.statistic(y, x, nuisance) for x in each]), alternative)
        for each in kinds
    ]
    assert all(result.is_exact)
    assert_allclose(result.statistic, t, atol=1e-9)
    assert_allclose(
        result.pvalue, np.max([oracle.reaches(null, observed).mean(0) for null in nulls], 0), 1e-12
    )
    assert_allclose(
        result.adjusted_pvalue, np.max([oracle.step_down(observed, null) for null in nulls], 0), 1e-12
    )
    for row, count, null in zip(result.null_max, result.n_resamples, nulls, strict=True):
        expected = np.sort(null.max(1))[:: len(null) // count]
        assert_allclose(np.sort(row[:count]).clip(max=1e4), expected.clip(max=1e4), atol=1e-9)
        assert np.isnan(row[count:]).all()


def test_one_sample_of_nine_rows():
    y = np.random.RandomState(5).normal(size=(9, 14)) + 1.1 * (np.arange(14) // 4 == 1)
    result = mr.regression_test(y)
    assert_allclose(result.statistic, stats.ttest_1samp(y, 0).statistic)
    assert_allclose(result.estimate, y.mean(0))
    assert result.adjusted_pvalue.min() == 12 / 512
    assert np.mean(result.null_max >= np.abs(result.statistic).max()) == 12 / 512


def test_a_regressor_beside_two_covariates():
    table = np.random.RandomState(7).normal(size=(30, 8)).cumsum(1)
    result = mr.regression_test(table[:, 3:], table[:, 0], covariates=table[:, 1:3], n_resamples=9)
    assert_allclose(
        result.estimate, [0.28917707045, 0.39556944871, 0.19224602002, -0.00722992528, -0.27517892128]
    )
    assert_allclose(
        result.statistic, [0.93143525971, 1.20689983952, 0.41138330079, -0.01493454415, -0.47962280658]
    )
    assert result.df == 26


def test_categories_give_f_or_the_first_less_the_second():
    y = np.random.RandomState(7).normal(size=(30, 8)).cumsum(1)
    three = mr.regression_test(y, list("abc" * 10), n_resamples=9)
    assert_allclose(three.statistic, stats.f_oneway(y[::3], y[1::3], y[2::3]).statistic)
    assert_allclose(three.estimate, [y[::3].mean(0) - y[2::3].mean(0), y[1::3].mean(0) - y[2::3].mean(0)])
    assert (three.df, three.terms) == ((2, 27), ("a less c", "b less c"))
    t = stats.ttest_ind(y[::2], y[1::2]).statistic
    for x, sign in [
        (list("ab" * 15), 1),
        (pd.Categorical(list("ab" * 15), ["b", "unused", "a"]), -1),
        ([True, False] * 15, 1),
        ([0, 1] * 15, -1),
    ]:
        assert_allclose(mr.regression_test(y, x, n_resamples=9).statistic, sign * t)


def test_several_columns_with_every_kind_of_nuisance():
    y, x, age = normal(40, 5), normal(40, 3, seed=1) * [1e-6, 1, 1e6], normal(40, seed=2)
    sex, site = np.array(["f", "m"])[np.arange(40) % 2], np.arange(40) % 3
    result = mr.regression_test(y, x, covariates=[age, sex, 2 * age], strata=site, n_resamples=9)
    nuisance = np.c_[age, sex == "f", oracle.indicators(site)]
    assert_allclose(result.statistic, oracle.statistic(y, x / x.std(0), nuisance))
    assert_allclose(
        result.estimate * x.std(0)[:, None],
        np.linalg.lstsq(np.c_[x / x.std(0), nuisance], y, rcond=None)[0][:3],
    )
    assert result.df == (3, 32)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("is_tied", [False, True])
def test_flips_without_x(alternative, is_tied):
    y = normal(7, FEATURES) + 0.5
    y = (y.round() * 0.1 + 0.1 * (np.arange(7) == 0)[:, None] * 9) if is_tied else y
    x, result = np.ones((7, 1)), mr.regression_test(y, alternative=alternative)
    assert_enumerated(result, y, x, x[:, :0], [oracle.all_flips(x, np.arange(7))], alternative)


def test_covariates_without_x_leave_the_mean_as_the_question():
    y, age = normal(6, FEATURES), 50 + normal(6, 1, seed=1)
    result, centred = mr.regression_test(y, covariates=age), age - age.mean()
    assert_allclose(result.estimate, y.mean(0))
    assert_enumerated(result, y, ONES, centred, [oracle.all_flips(oracle.residuals(ONES, centred), ROW)])


DESIGNS = {
    "two groups": (0.1 + 0.6 * (ROW[:, None] < 3), {}),
    "doses": (ROW[:, None] // 2 * 1.0, {}),
    "a covariate": (normal(6, 1, seed=1), {"covariates": normal(6, 1, seed=2), "strata": ROW % 2}),
    "pairs": (ROW[:, None] % 2 * 1.0, {"strata": ROW // 2}),
    "three groups": (oracle.indicators(ROW % 3)[:, :2], {"strata": ROW // 3}),
    "two columns": (normal(6, 2, seed=1), {"strata": ROW < 4}),
    "within clusters": (normal(6, 1, seed=1), {"clusters": ROW % 2}),
    "within clusters and strata": (normal(6, 1, seed=1), {"clusters": ROW < 4, "strata": ROW % 2}),
}


@pytest.mark.filterwarnings("ignore:x has a group of only")
@pytest.mark.parametrize("is_tied", [False, True])
@pytest.mark.parametrize("name", DESIGNS)
def test_both_kinds_against_enumeration(name, is_tied):
    x, roles = DESIGNS[name]
    strata, clusters = roles.get("strata", 0 * ROW), roles.get("clusters")
    nuisance = np.c_[oracle.indicators(strata), roles.get("covariates", ONES[:, :0])]
    y = normal(6, FEATURES, seed=3) + x[:, :1]
    if is_tied:
        y = y.round() / 10
        y = y[:, np.abs(oracle.residuals(y, nuisance)).max(0) > 1e-9]
    moved, alternative = oracle.residuals(x, nuisance), ALTERNATIVES[len(name) % 3 * (x.shape[1] == 1)]
    kinds = [
        oracle.all_permutations(moved, 2 * strata + (0 if clusters is None else clusters)),
        oracle.all_flips(moved, ROW if clusters is None else clusters),
    ]
    result = mr.regression_test(y, x, **roles, alternative=alternative)
    assert_enumerated(result, y, x, nuisance, kinds, alternative)
    for errors, kind in zip(result.resampling, kinds, strict=True):
        alone = mr.regression_test(y, x, **roles, alternative=alternative, errors=errors)
        assert_enumerated(alone, y, x, nuisance, [kind], alternative)


def test_whole_clusters_of_unequal_sizes():
    cluster = np.array([0, 1, 2, 3, 4, 5, 0, 0, 2, 5, 5, 4])
    dose, site = np.array([0.0, 1, 3, 0, 2, 1])[:, None], ROW // 3
    age, time = normal(6, 1)[cluster], normal(12, 1, seed=1)
    y, steady = normal(12, FEATURES, seed=2), np.c_[oracle.indicators(site[cluster]), age]
    result = mr.regression_test(
        y,
        dose[cluster],
        covariates=np.c_[age, time],
        strata=site[cluster],
        clusters=cluster,
        errors="exchangeable",
    )
    moved = [
        each[cluster] for each in oracle.all_permutations(oracle.residuals(dose[cluster], steady)[:6], site)
    ]
    assert_enumerated(result, y, dose[cluster], np.c_[steady, time], [moved])


def test_random_draws_approach_the_exact_fractions():
    y, x = normal(14, FEATURES) + 0.2, np.arange(14) % 2
    y[:, :3] += 2 * x[:, None]
    for errors in "exchangeable", "symmetric":
        exact = mr.regression_test(y, x, errors=errors, n_resamples=2**14)
        drawn = mr.regression_test(y, x, errors=errors, n_resamples=3000, rng=0)
        assert (exact.is_exact, drawn.is_exact, drawn.null_max.shape) == ((True,), (False,), (1, 3000))
        assert_allclose(drawn.pvalue, exact.pvalue, atol=0.035)
        assert_allclose(drawn.adjusted_pvalue, exact.adjusted_pvalue, atol=0.035)
        assert (
            drawn.adjusted_pvalue.min()
            == (1 + np.sum(drawn.null_max >= np.abs(drawn.statistic).max())) / 3001
        )


@pytest.mark.parametrize("rows", [11, 300, 3001])
@pytest.mark.parametrize("columns", [1, 3])
def test_the_integers_decide_nothing(rows, columns):
    """A few features at a time are taken in float64 alone."""
    y, x = np.exp(normal(rows, 48)), normal(rows, columns, seed=1)
    y[:, ::2] = y[:, ::2].round()
    whole, *parts = (mr.regression_test(each, x, n_resamples=300, rng=0) for each in [y, *np.split(y, 4, 1)])
    assert_array_equal(whole.pvalue, np.concatenate([part.pvalue for part in parts]))
    assert_array_equal(whole.null_max, np.max([part.null_max for part in parts], 0))


def test_waves_change_nothing():
    """Narrow integers leave room for fewer features at a time."""
    y, x = np.random.default_rng(0).integers(100, size=(40, 9000), dtype=np.int8), normal(40)
    y[:, :50] += (10 * x[:, None] + 5).clip(-20, 20).astype(np.int8)
    assert_same(*(mr.regression_test(each, x, n_resamples=99, rng=0) for each in (y, y.astype(float))))


def test_scores_are_those_of_each_feature():
    y, x, age = normal(20, FEATURES).round(1), normal(20, seed=1), normal(20, seed=2)
    for scores, expected in [("rank", stats.rankdata(y, axis=0)), ("savage", mr.scores(y, "savage"))]:
        found = mr.regression_test(y, x, covariates=age, scores=scores, n_resamples=99, rng=0)
        assert_same(found, mr.regression_test(expected, x, covariates=age, n_resamples=99, rng=0))


def test_scores_without_x_take_the_signs():
    y = normal(9, FEATURES).round(1)
    ranks = stats.rankdata(np.abs(y), axis=0)
    assert_same(mr.regression_test(y, scores="rank"), mr.regression_test(np.sign(y) * ranks))
    assert_allclose(
        mr.regression_test(y, scores="rank").pvalue, mr.signed_rank_test(y, method="exact").pvalue
    )
    assert_same(mr.regression_test(y, scores="median"), mr.regression_test(np.sign(y)))
    y = normal(9, 3)
    normal_scores = np.sign(y) * stats.norm.ppf(0.5 + stats.rankdata(np.abs(y), axis=0) / 20)
    assert_allclose(mr.regression_test(y, scores="van_der_waerden").estimate, normal_scores.mean(0))


@pytest.mark.parametrize(
    "change",
    [
        lambda y: y * 1e200,
        lambda y: y * 1e-200,
        lambda y: y + 1e7,
        np.float32,
        lambda y: (10 * y).round() + 2.0**50,
    ],
)
def test_units_and_storage_break_no_ties(change):
    y, x = normal(10, FEATURES).round(1), np.arange(10) % 2
    found, expected = mr.regression_test(change(y), x), mr.regression_test(y, x)
    assert_array_equal(found.pvalue, expected.pvalue)
    assert_allclose(found.statistic, expected.statistic, atol=1e-7)


def test_features_that_cannot_be_tested_are_left_out():
    y, x, age = normal(12, 8), normal(12, seed=1), normal(12, seed=2)
    y[:, 0], y[3, 1], y[5, 2], y[:, 3], y[:, 4] = 7, np.nan, np.inf, 3 * age + 1, [0.1 + 0.2, 0.3] * 6
    found, rest = (
        mr.regression_test(each, x, covariates=age, n_resamples=99, rng=0) for each in (y, y[:, 5:])
    )
    for name in "estimate", "statistic", "pvalue", "adjusted_pvalue":
        assert_array_equal(getattr(found, name), np.r_[[np.nan] * 5, getattr(rest, name)])
    assert "left out      5 features" in str(found)
    assert np.isnan(mr.regression_test(y[:, :3]).null_max).all()
    with pytest.raises(ValueError, match=r"^y has missing"):
        mr.regression_test(y, x, nan_policy="raise")


@pytest.mark.parametrize("role", ["x", "covariates", "strata", "clusters"])
def test_rows_that_lack_a_role(role):
    y, row = normal(24, 3), np.arange(24.0)
    roles = {"x": row % 2, "covariates": normal(24, seed=1), "strata": row // 12, "clusters": row // 4}
    whole = mr.regression_test(y[:-1], **{name: each[:-1] for name, each in roles.items()}, rng=0)
    roles[role][-1] = y[-1, 0] = np.nan
    assert mr.regression_test(y, **roles, rng=0) == whole
    assert np.isnan(mr.regression_test(y, **roles, nan_policy="propagate").pvalue).all()
    with pytest.raises(ValueError, match=f"^{role} has missing"):
        mr.regression_test(y, **roles, nan_policy="raise")


def test_other_adjustments_take_the_features_own_pvalues():
    y = normal(10, 20) + 1
    for adjust in "holm", "bh":
        result = mr.regression_test(y, adjust=adjust)
        assert_array_equal(result.adjusted_pvalue, mr.adjust_pvalues(mr.regression_test(y).pvalue, adjust))
    assert_array_equal(mr.regression_test(y, adjust=None).adjusted_pvalue, result.pvalue)
    with pytest.warns(UserWarning, match="floor of 0.01"):
        mr.regression_test(normal(30, 20) + 1, adjust="holm", n_resamples=99, rng=0)


def test_a_small_group_warns_that_flips_have_no_power():
    y, row = normal(24, 3), np.arange(24)
    with pytest.warns(UserWarning, match="only 4 rows.*'exchangeable'"):
        mr.regression_test(y, row < 4, n_resamples=9)
    with pytest.warns(UserWarning, match="only 3 clusters.*'exchangeable'"):
        mr.regression_test(y, np.where(row < 6, "a", "b"), clusters=row // 2, n_resamples=9)
    mr.regression_test(y, row < 4, errors="exchangeable", n_resamples=9)
    mr.regression_test(y, row < 5, n_resamples=9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": ROW, "covariates": 2 * ROW + 1}, "^x has a column"),
        ({"x": ROW // 3, "strata": ROW // 3}, "^x has a column"),
        ({"x": np.ones(6)}, "^x has a column"),
        ({"x": ["a"] * 6}, "^x has a column"),
        ({"x": [0.1 + 0.2, 0.3] * 3}, "^x has a column"),
        ({"x": np.c_[ROW, 1 - ROW]}, "^x has a column"),
        ({"x": ROW[:5]}, "^x must have a row"),
        ({"x": np.r_[ROW[:5], np.inf]}, "^x must be finite"),
        ({"x": np.full(6, np.nan)}, "^y must have rows"),
        ({"x": ROW, "covariates": np.r_[ROW[:5], np.inf]}, "^covariates must be finite"),
        ({"x": ROW, "covariates": normal(6, 4)}, "^y has too few rows"),
        ({"x": list("abcdef")}, "^y has too few rows"),
        ({"x": list("abcabc"), "alternative": "less"}, "^alternative must be"),
        ({"x": ROW // 2, "clusters": ROW // 2, "strata": ROW % 2}, "^clusters must each lie"),
        ({"errors": "exchangeable"}, "^errors='exchangeable' needs x"),
        ({"errors": "normal"}, "^errors must be"),
        ({"scores": "ansari_bradley"}, "^scores, without x, must be"),
        ({"adjust": "cluster"}, "^adjust must be"),
        ({"threshold": 2}, "^threshold needs"),
        ({"adjacency": np.eye(3)}, "^adjacency needs"),
        ({"adjust": "cluster_mass", "threshold": -2}, "^threshold must not"),
    ],
)
def test_designs_that_cannot_be_tested_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        mr.regression_test(normal(6, 3), **options)


def test_a_frame_keeps_its_labels():
    trial = pd.DataFrame(normal(15, 3), columns=["pain", "sleep", "age"]).assign(arm=list("abc") * 5)
    y, options = trial[["pain", "sleep"]], {"n_resamples": 99, "rng": 0}
    result = mr.regression_test(y, trial.arm, covariates=trial[["age"]], **options)
    assert_same(
        result,
        mr.regression_test(
            y.to_numpy(), list(trial.arm), covariates=trial[["age"]].values.tolist(), **options
        ),
    )
    assert result.pvalue.index.tolist() == result.to_frame().feature.tolist() == ["pain", "sleep"]
    assert result.estimate.loc["a less c", "sleep"] == result.to_frame()["estimate a less c"][1]
    assert pickle.loads(pickle.dumps(result)) == result
    assert type(mr.regression_test(y.pain).pvalue) is float
    with pytest.raises(ValueError, match="y and x must line up"):
        mr.regression_test(y, trial.arm[::-1])


def test_xarray_keeps_its_coordinates():
    xr = pytest.importorskip("xarray")
    values, dose, age = normal(12, 3, 4), normal(12, seed=1), normal(12, seed=2)
    coords = {"channel": list("xyz"), "dose": ("subject", dose), "age": ("subject", age)}
    y = xr.DataArray(values, coords, ("subject", "channel", "time")).transpose("channel", "subject", "time")
    options = {"adjust": "tfce", "n_resamples": 99, "rng": 0}
    result = mr.regression_test(y, "dose", covariates=["age"], **options)
    assert_same(result, mr.regression_test(values, dose, covariates=age, **options))
    assert result.enhanced.dims == ("channel", "time")
    assert (
        result.to_frame().set_index(["channel", "time"]).pvalue["y", 2] == result.pvalue.sel(channel="y")[2]
    )
    assert mr.regression_test(y, ["dose", "age"], **options).estimate.dims == ("term", "channel", "time")


def test_a_list_that_repeats_a_coordinates_name_holds_labels():
    xr = pytest.importorskip("xarray")
    values, labels = normal(6, 2), list("ababab")
    y = xr.DataArray(values, {name: ("row", np.arange(6)) for name in "abcdef"}, ("row", "feature"))
    assert_same(
        mr.regression_test(y, labels, errors="exchangeable"),
        mr.regression_test(values, labels, errors="exchangeable"),
    )
    groups = [0, 0, 0, 1, 1, 1]
    assert_array_equal(*(mr.compare_groups(x, groups, strata=labels).pvalue for x in (y, values)))


def test_a_memory_map_in_any_order(tmp_path):
    y = normal(12, 4, 5).astype(np.float32)
    np.save(tmp_path / "y.npy", np.asfortranarray(y))
    assert mr.regression_test(np.load(tmp_path / "y.npy", mmap_mode="r")) == mr.regression_test(
        y.astype(float)
    )


@pytest.mark.parametrize("adjust", ["max_t", "cluster_mass", "tfce"])
def test_workers_and_executors_change_no_bit(adjust):
    """All 3,432 permutations are listed, and the flips are drawn."""
    y, x, reports = normal(14, 5, 8), np.arange(14) % 2, []
    options = {
        "adjust": adjust,
        "n_resamples": 7777,
        "rng": 0,
        "progress": lambda *done: reports.append(done),
    }
    expected = mr.regression_test(y, x, workers=1, **options)
    assert mr.regression_test(y, x, workers=3, **options) == expected
    with ThreadPoolExecutor(2) as executor:
        assert mr.regression_test(y, x, executor=executor, **options) == expected
    assert reports[0] == (0, 3432 + 7777)
    assert reports[-1] == (3432 + 7777,) * 2
