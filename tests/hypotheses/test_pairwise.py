"""Comparisons of pairs of groups."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import combinations, permutations, product

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from oracles import DATA, deals
from scipy import stats

ALONE = ["rank_sum", "brunner_munzel", "logrank", "signed_rank", "sign"]
MATCHED = ["signed_rank", "sign", "nemenyi"]
ALL = [*ALONE, "dunn", "nemenyi"]


def drawn(groups=4, size=9, seed=0):
    return np.random.default_rng(seed).integers(8, size=(groups, size)) + 1.0 * np.arange(groups)[:, None]


def as_study(samples, test, **more):
    """In no order, and without the rows that are missing."""
    groups, blocks = (each.ravel() for each in np.indices(samples.shape))
    rows = np.random.default_rng(1).permutation(np.flatnonzero(~np.isnan(samples)))
    strata = {"strata": blocks[rows]} if test in MATCHED else {}
    return mr.Samples(
        samples.ravel()[rows],
        groups[rows],
        **strata,
        **{name: own.ravel()[rows] for name, own in more.items()},
    )


@pytest.mark.parametrize("test", ALONE)
@pytest.mark.parametrize("options", [{}, {"reference": 2, "alternative": "greater"}])
def test_each_pair_is_tested_by_itself(test, options):
    samples, seen = drawn(), drawn(seed=5) % 4 > 0
    samples[0, 1] = samples[3, 4] = np.nan
    pairs = [(0, 2), (1, 2), (3, 2)] if options else list(combinations(range(4), 2))
    censored, sides = test == "logrank", {"alternative": options.get("alternative", "two-sided")}
    bare = mr.pairwise(*samples, test=test, **options, **({"events": list(seen)} if censored else {}))
    for result in (
        bare,
        mr.pairwise(as_study(samples, test, **({"events": seen} if censored else {})), test=test, **options),
    ):
        assert list(zip(result.first, result.second, strict=True)) == pairs
        assert result.adjusted_pvalue.tolist() == mr.adjust_pvalues(result.pvalue).tolist()
        assert np.exp(result.log_adjusted_pvalue) == pytest.approx(result.adjusted_pvalue)
        for place, pair in enumerate(map(list, pairs)):
            x, y = samples[pair]
            own = getattr(mr, f"{test}_test")(
                x, y, **sides, **({"events": list(seen[pair])} if censored else {})
            )
            assert (result.statistic[place], result.pvalue[place], result.method[place]) == (*own, own.method)
            assert tuple(each[place] for each in result.n) == own.n
            assert result.z[place] == (own.statistic if own.z is None else own.z)
            if censored:
                assert result.estimate is result.superiority is None
                continue
            shift = mr.hodges_lehmann(x, y, paired=test in MATCHED, confidence=1 - 0.05 / len(pairs))
            assert (
                result.estimate[place],
                result.low[place],
                result.high[place],
                result.confidence[place],
            ) == tuple(shift)
            within = (1 + np.nanmean(np.sign(x - y))) / 2
            assert result.superiority[place] == pytest.approx(
                within if test in MATCHED else mr.superiority(x, y).estimate
            )


@pytest.mark.parametrize(
    ("test", "own"),
    [
        ("rank_sum", {"continuity": True, "method": "asymptotic"}),
        ("rank_sum", {"shift": 2}),
        ("signed_rank", {"zeros": "drop", "method": "asymptotic"}),
        ("sign", {"shift": -1}),
        ("logrank", {"weighting": [(0, 0), (0, 1)]}),
        ("logrank", {"variance": "permutation"}),
    ],
)
def test_options_are_passed_on(test, own):
    samples, alone = drawn(3), getattr(mr, f"{test}_test")
    pvalues = mr.pairwise(*samples, test=test, **own).pvalue.tolist()
    assert pvalues == [alone(x, y, **own).pvalue for x, y in combinations(samples, 2)]
    assert pvalues != mr.pairwise(*samples, test=test, method=own.get("method", "auto")).pvalue.tolist()
    with pytest.raises(ValueError, match=f"^{next(iter(own))} is for test=.*'{test}'"):
        mr.pairwise(*samples, test="dunn", **own)


@pytest.mark.parametrize("adjust", ["holm", "bonferroni", "hochberg", "max_t", "bh", "by", None])
def test_intervals_hold_together_where_the_pvalues_do(adjust):
    samples, is_joint = np.random.default_rng(0).normal(size=(4, 12)), adjust not in ("bh", "by", None)
    result = mr.pairwise(*samples, adjust=adjust, confidence=0.9)
    expected = mr.hodges_lehmann(*samples[:2], confidence=1 - 0.1 / 6 if is_joint else 0.9)
    assert (result.low[0], result.high[0]) == (expected.low, expected.high)
    assert (result.joint_confidence, "90% for all together" in str(result)) == (
        0.9 if is_joint else None,
        is_joint,
    )


def test_strata_and_counts():
    values, groups, sites, counts = np.random.default_rng(2).integers([[6], [3], [3], [4]], size=(4, 40))
    result = mr.pairwise(mr.Samples(values, groups, strata=sites, counts=counts))
    for place, pair in enumerate(combinations(range(3), 2)):
        study = mr.Samples(values, groups, strata=sites, counts=counts, order=pair)
        assert result.estimate[place] == mr.hodges_lehmann(study).estimate
        assert result.pvalue[place] == pytest.approx(mr.rank_sum_test(study).pvalue, rel=0.1)
        assert result.z[place] == pytest.approx(mr.rank_sum_test(study).z)
        assert result.superiority[place] == pytest.approx(mr.superiority(study).estimate)


def z_of_mean_ranks(samples, pair, in_blocks):
    sizes = list(map(len, samples))
    if in_blocks:
        ranks = stats.rankdata(samples, axis=0)
        variance = ranks.var(axis=0, ddof=1).mean()
    else:
        pooled = stats.rankdata(np.concatenate(samples))
        ranks, variance = np.split(pooled, np.cumsum(sizes)[:-1]), pooled.var(ddof=1)
    a, b = pair
    return (ranks[a].mean() - ranks[b].mean()) / np.sqrt(variance * (1 / sizes[a] + 1 / sizes[b]))


@pytest.mark.parametrize("test", ["dunn", "nemenyi"])
def test_mean_ranks_and_the_normal_law(test):
    samples = drawn(5)
    result = mr.pairwise(as_study(samples, test), test=test, adjust=None)
    z = np.array([z_of_mean_ranks(samples, pair, test == "nemenyi") for pair in combinations(range(5), 2)])
    assert (result.z, result.adjusted_pvalue) == (pytest.approx(z), pytest.approx(2 * stats.norm.sf(abs(z))))
    assert result.mean_ranks == pytest.approx(
        (mr.friedman_test if test == "nemenyi" else mr.kruskal_wallis_test)(*samples).mean_ranks
    )


def all_z(test, samples, pairs, **own):
    if test in ("dunn", "nemenyi"):
        return np.array([z_of_mean_ranks(samples, pair, test == "nemenyi") for pair in pairs])
    results = [
        getattr(mr, f"{test}_test")(samples[a], samples[b], method="asymptotic", **own) for a, b in pairs
    ]
    return np.array(
        [own.statistic if own.z is None else -own.z if test == "logrank" else own.z for own in results]
    )


@pytest.mark.parametrize(
    ("test", "own"),
    [
        *((test, {}) for test in ALL if test != "logrank"),
        *(
            ("logrank", {"variance": "permutation", "weighting": each})
            for each in ("logrank", "gehan", (1, 1))
        ),
        ("signed_rank", {"zeros": "drop"}),
        ("rank_sum", {"decimals": -1}),
    ],
)
@pytest.mark.parametrize("options", [{}, {"alternative": "less"}, {"reference": 0, "alternative": "greater"}])
def test_max_t_agrees_with_enumeration(test, own, options):
    if test in MATCHED:
        samples = np.array([[1, 2, 2], [2, 4, 2], [5, 3, 6]])
        arrangements = [np.transpose(each) for each in product(*map(permutations, samples.T))]
    else:
        samples = [[1, 2], [2, 4], [4, 5, 7]]
        arrangements = list(deals([1, 2, 2, 4, 4, 5, 7], [2, 2, 3]))
    pairs = [(1, 0), (2, 0)] if "reference" in options else list(combinations(range(3), 2))
    turn = {None: abs, "less": np.negative, "greater": np.positive}[options.get("alternative")]
    largest = np.array([turn(all_z(test, each, pairs, **own)).max() for each in arrangements])
    exact = np.mean(largest[:, None] >= turn(all_z(test, samples, pairs, **own)) - 1e-9, axis=0)
    call = partial(mr.pairwise, *samples, test=test, adjust="max_t", **options, **own)
    exact = np.maximum(exact, call().pvalue) if test in ALONE else exact
    assert call().adjusted_pvalue == pytest.approx(exact)
    assert call(method="exact").adjusted_pvalue == pytest.approx(exact)
    assert call(method="monte_carlo", rng=1).adjusted_pvalue == pytest.approx(exact, abs=0.02)


def test_max_t_in_the_limit():
    samples = drawn(5, 12)
    call = partial(mr.pairwise, *samples, adjust="max_t", method="asymptotic")
    result = call()
    assert result.adjusted_pvalue == pytest.approx(
        stats.studentized_range.sf(abs(result.z) * np.sqrt(2), 5, np.inf), rel=1e-5
    )
    means = np.random.default_rng(0).normal(size=(5, 400_000)) / np.sqrt(2)
    for options in {"reference": 1}, {"reference": 1, "alternative": "greater"}, {"alternative": "less"}:
        result, turn = (
            call(**options),
            {None: abs, "less": np.negative, "greater": np.positive}[options.get("alternative")],
        )
        largest = turn(means[result.first] - means[result.second]).max(0)
        assert result.adjusted_pvalue == pytest.approx(
            np.mean(largest[:, None] >= turn(result.z), axis=0), abs=0.003
        )


def test_max_t_has_no_floor():
    result = mr.pairwise(*np.arange(90).reshape(3, 30), adjust="max_t")
    assert result.adjusted_pvalue == pytest.approx(3 * result.pvalue, rel=0.01, abs=0)


@pytest.mark.parametrize(
    ("test", "adjust", "method"),
    [
        *((test, "holm", "auto") for test in ALL),
        ("rank_sum", "max_t", "monte_carlo"),
        ("signed_rank", "max_t", "monte_carlo"),
        ("dunn", "max_t", "asymptotic"),
    ],
)
@pytest.mark.parametrize("shift", [0, 3])
def test_the_family_wise_error_holds(test, adjust, method, shift):
    samples = np.random.default_rng(3).integers(5, size=(4, 9, 1500)) + np.reshape(
        [0, 0, 0, shift], (4, 1, 1)
    )
    result = mr.pairwise(
        *samples, test=test, adjust=adjust, method=method, n_resamples=99, rng=shift, confidence=None
    )
    is_null = (result.second < 3) | (shift == 0)
    # Two and a half standard errors above 5%.
    assert (result.adjusted_pvalue[is_null] <= 0.05).any(0).mean() < 0.064
    assert shift == 0 or (result.adjusted_pvalue[~is_null] <= 0.05).any(0).mean() > 0.4


@pytest.mark.parametrize("test", ["rank_sum", "signed_rank", "dunn"])
@pytest.mark.parametrize("adjust", ["holm", "max_t"])
def test_slices_labels_and_an_executor(test, adjust):
    values = np.random.default_rng(4).integers(9, size=(2, 3, 5, 2))
    sites, groups, blocks = np.indices(values.shape[:3]).reshape(3, -1)
    strata = blocks if test in MATCHED else None
    study = mr.Samples(
        pd.DataFrame(values.reshape(-1, 2), columns=["a", "b"]), groups, by=sites, strata=strata
    )
    call = partial(
        mr.pairwise,
        test=test,
        adjust=adjust,
        rng=1,
        n_resamples=200,
        method="monte_carlo" if adjust == "max_t" else "auto",
    )
    whole = call(study)
    table = whole.to_frame()
    for site, column in np.ndindex(2, 2):
        own = table[(table.by == site) & (table.column == "ab"[column])].iloc[:, 2:].reset_index(drop=True)
        pd.testing.assert_frame_equal(own, call(*values[site, ..., column]).to_frame())
    with ThreadPoolExecutor(2) as executor:
        assert call(study, executor=executor) == whole
        assert call(*drawn(12), executor=executor) == call(*drawn(12))
    with pytest.raises(ValueError, match="one slice"):
        whole.letters()


@pytest.mark.parametrize("seed", range(12))
def test_groups_share_a_letter_unless_told_apart(seed):
    rng = np.random.default_rng(seed)
    samples = [rng.normal(rng.uniform(0, 3), rng.uniform(0.2, 3), rng.integers(4, 40)) for _ in range(9)]
    result = mr.pairwise(*samples, adjust=None, method="asymptotic")
    letters = result.letters(0.1)
    assert letters[0][0] == "a"
    for first, second, pvalue in zip(result.first, result.second, result.adjusted_pvalue, strict=True):
        assert bool(set(letters[first]) & set(letters[second])) == (pvalue > 0.1)


def test_the_chicks():
    chicks = mr.Samples("weight", "feed", data=pd.read_csv(DATA / "chick_weights.csv"))
    result = mr.pairwise(chicks)
    assert list(result.letters()) == list(chicks.groups)
    assert list(result.to_frame())[:5] == ["first", "second", "n_first", "n_second", "estimate"]
    assert "horsebean" in str(result)
    assert "<td>horsebean</td>" in result._repr_html_()
    against = mr.pairwise(chicks, reference="soybean")
    assert set(against.second) == {"soybean"}
    with pytest.raises(ValueError, match="reference"):
        against.letters()


def test_an_empty_group_and_values_without_arithmetic():
    for test in "rank_sum", "dunn":
        result = mr.pairwise([1, 2, 3], [None], [4, 5, 6], test=test)
        np.testing.assert_equal(
            result.adjusted_pvalue, [np.nan, mr.pairwise([1, 2, 3], [4, 5, 6], test=test).pvalue[0], np.nan]
        )
    assert mr.pairwise(*drawn().astype("M8[D]")).estimate is None
    assert mr.pairwise([1, np.inf], [2, np.inf]).estimate is None


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("test", {"test": "tukey"}),
        ("adjust", {"adjust": "sidak"}),
        ("reference", {"reference": 3}),
        ("reference", {"reference": "a"}),
        ("events", {"events": [[1, 1]] * 3}),
        ("decimals", {"decimals": 1, "test": "dunn"}),
        ("method", {"test": "dunn", "method": "exact"}),
    ],
)
def test_bad_arguments_are_named(name, options):
    with pytest.raises((TypeError, ValueError), match=f"^{name}"):
        mr.pairwise([1, 2], [3, 4], [5, 6], **options)


def test_what_a_study_cannot_have():
    with pytest.raises(ValueError, match=r"^reference must be one of the groups, 'a', 'b'; got 0"):
        mr.pairwise(mr.Samples([1, 2], ["a", "b"]), reference=0)
    with pytest.raises(mr.TooLargeError, match="exact"):
        mr.pairwise(*drawn(), adjust="max_t", method="exact")
