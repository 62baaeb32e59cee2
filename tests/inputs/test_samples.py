"""Long data and tables of counts: known answers, the way labels are read, and what is refused."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import midrank as mr
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from functions import assert_same
from numpy import nan
from numpy.testing import assert_allclose, assert_equal
from optional import pl
from scipy import stats

V = [4, 3, 4, 4, 4, 1, 3, 4, 2, 5, 1, 5, 4]
G = list("bbbbbbaaaaaaa")
S = [0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 1]
DATA = {"v": V, "g": G, "s": S}
TABLE = [[8, 8, 3, 7], [8, 2, 6, 7]]
FRAMES = [dict, pd.DataFrame, pl.DataFrame, pa.table]


def close(found, expected, rtol=1e-9):
    assert_allclose(found, expected, rtol)


def test_groups_are_sorted_unless_order_picks_them():
    close(mr.rank_sum_test(mr.Samples(V, G), alternative="greater").pvalue, 0.42482517482517484)
    picked = mr.Samples([*V, 9], [*G, "c"], order=["b", "a"])
    close(mr.smirnov_test(picked, alternative="greater").pvalue, 0.6165501165501166)
    assert picked.groups == ("b", "a")


def test_categories_give_the_order_and_unused_ones_are_left_out():
    for groups in pd.Categorical(G, ["b", "z", "a"]), pl.Series(G, dtype=pl.Enum(["b", "z", "a"])):
        assert mr.Samples(V, groups).groups == ("b", "a")
    assert mr.Samples([1, 2, 3], list("abc"), counts=[1, 0, 2]).groups == ("a", "c")


@pytest.mark.parametrize("frame", FRAMES)
def test_columns_of_a_frame_with_strata(frame):
    data = frame(DATA)
    for strata in "s", ["s"], S, np.array(S), [S, S]:
        close(mr.rank_sum_test(mr.Samples("v", "g", strata=strata, data=data)).pvalue, 0.9485714285714286)


def test_one_test_for_each_label():
    result = mr.rank_sum_test(mr.Samples([*V, 1], [*G, "a"], by=[*S, 2]))
    close(result.pvalue, [0.1, 0.17142857142857143, nan])
    assert_equal(result.n, ([3, 4, 1], [3, 3, 0]))
    close(
        mr.association(V, [5, 1, 5, 2, 4, 3, 1, 4, 4, 4, 3, 4, 9], by=S),
        [0.6878359394287946, 0.5437149461664321],
    )


def test_a_table_as_enumerated():
    table = mr.Samples.from_table(TABLE)
    close(mr.rank_sum_test(table).pvalue, 0.7009549866400653)
    close(mr.smirnov_test(table).pvalue, 0.45083734225255634)
    close(mr.superiority(table).estimate, 0.4673913043478261)
    assert mr.hodges_lehmann(table).low == -1


def test_four_billion_rows_as_counts():
    more, fewer = 1_000_069_254, 10**9
    study = mr.Samples([1, 0, 1, 0], [0, 0, 1, 1], counts=[more, fewer, fewer, more])
    close(mr.rank_sum_test(study, method="asymptotic").z, 2.189965854853664, 1e-7)
    close(mr.rank_sum_test(study).pvalue, 2 * stats.norm.sf(2.189965854853664), 1e-3)
    close(mr.kruskal_wallis_test(study, method="asymptotic").statistic, 2.189965854853664**2, 1e-7)
    gap = (more - fewer) / (more + fewer)
    close(mr.smirnov_test(study, method="asymptotic").statistic, gap)
    close(mr.superiority(study).estimate, 0.5 + gap / 2, 1e-14)
    assert tuple(mr.hodges_lehmann(study))[:3] == (0, 0, 0)
    for measure in "spearman", "kendall":
        close(
            mr.association([1, 0, 1, 0], [1, 1, 0, 0], counts=[more, fewer, fewer, more], measure=measure),
            gap,
        )


def test_counts_in_kendalls_test_as_in_scipy():
    x, y = [2, 3, 3, 3, 3, 3, 0, 0, 1], [1, 3, 3, 1, 2, 2, 3, 0, 1]
    result = mr.kendall_test(x, y, counts=[4, 2, 5, 5, 4, 2, 5, 0, 3], method="asymptotic")
    close(tuple(result), [0.003633506001641228, 0.9825187746212668])


def test_pairs_by_subject_leave_out_the_incomplete():
    result = mr.signed_rank_test(mr.Samples(V, G, strata=[0, 1, 2, 3, 4, 5, 6, 5, 4, 3, 2, 1, 0]))
    assert (result.pvalue, result.n, result.n_incomplete_strata) == (1, (6,), 1)
    assert result.statistic == mr.signed_rank_test(V[:6:-1], V[:6]).statistic


def test_kruskal_wallis_within_strata_as_in_coin():
    values = list(map(int, "114451541044200241044132303132302342"))
    study = mr.Samples(values, np.arange(36) % 3, strata=np.repeat([0, 1, 2], [9, 11, 16]))
    close(tuple(mr.kruskal_wallis_test(study, method="asymptotic")), [0.941254027577985, 0.624610506075324])


def test_seasonal_mann_kendall_as_enumerated():
    y = [0, 2, 3, 3, 2, 1, 3, 4, 2, 4, 0, 3, 2, 2, 5]
    result = mr.kendall_test(np.arange(15) % 5, y, strata=np.arange(15) // 5, method="exact")
    close(result.pvalue, 0.05296296296296296)


def test_two_groups_within_strata_have_the_square_of_van_elterens_z():
    study = mr.Samples(V, G, strata=S)
    several, two = mr.kruskal_wallis_test(study), mr.rank_sum_test(study)
    close(tuple(several), [two.z**2, 0.9485714285714286])


def test_mean_ranks_are_scipys():
    groups = np.arange(13) % 3
    result = mr.kruskal_wallis_test(mr.Samples(V, groups))
    close(result.mean_ranks, [stats.rankdata(V)[groups == group].mean() for group in range(3)])
    ranks = pd.Series(V).groupby(S).rank().groupby(G).mean()
    close(mr.kruskal_wallis_test(mr.Samples(V, G, strata=S)).mean_ranks, ranks)


def test_superiority_averages_the_strata():
    values, groups, strata = np.random.default_rng(1).integers([[6], [2], [9]], size=(3, 50))
    total = weights = 0
    for stratum in range(9):
        x, y = (values[(strata == stratum) & (groups == group)].tolist() for group in (0, 1))
        size = len(x) + len(y) + 1
        total += Fraction(sum(2 * (a > b) + (a == b) for a, b in itertools.product(x, y)), 2 * size)
        weights += Fraction(len(x) * len(y), size)
    close(mr.superiority(mr.Samples(values, groups, strata=strata)).estimate, float(total / weights), 1e-14)
    assert_same(mr.superiority(mr.Samples(V, G, strata=[0] * 13)), mr.superiority(V[6:], V[:6]))


@pytest.mark.parametrize(("strata", "size"), [(40, 1), (20, 2), (4, 15)])
@pytest.mark.parametrize("levels", [None, 2])
def test_the_interval_of_superiority_covers_over_strata(strata, size, levels):
    rng, groups = np.random.default_rng(2), np.arange(2 * strata * size) % 2
    values = rng.normal(size=(len(groups), 2000)) + 0.7 * (groups == 0)[:, None]
    truth = stats.norm.cdf(0.7 / 2**0.5)
    if levels:
        values, truth = 1.0 * (values > 0), 0.5 + (stats.norm.cdf(0.7) - 0.5) / 2
    labels = np.arange(len(groups)) // (2 * size)
    effect = mr.superiority(mr.Samples(values + 10 * labels[:, None], groups, strata=labels))
    assert np.mean((effect.low <= truth) & (truth <= effect.high)) > 0.935
    assert np.mean(effect.high - effect.low) < 0.35


@pytest.mark.parametrize("seed", range(20))
def test_the_shift_of_counted_values_is_the_median_of_all_differences(seed):
    rng = np.random.default_rng(seed)
    values = rng.standard_cauchy(12) * 10.0 ** rng.integers(-200, 200)
    values[0] = np.inf if seed % 4 == 0 else 0
    groups, counts = np.arange(12) % 2, rng.integers(1, 9, 12)
    x, y = (values[groups == group].repeat(counts[groups == group]) for group in (0, 1))
    effect = mr.hodges_lehmann(mr.Samples(values, groups, counts=counts))
    close(effect.estimate, np.median(np.subtract.outer(x, y)), 1e-15)
    assert_same(effect, mr.hodges_lehmann(x, y))


@pytest.mark.parametrize("size", [1, 2, 3, 4, 10**9])
def test_the_shifts_interval_among_billions_is_that_of_the_limit_law(size):
    # Against y's 100,000 equal steps, the share of pairs that x = 0 wins is a mean of uniform numbers.
    steps = 100_000
    study = mr.Samples(
        np.r_[0, -np.arange(steps)], np.r_[0, [1] * steps], counts=np.r_[size, [30_000] * steps]
    )
    effect = mr.hodges_lehmann(study, confidence=0.9)
    law = stats.irwinhall(size) if size < 5 else stats.norm(size / 2, (size * (1 + 1 / 3) / 12) ** 0.5)
    assert effect.low == np.floor(steps * law.ppf(0.05) / size - 1e-3)
    assert 0.9 <= effect.confidence < 0.9 + 1e-8


def test_the_median_test_of_billions():
    table = np.array([[1_000_069_254, 10**9], [10**9, 1_000_069_254]])
    close(mr.median_test(mr.Samples.from_table(table), method="asymptotic").z, -2.189965854853664, 1e-7)


@pytest.mark.parametrize("dtype", ["i1", "i8", "u8"])
def test_many_integer_labels_in_a_narrow_range(dtype):
    labels = np.array([100, 0 if dtype == "u8" else -100, 7], dtype)
    groups = labels[np.arange(30_001) % 3]
    for each in groups, pd.Series(groups), pl.Series(groups):
        result = mr.kruskal_wallis_test(mr.Samples(groups, each), method="asymptotic")
        assert (result.groups, result.n) == (tuple(sorted(labels)), (10_000, 10_000, 10_001))


def test_a_crosstab_gives_its_labels_values_and_strata():
    data = pd.DataFrame(DATA).assign(v=np.square(V))
    table = mr.Samples.from_table(pd.crosstab(data.g, data.v))
    assert mr.hodges_lehmann(table) == mr.hodges_lehmann(mr.Samples("v", "g", data=data))
    layers = pd.crosstab([data.s, data.g], data.v)
    for each in layers, layers.to_numpy().reshape(2, 2, -1):
        close(mr.rank_sum_test(mr.Samples.from_table(each)).pvalue, 0.9485714285714286)
    named = mr.Samples.from_table(TABLE, values=[0, 10, 20, 30], groups=["old", "new"])
    assert (named.groups, mr.hodges_lehmann(named).low) == (("old", "new"), -10)
    assert mr.Samples.from_table([[1, 2], [0, 0], [2, 1]]).groups == (0, 2)


@pytest.mark.parametrize("column", ["g", "s", "c"])
def test_a_row_with_a_missing_label_or_count_is_missing(column):
    def study(data):
        return mr.Samples("v", "g", strata="s", counts="c", by="b", data=data)

    data = pd.DataFrame(DATA).assign(c=2, b=0)
    data = pd.concat([data, data.assign(b=1)], ignore_index=True)
    holed = data.assign(**{column: data[column].mask(data.index == 3)})
    assert mr.rank_sum_test(study(holed)) == mr.rank_sum_test(study(data.drop(3)))
    assert_equal(np.isnan(mr.rank_sum_test(study(holed), nan_policy="propagate").pvalue), [True, False])
    name = {"g": "groups", "s": "strata", "c": "counts"}[column]
    with pytest.raises(ValueError, match=f"^{name} has missing values"):
        mr.rank_sum_test(study(holed), nan_policy="raise")


def test_a_missing_label_among_several_columns_makes_no_stratum_of_its_own():
    site, ward = [1, 1, 1, 2, 2], [None, "b", "b", "a", "a"]
    found = mr.Samples([9, 1, 2, 3, 4], [0, 0, 1, 0, 1], strata=[site, ward])
    assert "2: (1, 'b'), (2, 'a')" in repr(found)
    assert mr.rank_sum_test(found).pvalue == pytest.approx(0.5)


def test_rows_that_are_left_out_are_not_missing():
    study = mr.Samples([*V, nan, nan], [*G, "c", None], counts=[1] * 14 + [0], order=["a", "b"])
    assert_same(mr.rank_sum_test(study, nan_policy="raise"), mr.rank_sum_test(V[6:], V[:6]))


def test_smirnovs_location_has_the_values_own_type():
    days = np.array(V).astype("M8[D]")
    data = pd.DataFrame(DATA).assign(
        day=days, level=pd.Categorical.from_codes(V, list("uvwxyz"), ordered=True)
    )
    expected = mr.smirnov_test(V[6:], V[:6]).location
    assert mr.smirnov_test(mr.Samples(days, G)).location == np.datetime64(expected, "D")
    assert mr.smirnov_test(mr.Samples("level", "g", data=data)).location == "uvwxyz"[expected]
    each = [mr.smirnov_test(mr.Samples("v", "g", data=part)).location for _, part in data.groupby("s")]
    found = mr.smirnov_test(mr.Samples(["v", "level"], "g", by="s", data=data)).location
    assert found.tolist() == [[value, "uvwxyz"[value]] for value in each]


def test_the_statistic_or_scores_may_follow_a_samples_at_once():
    study = mr.Samples(V, G)
    assert mr.score_test(study, "normal") == mr.score_test(study, scores="normal") != mr.score_test(study)
    assert_same(mr.permutation_test(study, "median"), mr.permutation_test(V[6:], V[:6], "median"))


def test_scores_of_several_groups():
    groups = np.arange(13) % 3
    study, bare = mr.Samples(V, groups), [np.array(V)[groups == group] for group in range(3)]
    close(mr.score_test(study, "rank").statistic, stats.kruskal(*bare).statistic)
    ratio = stats.f_oneway(*bare).statistic
    close(mr.score_test(study, "identity").statistic, 12 * 2 * ratio / (2 * ratio + 10))
    assert_same(mr.median_test(study), mr.median_test(*bare))


def test_permutations_of_several_groups():
    values, groups = np.array(V[:7], float), np.arange(7) % 3
    bare = [values[groups == group] for group in range(3)]

    def ratio(*samples, axis):
        return stats.f_oneway(*samples, axis=axis).statistic

    expected = stats.permutation_test(bare, ratio, alternative="greater")
    for statistic in "anova", ratio:
        result = mr.permutation_test(mr.Samples(values, groups), statistic, alternative="greater")
        close(tuple(result), [expected.statistic, expected.pvalue])


@pytest.mark.parametrize(("labels", "columns"), [(1, 1), (3, 1), (3, 200), (300, 1), (300, 2)])
@pytest.mark.parametrize("options", [{}, {"method": "monte_carlo", "n_resamples": 300, "rng": 1}])
def test_an_executor_and_progress_with_by(labels, columns, options):
    rng, rows, reports = np.random.default_rng(3), 12 * labels, []
    values = rng.integers(9, size=(rows, columns) if columns > 1 else rows)
    groups, strata, counts = rng.integers([[2], [2], [3]], size=(3, rows))
    by = np.where(np.arange(rows) == 5, nan, rng.integers(labels, size=rows))
    study = mr.Samples(values, groups, strata=strata, counts=counts, by=by)
    with ThreadPoolExecutor(2) as pool:
        result = mr.rank_sum_test(
            study, executor=pool, progress=lambda *each: reports.append(each), **options
        )
    assert result == mr.rank_sum_test(study, **options)
    assert reports == sorted(reports)
    assert reports[-1][0] == reports[-1][1]


def test_labels_share_the_budget_of_auto_as_columns_do():
    values = np.random.default_rng(4).integers(40, size=(160, 3000))
    groups = np.arange(160) % 2
    columns = mr.rank_sum_test(values[::2], values[1::2])
    by = mr.rank_sum_test(mr.Samples(values.T.ravel(), np.tile(groups, 3000), by=np.arange(3000).repeat(160)))
    assert_same(by, columns)
    assert by.method[0] != mr.rank_sum_test(values[::2, 0], values[1::2, 0]).method


def test_it_prints_sizes_and_medians_and_pickles():
    data = {"v": [1, 2, 7, nan, 4], "g": list("aabbb"), "c": [2, 2, 1, 5, 2], "site": [1, 2, 1, 2, 2]}
    study = mr.Samples("v", "g", counts="c", strata="site", data=data)
    assert str(pickle.loads(pickle.dumps(study))).splitlines() == [
        "Samples of v by g, within site",
        "  a         n = 4, median 1.5",
        "  b         n = 3, median 4",
        "  (strata)  2: 1, 2",
    ]
    assert len(repr(mr.Samples(np.ones((900, 50)), np.arange(900))).splitlines()) == 22


def study(**options):
    return mr.Samples("v", "g", data=DATA, **options)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (
            lambda: mr.Samples("Lenght", "g", data={"g": G, "length": V}),
            ValueError,
            "values .*'Lenght'.*: 'length', 'g'",
        ),
        (lambda: study(strata=["s", "t"]), ValueError, "strata must name a column of data; got 't'"),
        (lambda: mr.Samples("v", G), TypeError, "values='v' names a column, so data"),
        (lambda: mr.Samples("v", "g", data=np.eye(2)), TypeError, "data must be"),
        (
            lambda: mr.Samples("v", G, data=pd.DataFrame(np.eye(2), columns=["v", "v"])),
            ValueError,
            "ambiguous",
        ),
        (lambda: study(order=["a", "c"]), ValueError, "order .* got 'c', and there are 'a', 'b'"),
        (lambda: study(order=["a", "a"]), ValueError, "order .* 'a' again"),
        (lambda: study(order="ab"), TypeError, "order must be a list"),
        (lambda: mr.Samples([1, 2], [0, 1], counts=[1.5, 2]), ValueError, r"counts .* got 1\.5"),
        (lambda: mr.Samples([1, 2], [0, 1], counts=[1, -2]), ValueError, "counts .* got -2"),
        (lambda: mr.Samples([1, 2], [0, 1], counts=[1, np.inf]), ValueError, "counts .* got inf"),
        (lambda: mr.Samples([1, 2], [0, 1], counts=[2**31] * 2), mr.TooLargeError, "counts .* 4,294,967,296"),
        (lambda: mr.Samples([1, 2], [0, 1], counts=[0, 0]), ValueError, "groups must have a label"),
        (lambda: mr.Samples([1, 2], [0, 1], events=[1, 2]), ValueError, "events .* got 2"),
        (lambda: mr.Samples([1, 2], [0, 1, 1]), ValueError, "groups must have one label for each"),
        (lambda: mr.Samples([], []), ValueError, "values .* empty"),
        (lambda: mr.Samples(pd.Series([1, 2]), pd.Series([0, 1], [1, 0])), ValueError, "different indexes"),
        (lambda: mr.rank_sum_test(mr.Samples([1, 2, 3], list("abc"))), ValueError, "got 3: 'a', 'b', 'c'"),
        (lambda: mr.kruskal_wallis_test(study(order=["a"])), ValueError, "at least two labels; got only 'a'"),
        (lambda: mr.rank_sum_test(V), TypeError, "y is needed"),
        (lambda: mr.rank_sum_test(study(), V), TypeError, "must come alone"),
        (lambda: mr.rank_sum_test(V, study()), TypeError, "y must hold .* Samples"),
        (lambda: mr.rank_sum_test(study(), strata=(S, S)), TypeError, "strata must be given to Samples"),
        (lambda: mr.rank_sum_test(study(), axis=None), ValueError, "axis must be 0"),
        (lambda: mr.rank_sum_test(study(strata="s"), continuity=True), ValueError, "continuity"),
        (lambda: mr.rank_sum_test(study(strata="g")), ValueError, "a label that two groups share"),
        (lambda: mr.smirnov_test(study(strata="s")), ValueError, "no stratified form"),
        (lambda: mr.null_distribution("smirnov", study(strata="s")), ValueError, "no stratified form"),
        (lambda: mr.null_distribution("rank_sum", study(by="s")), ValueError, "^by cannot be used"),
        (lambda: mr.permutation_test(mr.Samples([1, 2, 3], list("abc")), "mean"), ValueError, "use 'anova'"),
        (lambda: mr.signed_rank_test(study()), ValueError, "strata must say which rows are a pair"),
        (lambda: mr.signed_rank_test(study(strata="s")), ValueError, "the stratum 1 has 4 of 'a'"),
        (
            lambda: mr.signed_rank_test(mr.Samples([1, 2], [0, 1], strata=[7, 7], counts=[1, 2])),
            ValueError,
            "the stratum 7 has 2 of 1",
        ),
        (lambda: mr.association(np.eye(3), by=[0, 0, 1]), TypeError, "by and counts need y"),
        (lambda: mr.Samples("v", ["g", "s"], data=DATA), TypeError, "groups must name one column"),
        (
            lambda: mr.Samples.from_table(pd.crosstab(np.array(G), [np.array(S), np.array(V)])),
            ValueError,
            "one level",
        ),
        (lambda: mr.Samples.from_table([1, 2]), ValueError, "table must have the shape"),
        (lambda: mr.Samples.from_table([[1, -2], [1, 1]]), ValueError, "table .* got -2"),
        (lambda: mr.Samples.from_table(TABLE, values=[1, 3, 2, 4]), ValueError, "values must rise"),
        (lambda: mr.Samples.from_table(TABLE, groups=["a"]), ValueError, "groups must have a label for each"),
        (
            lambda: mr.Samples.from_table(pd.crosstab(np.array(G), np.array(V), margins=True)),
            ValueError,
            "totals",
        ),
    ],
)
def test_mistakes_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_each_column_of_values_may_have_its_own_events():
    times = np.random.default_rng(1).integers(9, size=(12, 3))
    seen, groups = np.c_[times[:, 1] > 2, np.ones(12), times[:, 0] > 3], np.arange(12) % 2
    frame = pd.DataFrame(np.c_[times, seen, groups], columns=list("abcABCg"))
    expected = [mr.logrank_test(mr.Samples(times[:, i], groups, events=seen[:, i])).z for i in range(3)]
    for study in [
        mr.Samples(list("abc"), "g", events=["A", None, "C"], data=frame),
        mr.Samples(times, groups, events=(seen[:, 0], None, seen[:, 2])),
        mr.Samples(times, groups, events=seen),
        mr.Samples(list(times.T), groups, events=list(seen.T)),
        mr.Samples(times, groups, events=frame[list("ABC")]),
    ]:
        assert mr.logrank_test(study).z.tolist() == expected
        assert "n = 6 | 6 | 6" in repr(study)
    with pytest.raises(ValueError, match=r"^events must list .* each of the 3 columns of values; got 2"):
        mr.Samples(list("abc"), "g", events=["A", None], data=frame)
    with pytest.raises(ValueError, match=r"^events\[2\] must hold true or 1"):
        mr.Samples(list("abc"), "g", events=["A", None, "c"], data=frame)
