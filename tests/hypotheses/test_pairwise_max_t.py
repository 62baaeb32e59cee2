"""Single-step max T of pairs, within strata and far out; and Dunn's test within strata."""

from functools import partial
from itertools import combinations, permutations, product

import midrank as mr
import numpy as np
import pytest
from scipy import special, stats

VALUES = np.array([1, 2, 2, 5, 3, 3, 4, 9, 7, 8])
GROUPS = np.array([0, 0, 1, 2, 0, 1, 2, 2, 1, 2])
STRATA = np.array([0, 0, 0, 0, 1, 1, 1, 1, 2, 2])
EVENTS = np.array([1, 0, 1, 1, 1, 0, 1, 0, 1, 1])
PAIRS = list(combinations(range(3), 2))


def relabellings():
    """All distinct ones within the strata, as rows."""
    orders = (sorted(set(permutations(GROUPS[each == STRATA]))) for each in range(3))
    return np.array([np.concatenate(each) for each in product(*orders)])


def dunn_difference(groups, pair):
    differences, weights = [], []
    for stratum in range(3):
        ranks, labels = stats.rankdata(VALUES[stratum == STRATA]), groups[stratum == STRATA]
        x, y = (ranks[labels == each] for each in pair)
        if len(x) and len(y):
            differences.append(x.mean() - y.mean())
            weights.append(len(x) * len(y) / (len(x) + len(y)) / (len(ranks) + 1))
    return np.average(differences, weights=weights)


def test_dunn_within_strata_has_the_permutation_variance():
    result = mr.pairwise(mr.Samples(VALUES, GROUPS, strata=STRATA), test="dunn")
    for place, pair in enumerate(PAIRS):
        difference = dunn_difference(GROUPS, pair)
        z = difference / np.std([dunn_difference(each, pair) for each in relabellings()])
        assert (result.statistic[place], result.z[place]) == pytest.approx((difference, z))
        assert result.pvalue[place] == pytest.approx(2 * stats.norm.sf(abs(z)))


def test_dunn_within_strata_extends_the_known_tests():
    two = mr.Samples(VALUES, GROUPS > 0, strata=STRATA)
    assert mr.pairwise(two, test="dunn").z[0] == pytest.approx(mr.rank_sum_test(two).z)
    plain, in_one = (
        mr.pairwise(mr.Samples(VALUES, GROUPS, strata=each), test="dunn") for each in (None, 0 * STRATA)
    )
    assert (in_one.statistic, in_one.z) == (pytest.approx(plain.statistic), pytest.approx(plain.z))
    apart = mr.pairwise(mr.Samples([1, 2, 3, 4], [0, 1, 1, 2], strata=[0, 0, 1, 1]), test="dunn")
    assert np.isnan(apart.pvalue).tolist() == [False, True, False]


@pytest.mark.parametrize("test", ["rank_sum", "logrank", "dunn"])
def test_strata_agree_with_enumeration(test):
    def compare(groups, **options):
        study = mr.Samples(VALUES, groups, strata=STRATA, events=EVENTS if test == "logrank" else None)
        return mr.pairwise(study, test=test, variance="permutation" if test == "logrank" else None, **options)

    largest = np.array([abs(compare(each, method="asymptotic").z).max() for each in relabellings()])
    unadjusted = compare(GROUPS)
    exact = np.mean(largest[:, None] >= abs(unadjusted.z) - 1e-9, axis=0)
    exact = exact if test == "dunn" else np.maximum(exact, unadjusted.pvalue)
    result = compare(GROUPS, adjust="max_t")
    assert result.adjusted_pvalue == pytest.approx(exact)
    assert result.log_adjusted_pvalue_error.tolist() == [0, 0, 0]
    assert compare(GROUPS, adjust="max_t", method="monte_carlo", rng=0).adjusted_pvalue == pytest.approx(
        exact, abs=0.02
    )


