"""The log-rank tests by the law of the events given their risk sets, with delayed entry and clusters."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from math import comb, prod

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from functions import assert_same
from oracles import DATA, TAILS, is_near_by_chance
from scipy import optimize, signal, special, stats

WEIGHTINGS = ["logrank", "gehan", "tarone_ware", "peto", (0, 1), (0.5, 2)]
COMBO = [(0, 0), (0, 1), (1, 0), (1, 1)]
exact_mid_p = partial(mr.logrank_test, variance="hypergeometric", method="exact")


def trial(sizes, seed=0, step=0.0, strata=1, is_delayed=False, effect=0.0):
    """Each group is censored at its own rate. ``step`` rounds the times up."""
    rng = np.random.default_rng([seed, *sizes])
    arm = np.repeat(np.arange(len(sizes)), sizes)
    life, end = rng.exponential(size=(2, len(arm))) * [np.exp(effect * arm), 2.0 + 2 * arm]
    time = np.ceil(np.minimum(life, end) / step) if step else np.minimum(life, end)
    entry = time * rng.random(len(arm)) ** 3 if is_delayed else -np.ones(len(arm))
    columns = {"time": time, "seen": life < end, "arm": arm, "site": rng.integers(strata, size=len(arm))}
    return pd.DataFrame(columns | {"entry": entry.round() if step else entry})


def study(frame, **roles):
    return mr.Samples("time", "arm", events="seen", entry="entry", strata="site", data=frame, **roles)


def weight_of(weighting, at_risk, surviving):
    if isinstance(weighting, tuple):
        return surviving ** weighting[0] * (1 - surviving) ** weighting[1]
    return {"logrank": 1, "gehan": at_risk, "tarone_ware": at_risk**0.5, "peto": surviving}[weighting]


def risk_sets(frame, weightings):
    """From the definition: each time's rows at risk and rows with the event, and its weights."""
    time, entry, seen, site = (frame[name].to_numpy() for name in ("time", "entry", "seen", "site"))
    for stratum in np.unique(site):
        surviving = 1.0
        for now in np.unique(time[site == stratum]):
            at_risk = (site == stratum) & (entry < now) & (now <= time)
            if (events := at_risk & seen & (time == now)).any():
                yield (
                    at_risk,
                    events,
                    np.array([weight_of(each, at_risk.sum(), surviving) for each in weightings]),
                )
                surviving *= 1 - events.sum() / at_risk.sum()


def by_group(frame, weightings):
    arm = frame.arm.to_numpy()
    for *rows, weights in risk_sets(frame, weightings):
        yield *(np.bincount(arm, each).astype(int) for each in rows), weights


def enumerated(frame, weightings):
    """Every outcome's deviations by weighting and group, their chances, and the observed deviations."""
    outcomes, chances, observed = np.zeros((1, len(weightings), frame.arm.nunique())), np.ones(1), 0
    for at_risk, events, weights in by_group(frame, weightings):
        ways = [each for each in product(*(range(r + 1) for r in at_risk)) if sum(each) == events.sum()]
        own = [prod(map(comb, at_risk, each)) / comb(at_risk.sum(), events.sum()) for each in ways]
        terms = (
            weights[:, None] * (np.array([*ways, events]) - events.sum() * at_risk / at_risk.sum())[:, None]
        )
        outcomes = (outcomes[:, None] + terms[:-1]).reshape(-1, *outcomes.shape[1:])
        chances, observed = np.outer(chances, own).ravel(), observed + terms[-1]
    return outcomes, chances, observed


def mid_p(values, chances, observed):
    return chances @ np.where(np.isclose(values, observed, 0, 1e-9), 0.5, values > observed)


def mid_p_of_sums(sums, chances, observed, alternative="two-sided", two_sided="distance"):
    """Of the largest standardised sum. Fewer events mean a longer life."""
    deviation = np.sqrt(chances @ sums**2)
    less, greater, distant = (
        mid_p(turn(sums / deviation).max(1), chances, turn(observed / deviation).max())
        for turn in (np.positive, np.negative, abs)
    )
    both = distant if two_sided == "distance" else min(1, 2 * min(less, greater))
    return {"less": less, "greater": greater, "two-sided": both}[alternative]


