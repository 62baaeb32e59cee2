import math
import pickle
from collections import Counter

import midrank as mr
import numpy as np
import pytest
from oracles import averaged_scores, signed_rank_law, smirnov_statistic, splits, subset_sums

X, Y = [1, 1, 4, 8, 9], [3, 4, 4, 5, 5, 6, 8]
TWO_SAMPLE_TESTS = ["rank_sum", "score", "siegel_tukey", "ansari_bradley", "smirnov"]


def assert_is_law(null, law):
    values = np.array(sorted(law), float)
    shares = np.array([law[value] / law.total() for value in sorted(law)])
    np.testing.assert_allclose(null.values, values, rtol=1e-13)
    np.testing.assert_allclose(null.probabilities, shares, rtol=1e-11)
    mean = values @ shares
    assert (null.mean, null.variance) == pytest.approx((mean, (values - mean) ** 2 @ shares), abs=1e-11)


def tied_samples():
    rng = np.random.default_rng(1)
    for _ in range(40):
        yield [rng.integers(rng.choice([2, 6, 99]), size=rng.integers(1, 6)).tolist() for _ in range(2)]


def test_moments_of_the_rank_sum():
    null = mr.null_distribution("rank_sum", sizes=(4, 6))
    assert (null.mean, null.variance) == pytest.approx((22, 22), rel=1e-14)


@pytest.mark.parametrize(
    ("test", "options", "kind"),
    [
        ("rank_sum", {}, "rank"),
        ("score", {"scores": "mood"}, "mood"),
        ("siegel_tukey", {"labels": "alternating"}, "siegel_tukey_alternating"),
        ("ansari_bradley", {}, "ansari_bradley"),
    ],
)
def test_sums_agree_with_enumeration(test, options, kind):
    for x, y in tied_samples():
        scores = averaged_scores(x + y, mr.score_table(len(x + y), kind))
        assert_is_law(mr.null_distribution(test, x, y, **options), subset_sums(scores, len(x)))


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_smirnov_agrees_with_enumeration(alternative):
    for x, y in [*tied_samples(), ([1, 2, 3, 4, 5], [6, 7, 8, 9, 10])]:
        law = Counter(smirnov_statistic(*split, alternative) for split in splits(x + y, len(x)))
        assert_is_law(mr.null_distribution("smirnov", x, y, alternative=alternative), law)


@pytest.mark.parametrize("zeros", ["pratt", "drop"])
def test_signed_ranks_agree_with_enumeration(zeros):
    for x, y in tied_samples():
        differences = [value - 1 for value in x + y]
        law, _ = signed_rank_law(differences, zeros)
        assert_is_law(mr.null_distribution("signed_rank", x + y, shift=1, zeros=zeros), law)


def test_untied_siegel_tukey_has_the_law_of_the_rank_sum():
    assert_is_law(mr.null_distribution("siegel_tukey", sizes=(7, 10)), subset_sums(range(1, 18), 7))


def test_both_ends_of_smirnovs_law_keep_their_digits():
    null, paths = mr.null_distribution("smirnov", sizes=(200, 200)), math.comb(400, 200)
    assert null.at_most(1 / 200) == pytest.approx(2**200 / paths, rel=1e-11, abs=0)
    assert null.at_least(1) == pytest.approx(2 / paths, rel=1e-11, abs=0)


def test_strata():
    strata = [0, 0, 1, 1, 1], [0, 0, 0, 1, 1, 1, 1]
    result = mr.rank_sum_test(X, Y, strata=strata, alternative="less")
    null = mr.null_distribution("rank_sum", X, Y, strata=strata)
    assert null.at_most(result.statistic) == pytest.approx(result.pvalue)


def test_tails_find_a_statistic_that_was_summed_in_another_order():
    null, rng = mr.null_distribution("score", sizes=(6, 7)), np.random.default_rng(2)
    result = mr.score_test(rng.normal(size=(6, 300)), rng.normal(size=(7, 300)), alternative="greater")
    np.testing.assert_allclose(null.at_least(result.statistic), result.pvalue, rtol=1e-9)


def test_tails_between_and_beyond_the_values():
    null = mr.null_distribution("signed_rank", sizes=2)
    points = [-np.inf, 0, 0.5, 3, 4, np.nan]
    np.testing.assert_allclose(null.at_most(points), [0, 0.25, 0.25, 1, 1, np.nan])
    np.testing.assert_allclose(null.at_least(points), [1, 1, 0.75, 0.25, 0, np.nan])
    assert type(null.at_most(1)) is float


@pytest.mark.parametrize("test", [*TWO_SAMPLE_TESTS, "signed_rank"])
def test_simulation_is_near_exact(test):
    data = (X, Y[:5]) if test == "signed_rank" else (X, Y)
    exact = mr.null_distribution(test, *data)
    options = {"method": "monte_carlo", "n_resamples": 50_000, "rng": 1}
    simulated = mr.null_distribution(test, *data, **options, workers=1)
    np.testing.assert_allclose(simulated.values, exact.values, atol=1e-12)
    np.testing.assert_allclose(simulated.at_most(exact.values), exact.at_most(exact.values), atol=0.01)
    assert simulated == mr.null_distribution(test, *data, **options, workers=3)


