import midrank as mr
import numpy as np
import pytest
from oracles import TAILS, averaged_scores, naive_rank, score_sum_pvalue, spray, tooth_growth
from scipy import stats

X, Y = [1, 1, 4, 8, 9], [3, 4, 4, 5, 5, 6, 8]


def handed_out(count, labels):
    """Siegel-Tukey labels, given one by one to the lowest or the highest position that has none."""
    if labels == "symmetric":
        table = np.array(handed_out(count, "alternating"))
        return ((table + table[::-1]) / 2).tolist()
    free, table = list(range(count)), [0] * count
    for label in range(1, count + 1):
        is_low = label % 4 < 2 if labels == "classical" else label % 2 == 1
        table[free.pop(0 if is_low else -1)] = label
    return table


def dispersion_pvalue(scores, size, **tail):
    """More dispersed means a smaller sum."""
    return score_sum_pvalue([-score for score in scores], size, **tail)


def tied_samples():
    rng = np.random.default_rng(1)
    for _ in range(15):
        yield [rng.integers(rng.choice([3, 7]), size=rng.integers(1, 7)).tolist() for _ in range(2)]


@pytest.mark.parametrize(
    ("labels", "start", "ways"),
    [
        ("classical", "low", 22),
        ("classical", "high", 13),
        ("alternating", "low", 18),
        ("alternating", "high", 26),
        ("symmetric", "low", 17),
        ("symmetric", "high", 17),
    ],
)
def test_siegel_tukey_known_values(labels, start, ways):
    result = mr.siegel_tukey_test(X, Y, labels=labels, start=start, alternative="greater")
    assert result.pvalue == pytest.approx(ways / 792, rel=1e-11)
    assert result.hypothesis == "x is more dispersed than y"


@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize("start", ["low", "high"])
@pytest.mark.parametrize("labels", ["classical", "alternating", "symmetric"])
def test_siegel_tukey_agrees_with_enumeration(labels, start, tail):
    for x, y in tied_samples():
        scores = averaged_scores(x + y, handed_out(len(x + y), labels)[:: 1 if start == "low" else -1])
        result = mr.siegel_tukey_test(x, y, labels=labels, start=start, method="exact", **tail)
        expected = float(sum(scores[: len(x)])), dispersion_pvalue(scores, len(x), **tail)
        assert tuple(result) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize("ties", ["average", "midrank"])
def test_ansari_bradley_agrees_with_enumeration(ties, tail):
    for x, y in tied_samples():
        count = len(x + y)
        if ties == "average":
            scores = averaged_scores(x + y, [min(i + 1, count - i) for i in range(count)])
        else:
            scores = [min(rank, count + 1 - rank) for rank in naive_rank(x + y)]
        result = mr.ansari_bradley_test(x, y, ties=ties, method="exact", **tail)
        assert result.pvalue == pytest.approx(dispersion_pvalue(scores, len(x), **tail), rel=1e-11)


@pytest.mark.parametrize(
    ("x", "y", "expected"),
    [
        ([1, 2, 5, 9, 9], [3, 5, 5, 5, 5, 6, 7], 1 / 22),
        (*tooth_growth(), 0.512513338466936),
        (spray("C"), spray("D"), 0.465832592498362),
    ],
)
def test_ansari_bradley_agrees_with_coin(x, y, expected):
    assert mr.ansari_bradley_test(x, y, ties="midrank", method="exact").pvalue == pytest.approx(
        expected, rel=1e-9
    )


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_ansari_bradley_agrees_with_scipy_without_ties(alternative):
    rng = np.random.default_rng(2)
    x, y = rng.normal(0, 2, size=14), rng.normal(size=17)
    expected = stats.ansari(x, y, alternative)
    assert tuple(mr.ansari_bradley_test(x, y, alternative=alternative)) == pytest.approx(tuple(expected))


@pytest.mark.parametrize("test", [mr.siegel_tukey_test, mr.ansari_bradley_test])
def test_a_known_shift_is_taken_off_x(test):
    assert tuple(test(np.add(X, 0.3), Y, shift=0.3, decimals=6)) == tuple(test(X, Y))


@pytest.mark.parametrize("test", [mr.siegel_tukey_test, mr.ansari_bradley_test])
def test_samples_that_clearly_lie_apart_get_a_warning(test):
    x, y = np.random.default_rng(0).normal(size=(2, 30))
    # The strata hide the gap from the pooled values.
    levels = 10 * (np.arange(30) % 10)
    within = mr.Samples(np.r_[x + 3 + levels, y + levels], np.arange(60) // 30, strata=np.r_[levels, levels])
    for samples in (x + 2, y), (np.c_[x, x - 2], y), (within,):
        with pytest.warns(UserWarning, match="differ in location.*fligner_killeen_test"):
            test(*samples)
    test(x + 2, y, shift=2)


def test_neither_spread_nor_chance_nor_a_harmless_gap_gets_a_warning():
    rng = np.random.default_rng(0)
    mr.ansari_bradley_test(3 * rng.normal(size=(30, 2000)), rng.normal(size=(90, 2000)), method="asymptotic")
    mr.ansari_bradley_test(rng.normal(0.05, 1, 50_000), rng.normal(size=50_000))


@pytest.mark.parametrize("option", ["labels", "start"])
def test_bad_options(option):
    with pytest.raises(ValueError, match=f"{option} must be one of"):
        mr.siegel_tukey_test(X, Y, **{option: "middle"})