def assert_every_method_gives(truth, test):
    assert test().pvalue == pytest.approx(truth, rel=1e-9)
    assert test(variance="hypergeometric", method="exact").pvalue == pytest.approx(truth, rel=1e-9)
    assert is_near_by_chance(test(method="monte_carlo", n_resamples=4000, rng=1), truth)


DESIGNS = [{}, {"step": 0.5, "strata": 2}, {"is_delayed": True}, {"step": 0.2, "is_delayed": True}]


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("weighting", [*WEIGHTINGS, COMBO], ids=str)
@pytest.mark.parametrize(("sizes", "doses"), [((5, 9), None), ((3, 3, 4), [0.5, 0, 2])])
def test_sums_agree_with_enumeration(sizes, doses, weighting, design):
    frame = trial(sizes, effect=0.5, **design)
    outcomes, chances, observed = enumerated(frame, weighting if weighting is COMBO else [weighting])
    sums, observed = outcomes @ (doses or [1, 0]), observed @ (doses or [1, 0])
    test = partial(mr.logrank_test, study(frame), weighting=weighting, doses=doses)
    z = observed / np.sqrt(chances @ sums**2)
    assert test().z == pytest.approx(max(z, key=abs))
    assert test().statistic == pytest.approx(max(abs(z)) if weighting is COMBO else observed[0])
    for tail in TAILS:
        truth = mid_p_of_sums(sums, chances, observed, **tail)
        assert_every_method_gives(truth, partial(test, **{"two_sided": "distance"} | tail))
    assert test().two_sided == ("distance" if weighting is COMBO else "double")


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("weighting", WEIGHTINGS, ids=str)
@pytest.mark.parametrize("sizes", [(3, 4, 4), (2, 2, 2, 3)])
def test_forms_agree_with_enumeration(sizes, weighting, design):
    frame = trial(sizes, effect=0.5, **design)
    outcomes, chances, (observed,) = enumerated(frame, [weighting])
    outcomes = outcomes[:, 0]
    inverse = np.linalg.pinv(outcomes.T * chances @ outcomes, 1e-10)
    test = partial(mr.logrank_test, study(frame), weighting=weighting, variance="hypergeometric")
    form = observed @ inverse @ observed
    assert (test().statistic, test().df) == (pytest.approx(form), np.linalg.matrix_rank(inverse, 1e-9))
    assert_every_method_gives(mid_p((outcomes @ inverse * outcomes).sum(1), chances, form), test)
    assert np.subtract(test().observed, test().expected) == pytest.approx(observed)


def convolved_mid_p(frame):
    """By distance and by doubling, for two groups without weights."""
    chances, observed, expected = np.ones(1), 0, 0
    for at_risk, events, _ in by_group(frame, []):
        law = stats.hypergeom.pmf(np.arange(events.sum() + 1), at_risk.sum(), at_risk[0], events.sum())
        chances = signal.convolve(chances, law, method="direct")
        observed, expected = observed + events[0], expected + events.sum() * at_risk[0] / at_risk.sum()
    deviations, observed = np.arange(len(chances)) - expected, observed - expected
    up, down, distant = (
        mid_p(turn(deviations), chances, turn(observed)) for turn in (np.positive, np.negative, abs)
    )
    return {"distance": distant, "double": 2 * min(up, down)}


def assert_within_the_allowed_error(result, ln):
    assert result.method != "bound"
    assert result.log_pvalue == pytest.approx(ln, abs=0.1 * max(1, -ln / 10))


@pytest.mark.parametrize(
    ("sizes", "effect", "step"),
    [
        ((4, 700), 3, 0),
        ((400, 400), 0.15, 0),
        ((300, 500), 1.2, 0),
        ((30, 2000), 1, 0.05),
        ((3000, 3000), 0.3, 1),
    ],
)
def test_large_samples_agree_with_the_convolution(sizes, effect, step):
    frame = trial(sizes, effect=effect, step=step)
    for rule, truth in convolved_mid_p(frame).items():
        assert exact_mid_p(study(frame), two_sided=rule).pvalue == pytest.approx(truth, rel=1e-8)
        assert_within_the_allowed_error(mr.logrank_test(study(frame), two_sided=rule), np.log(truth))