def binary_truth(ones, sizes):
    """The logarithms of the adjusted p-values of rank sums, from all tables."""
    ranges = np.meshgrid(*(range(min(size, sum(ones)) + 1) for size in sizes[:-1]), indexing="ij")
    tables = np.column_stack([*map(np.ravel, ranges), sum(ones) - sum(ranges).ravel()])
    tables = np.vstack([ones, tables[(tables[:, -1] >= 0) & (tables[:, -1] <= sizes[-1])]])
    z = []
    for a, b in combinations(range(len(sizes)), 2):
        total, both = sizes[a] + sizes[b], tables[:, a] + tables[:, b]
        variance = sizes[a] * sizes[b] * both * (total - both) / (total**2 * (total - 1))
        z.append(abs(tables[:, a] - sizes[a] * both / total) / np.sqrt(np.where(variance > 0, variance, 1)))
    ln_chances, largest = stats.multivariate_hypergeom.logpmf(tables[1:], sizes, sum(ones)), np.max(z, 0)[1:]
    return np.array([special.logsumexp(ln_chances[largest >= each[0] - 1e-9]) for each in z])


@pytest.mark.parametrize(
    ("ones", "sizes"),
    [([4, 1, 2, 18], [5, 100, 500, 500]), ([13, 4, 11, 12], [300, 20, 20, 100]), ([2, 20, 6], [40, 40, 40])],
)
@pytest.mark.parametrize("method", ["auto", "adaptive"])
def test_far_tails_of_tied_data(ones, sizes, method):
    samples = [np.arange(size) < count for count, size in zip(ones, sizes, strict=True)]
    result = mr.pairwise(*samples, adjust="max_t", method=method, confidence=None, rng=0)
    truth = np.maximum(binary_truth(ones, sizes), mr.pairwise(*samples, method="exact").log_pvalue)
    assert truth.min() < -10
    assert (abs(result.log_adjusted_pvalue - truth) <= 0.17 * np.maximum(1, -truth / 10)).all()


def test_a_tolerance_binds_the_adjusted_values():
    rng = np.random.default_rng(0)
    samples = [rng.normal(shift, size=size).round(1) for shift, size in [(0, 12), (1, 9), (1.3, 14)]]
    call = partial(mr.pairwise, *samples, adjust="max_t", confidence=None, rng=0)
    result, drawn = call(tolerance=0.03), call(method="monte_carlo", n_resamples=10**6)
    assert (1.96 * result.log_adjusted_pvalue_error <= 0.03).all()
    errors = np.hypot(result.log_adjusted_pvalue_error, drawn.log_adjusted_pvalue_error)
    assert (abs(result.log_adjusted_pvalue - drawn.log_adjusted_pvalue) <= 4 * errors).all()


def test_unequal_samples_far_out_have_the_sum_of_their_tails():
    sizes = [30, 40, 60]
    result = mr.pairwise(*np.split(np.arange(130), [30, 70]), adjust="max_t")
    # The largest samples have the greatest z, which they reach only when they do not overlap.
    assert result.log_adjusted_pvalue[2] == pytest.approx(
        np.log(2 / special.comb(sizes[1] + sizes[2], sizes[1]))
    )
    assert (np.diff(result.adjusted_pvalue[np.argsort(abs(result.z))]) <= 0).all()


def test_a_value_out_of_reach_is_a_bound():
    rng = np.random.default_rng(1)
    samples = [rng.normal(shift, size=size) for shift, size in [(0, 150), (0.1, 2000), (1.5, 600)]]
    with pytest.warns(mr.BoundWarning, match="2 of 3 p-values") as caught:
        result = mr.pairwise(*samples, test="brunner_munzel", adjust="max_t", confidence=None)
    assert len(caught) == 1
    assert result.method[1:].tolist() == ["bound", "bound"]
    assert np.isnan(result.log_adjusted_pvalue_error).tolist() == [False, True, True]
    assert (result.log_adjusted_pvalue >= result.log_pvalue).all()
    assert str(result).count("< ") == 2