def test_critical_values_match_published_tables():
    assert mr.null_distribution("smirnov", sizes=(2, 3)).critical_value(0.2) == 1
    assert mr.null_distribution("smirnov", sizes=(10, 10)).critical_value(0.05) == 0.7
    assert mr.null_distribution("signed_rank", sizes=20).critical_value(0.025, "lower") == 52
    rank_sum = mr.null_distribution("rank_sum", sizes=(10, 10))
    assert (rank_sum.critical_value(0.025, "lower"), rank_sum.critical_value(0.025)) == (78, 132)


def test_an_unattainable_level_names_the_smallest_attainable():
    with pytest.raises(ValueError, match=r"smallest attainable level is 0\.2$"):
        mr.null_distribution("smirnov", sizes=(2, 3)).critical_value(0.05)


def test_from_samples():
    null = mr.NullDistribution.from_samples([*range(1, 101), np.nan])
    assert (null.mean, null.variance, null.n_resamples) == pytest.approx((50.5, 833.25, 100))
    assert (null.critical_value(0.05), null.critical_value(0.07, "lower")) == (96, 7)
    assert pickle.loads(pickle.dumps(null)) == null
    assert not null.values.flags.writeable


@pytest.mark.parametrize("draws", [[], [np.nan], [[1, 2], [3, 4]], 1])
def test_bad_draws(draws):
    with pytest.raises(ValueError, match="draws"):
        mr.NullDistribution.from_samples(draws)


@pytest.mark.parametrize(
    ("arguments", "options", "error", "words"),
    [
        (["t"], {"sizes": (2, 2)}, ValueError, "test must be one of"),
        (["rank_sum"], {}, TypeError, "either the data or sizes"),
        (["rank_sum", X, Y], {"sizes": (2, 2)}, TypeError, "not both"),
        (["rank_sum", X], {}, TypeError, "y is needed"),
        (["rank_sum", [X, X], Y], {}, ValueError, "one dimension"),
        (["rank_sum", [np.nan], Y], {}, ValueError, "missing"),
        (["rank_sum"], {"sizes": 5}, TypeError, "pair"),
        (["signed_rank"], {"sizes": (5, 5)}, TypeError, "one integer"),
        (["rank_sum"], {"sizes": (0, 5)}, ValueError, "at least 1"),
        (["rank_sum"], {"sizes": (5, 5), "zeros": "drop"}, TypeError, "zeros is not an option"),
        (["rank_sum"], {"sizes": (5, 5), "shift": 1}, ValueError, "pass the data"),
        (["score"], {"sizes": (5, 5), "scores": "identity"}, ValueError, "pass the data"),
        (["rank_sum"], {"sizes": (5, 5), "method": "auto"}, ValueError, "method"),
        (["rank_sum"], {"sizes": (5000, 5000)}, mr.TooLargeError, "monte_carlo"),
        (["smirnov"], {"sizes": (5000, 5001)}, mr.TooLargeError, "monte_carlo"),
    ],
)
def test_bad_calls(arguments, options, error, words):
    with pytest.raises(error, match=words):
        mr.null_distribution(*arguments, **options)


def test_simulated_sums_that_are_equal_on_paper_are_one_value():
    x, y = [1000.1, 1000.5, 1000.4, 1000.0, 1000.3], [1000.0, 1000.2]
    null = mr.null_distribution("score", x, y, scores="identity", method="monte_carlo", rng=1)
    assert null.values == pytest.approx(5000.6 + np.arange(10) / 10, rel=1e-14)


@pytest.mark.parametrize("sizes", [(1, 9), (2, 100_000), (3, 3000), (3001, 3), (24, 900), (40, 41)])
def test_few_among_many_without_ties(sizes):
    null, (few, many) = mr.null_distribution("rank_sum", sizes=sizes), sorted(sizes)
    # The partitions of each number into at most `few` parts, while no part can be too large.
    counts = np.ones(many + 1, object)
    for part in range(2, few + 1):
        for start in range(part):
            counts[start::part] = counts[start::part].cumsum()
    expected = (counts / math.comb(few + many, few)).astype(float)
    np.testing.assert_allclose(
        [null.probabilities[: many + 1], null.probabilities[: -many - 2 : -1]], [expected] * 2, 1e-12
    )
    np.testing.assert_array_equal(null.values, sizes[0] * (sizes[0] + 1) / 2 + np.arange(few * many + 1))
    assert null.probabilities @ (null.values - null.mean) ** 2 == pytest.approx(
        few * many * (few + many + 1) / 12
    )