@pytest.mark.parametrize(
    ("sizes", "effect", "step"),
    [((130, 130, 130), 0.6, 0), ((200, 200, 200), 0.5, 0.5), ((50,) * 4, 0.6, 0)],
)
def test_the_saddlepoint_of_a_form(sizes, effect, step):
    frame = trial(sizes, effect=effect, step=step)
    result, truth = mr.logrank_test(study(frame)), exact_mid_p(study(frame)).log_pvalue
    assert (truth < -10, result.method) == (True, "saddlepoint")
    assert_within_the_allowed_error(result, truth)


@pytest.mark.parametrize(("weighting", "step"), [("logrank", 0), ("logrank", 0.3), ("peto", 0)])
def test_many_groups_agree_with_drawing(weighting, step):
    samples = study(trial((20,) * 12, effect=0.09, step=step))
    test = partial(mr.logrank_test, samples, weighting=weighting, variance="hypergeometric")
    truth = test(method="monte_carlo", n_resamples=100_000, rng=0)
    assert test().log_pvalue == pytest.approx(truth.log_pvalue, abs=0.1 + 2 * truth.log_pvalue_error)


@pytest.mark.parametrize("design", [{}, {"effect": 1}, {"effect": 3}])
@pytest.mark.parametrize("sizes", [(6, 7, 8), (3, 10, 10, 30)])
def test_a_few_small_groups_get_at_least_the_pvalue_of_the_likelihood_ratio(sizes, design):
    frame, k = trial(sizes, **design), len(sizes)
    at_risk, events = (np.array(each) for each in list(zip(*by_group(frame, []), strict=True))[:2])

    def loss(ln_hazards):
        totals = special.logsumexp(ln_hazards, b=at_risk, axis=1)
        return events.sum(1) @ totals - events.sum(0) @ ln_hazards

    ratio = 2 * (loss(np.zeros(k)) - optimize.minimize(loss, np.zeros(k)).fun)
    mean = 1 + 1.5 * (k - 1) / k * np.mean(1 / np.array(sizes))
    test = partial(mr.logrank_test, study(frame))
    larger = max(stats.chi2.sf(ratio / mean, k - 1), test(variance="hypergeometric").pvalue)
    assert test().pvalue == pytest.approx(larger, rel=1e-3)


def test_many_small_groups_get_the_larger_of_two_pvalues():
    frame = trial((5,) * 30)
    test = partial(mr.logrank_test, mr.Samples("time", "arm", events="seen", data=frame))
    own, permuted = (test(variance=each) for each in ("hypergeometric", "permutation"))
    assert own.pvalue < 0.7 * permuted.pvalue
    assert (test().statistic, test().pvalue) == (own.statistic, pytest.approx(permuted.pvalue, rel=0.1))
    assert test(method="asymptotic").pvalue == pytest.approx(stats.chi2.sf(own.statistic, 29))


@pytest.mark.parametrize(("sizes", "step"), [((25, 40), 0), ((40, 60), 0.7), ((12, 15, 20), 0)])
def test_splitting_reaches_the_exact_tail(sizes, step):
    samples = study(trial(sizes, effect=2, step=step))
    result = mr.logrank_test(samples, variance="hypergeometric", method="adaptive", tolerance=0.4, rng=0)
    truth = exact_mid_p(samples)
    assert truth.pvalue < 1e-3
    assert result.log_pvalue == pytest.approx(truth.log_pvalue, abs=3.5 * result.log_pvalue_error)


@pytest.mark.parametrize("weighting", ["peto", (0, 1), COMBO], ids=str)
def test_weighted_approximations_agree_with_drawing(weighting):
    test = partial(mr.logrank_test, study(trial((40, 300), effect=0.4)), weighting=weighting)
    assert_within_the_allowed_error(test(), test(method="monte_carlo", n_resamples=100_000, rng=0).log_pvalue)


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_the_limit_law_of_max_combo_is_the_normal_one(alternative):
    frame, weightings = trial((60, 60), effect=0.4), [(0, 0), (0, 1), (1, 1)]
    covariance = 0
    for at_risk, _, weights in by_group(frame, weightings):
        covariance = covariance + np.outer(weights, weights) * at_risk.prod() / at_risk.sum() ** 2
    result = mr.logrank_test(study(frame), weighting=weightings, method="asymptotic", alternative=alternative)
    limits = result.statistic * np.sqrt(np.diag(covariance))
    law = stats.multivariate_normal(cov=covariance, seed=0)
    inside = law.cdf(limits, lower_limit=-limits if alternative == "two-sided" else None)
    assert result.pvalue == pytest.approx(1 - inside, rel=3e-3)
    alike = mr.logrank_test(study(frame), weighting=["peto", (1, 0)], method="asymptotic")
    assert alike.pvalue == pytest.approx(
        mr.logrank_test(study(frame), weighting="peto", method="asymptotic").pvalue
    )


def test_it_gives_what_r_does():
    """The expected values are from survdiff, and from coxph's score test and robust score test."""
    usual = partial(mr.logrank_test, method="asymptotic")
    lung = partial(
        mr.Samples, "time", "celltype", events="status", data=pd.read_csv(DATA / "lung_veterans.csv")
    )
    result = usual(lung())
    assert (result.statistic, result.observed) == (pytest.approx(25.403700345785), (26, 26, 45, 31))
    assert result.expected == pytest.approx(
        [15.69376461436, 34.549478386349, 30.102079326815, 47.654677672475]
    )
    assert usual(lung(), variance="permutation").expected == pytest.approx(result.expected)
    pairs = mr.pairwise(
        lung(order=["adeno", "squamous"]), test="logrank", weighting="peto", method="asymptotic"
    )
    assert pairs.pvalue[0] == pytest.approx(0.01087943539223)
    home = pd.read_csv(DATA / "retirement_home.csv")
    assert usual(mr.Samples("exit", "sex", events="cens", entry="entry", data=home)).pvalue == pytest.approx(
        0.0616641395352
    )
    eyes = mr.Samples(
        "futime", "trt", events="status", clusters="id", data=pd.read_csv(DATA / "retinopathy.csv")
    )
    assert usual(eyes).pvalue == pytest.approx(2.872746159177e-07, rel=1e-5)


def test_counts_by_and_an_executor():
    frames = [trial((30, 40), seed, step=0.5, strata=2, is_delayed=True).assign(by=seed) for seed in range(3)]
    counted = study(pd.concat(frames).value_counts().reset_index(), counts="count", by="by")
    result, each = mr.logrank_test(counted), [mr.logrank_test(study(frame)) for frame in frames]
    assert result.pvalue == pytest.approx([own.pvalue for own in each], rel=0.1)
    assert np.transpose(result.expected) == pytest.approx(np.array([own.expected for own in each]))
    assert result.to_frame()["observed_1"].tolist() == [own.observed[1] for own in each]
    with ThreadPoolExecutor(2) as executor:
        assert_same(mr.logrank_test(pickle.loads(pickle.dumps(counted)), executor=executor), result)


@pytest.mark.parametrize(
    "convert",
    [
        lambda days: days.astype(int),
        lambda days: np.datetime64("2020-01-01") + days.astype("m8[D]"),
        lambda days: pd.Series(pd.to_timedelta(days, "D")),
        lambda days: days * 0.1,
        lambda days: [10**30 + int(day) for day in days],
    ],
)
def test_entry_takes_the_kinds_of_the_times(convert):
    frame = trial((9, 9), step=0.1, is_delayed=True)
    expected = mr.logrank_test(study(frame.assign(site=0)))
    time, entry = frame.time.to_numpy(), frame.entry.to_numpy()
    halves = [[convert(part) for part in np.split(each, 2)] for each in (time, entry)]
    bare = mr.logrank_test(*halves[0], events=np.split(frame.seen.to_numpy(), 2), entry=halves[1])
    whole = mr.Samples(convert(time), frame.arm, events=frame.seen, entry=convert(entry))
    assert (bare.pvalue, mr.logrank_test(whole).pvalue) == (expected.pvalue,) * 2
    assert "Kaplan-Meier median" in repr(whole)


def test_an_entry_ties_with_a_time_that_is_equal_on_paper():
    on_paper = mr.logrank_test([3, 5, 9], [6, 7], entry=([0, 0, 0], [3, 0]))
    assert mr.logrank_test([0.1 + 0.2, 0.5, 0.9], [0.6, 0.7], entry=([0, 0, 0], [0.3, 0])).z == on_paper.z
    assert mr.logrank_test([0.3, 0.5], [0.4], entry=([0.1 + 0.2, 0], [0])).observed == (1, 1)


def test_a_missing_entry_makes_its_row_missing():
    test = partial(mr.logrank_test, [4, 5, 6], [3, 7], entry=([1, None, 3], [0, 2]))
    assert_same(test(), mr.logrank_test([4, 6], [3, 7], entry=([1, 3], [0, 2])))
    assert np.isnan(test(nan_policy="propagate").pvalue)
    with pytest.raises(ValueError, match=r"^entry.* missing"):
        test(nan_policy="raise")


def test_without_events_there_is_no_evidence():
    for method, count in product(["auto", "asymptotic", "monte_carlo", "adaptive"], [2, 3]):
        result = mr.logrank_test(*[[1, 2]] * count, events=[[0, 0]] * count, method=method)
        assert (result.statistic, result.pvalue) == (0, 1)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("entry", {"entry": ([0, 3], [0, 0])}),
        ("entry", {"entry": [0, 0]}),
        ("entry", {"entry": ([0, 0], [0, 0]), "variance": "permutation"}),
        ("entry", {"entry": ([0, 0], [0, 0]), "method": "exact"}),
        ("weighting", {"weighting": (-1, 0)}),
        ("weighting", {"weighting": (1, np.nan)}),
        ("weighting", {"weighting": []}),
        ("weighting", {"weighting": ["peto", 1]}),
        ("weighting", {"weighting": COMBO, "variance": "permutation"}),
        ("doses", {"doses": [1, 1]}),
        ("doses", {"doses": [1, 2, 3]}),
    ],
)
def test_bad_arguments_are_named(name, options):
    with pytest.raises(ValueError, match=f"^{name}"):
        mr.logrank_test([1, 2], [3, 4], **options)


def test_what_does_not_fit_is_refused():
    with pytest.raises(ValueError, match=r"^entry must not come after"):
        mr.Samples([1, 2], [0, 1], entry=[0, 3])
    with pytest.raises(TypeError, match=r"entry holds"):
        mr.Samples([1, 2], [0, 1], entry=np.array([0, 1], "M8[D]"))
    with pytest.raises(ValueError, match=r"^weighting"):
        mr.logrank_test([1, 2], [3, 4], [5, 6], weighting=COMBO)
    words = mr.Samples([1, 2, 3], ["low", "mid", "high"])
    with pytest.raises(ValueError, match=r"^groups must have an order"):
        mr.logrank_test(words, doses=[1, 2, 3])
    by_label = mr.logrank_test(words, doses={"low": 1, "mid": 2, "high": 3})
    assert by_label.z == pytest.approx(mr.logrank_test([1], [2], [3], doses=[1, 2, 3]).z)


@pytest.mark.parametrize("weighting", ["logrank", (0, 1)], ids=str)
@pytest.mark.parametrize(
    ("sizes", "doses"), [((20, 20), None), ((12, 14, 14), None), ((12, 14, 14), [1, 2, 5])]
)
def test_clusters_flip_their_score_residuals(sizes, doses, weighting):
    frame = trial(sizes, step=0.2, strata=2, is_delayed=True, effect=0.6)
    frame["unit"] = np.random.default_rng(0).permutation(len(frame)) % 10
    is_form = len(sizes) > 2 and not doses
    x = np.eye(len(sizes))[frame.arm] @ (np.eye(3)[:, :2] if is_form else np.c_[doses or [1, 0]])
    residuals = sum(
        weights * (x - x[at_risk].mean(0)) * (events - at_risk * events.sum() / at_risk.sum())[:, None]
        for at_risk, events, weights in risk_sets(frame, [weighting])
    )
    parts = pd.DataFrame(residuals).groupby(frame.unit).sum().to_numpy()
    sums = np.array(list(product([1, -1], repeat=10))) @ parts
    forms = (sums @ np.linalg.inv(parts.T @ parts) * sums).sum(1)
    test = partial(mr.logrank_test, weighting=weighting, doses=doses)
    robust, result = (test(study(frame, clusters="unit"), method=each) for each in ("asymptotic", "auto"))
    assert (robust.statistic if is_form else robust.z**2) == pytest.approx(forms[0])
    assert robust.pvalue == pytest.approx(stats.chi2.sf(forms[0], x.shape[1]))
    plain = test(study(frame))
    assert result.pvalue == pytest.approx(max(plain.pvalue, np.mean(forms >= forms[0] - 1e-9)), rel=0.1)
    assert (result.statistic, result.n_clusters, result.least_pvalue) == pytest.approx(
        (plain.statistic, 10, 2**-9)
    )
    counted = frame.iloc[[*range(len(frame)), 0, 0, 5]]
    repeated, once = study(counted, clusters="unit"), counted.value_counts().reset_index()
    in_counts = test(study(once, clusters="unit", counts="count"), method="asymptotic")
    assert in_counts.pvalue == pytest.approx(test(repeated, method="asymptotic").pvalue)


def test_covariates_need_the_scores_to_be_permuted():
    frame = trial((6, 7))
    baseline = np.random.default_rng(0).normal(size=13) + frame.time
    samples = mr.Samples("time", "arm", events="seen", covariates=baseline, data=frame)
    with pytest.raises(ValueError, match=r"^covariates.*variance='permutation'"):
        mr.logrank_test(samples)
    scores = sum(events - at_risk / at_risk.sum() for at_risk, events, _ in risk_sets(frame, []))
    ranks = stats.rankdata(baseline)
    residuals = scores - np.polyval(np.polyfit(ranks, scores, 1), ranks)
    expected = mr.score_test(residuals[:6], residuals[6:], "identity")
    assert tuple(mr.logrank_test(samples, variance="permutation")) == pytest.approx(tuple(expected))


def kaplan_meier(frame):
    times, heights = [], [1.0]
    for at_risk, events, _ in risk_sets(frame, []):
        times.append(frame.time[events].iloc[0])
        heights.append(heights[-1] * (1 - events.sum() / at_risk.sum()))
    return np.array(times), np.array(heights[1:])


def test_printed_medians_allow_for_censoring_and_entry():
    remission = mr.Samples("time", "treat", events="cens", data=pd.read_csv(DATA / "leukaemia_remission.csv"))
    assert "n = 21, Kaplan-Meier median 23\n" in repr(remission)
    frame = trial((40, 50), step=0.1, is_delayed=True)
    lines = repr(study(frame.value_counts().reset_index(), counts="count")).splitlines()[1:3]
    for line, (_, own) in zip(lines, frame.groupby("arm"), strict=True):
        times, heights = kaplan_meier(own)
        assert line.endswith(f"median {times[heights <= 0.5][0]:g}")
    printed = repr(mr.Samples([1, 2, 3, 6, 1, 2, 3], [0, 0, 0, 0, 1, 1, 1], events=[1, 1, 0, 1, 1, 0, 0]))
    assert [line.split("median ")[1] for line in printed.splitlines()[1:]] == ["4", "not reached"]


def test_survival_curves_are_drawn():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    frame = trial((40, 50), step=0.1, is_delayed=True)
    ax = mr.plot.ecdf(
        mr.Samples("time", "arm", events="seen", entry="entry", data=frame), ax=figure.subplots()
    )
    for line, (_, own) in zip(ax.lines, frame.groupby("arm"), strict=True):
        (times, heights), (x, y) = kaplan_meier(own), line.get_data()
        assert y[x.searchsorted(times, "right") - 1] == pytest.approx(heights)
        assert (y[0], x[-1]) == (1, own.time.max())


@pytest.mark.parametrize("reference", [None, 2])
def test_max_t_is_the_normal_law_at_each_pairs_own_pvalue(reference):
    frame = trial((300, 300, 60), effect=0.2)
    # The first group is followed only early, so the pairs are less correlated than their sizes say.
    is_cut = (frame.arm == 0) & (frame.time > 0.15)
    frame.loc[is_cut, ["time", "seen"]] = 0.15, False
    result = mr.pairwise(study(frame), test="logrank", adjust="max_t", reference=reference)
    z = stats.norm.isf(result.pvalue / 2)
    if reference is None:
        expected = stats.studentized_range.sf(z * 2**0.5, 3, np.inf)
    else:
        covariance = 0
        for at_risk, *_ in by_group(frame, []):
            if at_risk[2]:
                scores = np.array([[1, 0, 0], [0, 1, 0]]) - np.outer(
                    at_risk[:2] / (at_risk[:2] + at_risk[2]), [1, 1, 1]
                )
                scores[0, 1] = scores[1, 0] = 0
                covariance = covariance + scores * at_risk / at_risk.sum() @ scores.T
        law, deviations = stats.multivariate_normal(cov=covariance, seed=0), np.sqrt(np.diag(covariance))
        expected = [1 - law.cdf(each * deviations, lower_limit=-each * deviations) for each in z]
    assert result.adjusted_pvalue == pytest.approx(expected, rel=2e-3)
