import datetime
import subprocess
import sys

import midrank as mr
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from optional import pl
from scipy import stats


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.draw_without_rendering()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def bar_heights(ax):
    return np.array([bar.get_height() for bar in ax.containers[0]])


def test_rows_count_by_their_sampling_weights():
    study = mr.Samples([1, 2, 2, 5, 7], list("aaaab"), weights=[0.5, 1, 0.5, 0, 3], clusters=[1, 1, 2, 2, 3])
    assert mr.plot.ecdf(study).lines[0].get_ydata() == pytest.approx([0, 0.25, 1])


def test_ecdf_draws_steps_and_names_them(ax):
    treated = pd.Series([3, None, 1, 3], name="treated", dtype="Int64")
    assert mr.plot.ecdf(treated, pl.Series("control", [2.0, None]), ax=ax) is ax
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[1, 0], [1, 1 / 3], [3, 1]])
    assert ax.lines[0].get_drawstyle() == "steps-post"
    assert legend(ax) == ["treated", "control"]
    assert ax.lines[0].get_linestyle() != ax.lines[1].get_linestyle()


def test_ecdf_counts_infinities_without_drawing_them(ax):
    mr.plot.ecdf([-np.inf, 1, 2, np.inf], [np.inf], ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[1, 0.25], [1, 0.5], [2, 0.75]])


def test_ecdf_draws_each_column(ax):
    mr.plot.ecdf(pd.DataFrame({"a": [1, 2], "b": [0.5, None]}), ax=ax)
    assert legend(ax) == ["a", "b"]


def test_ecdf_names_categories(ax):
    mr.plot.ecdf(pd.Categorical(["high", "low", None], ["low", "high"], ordered=True), ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["low", "high"]


@pytest.mark.parametrize(
    "values",
    [
        np.array([1, "NaT", 2], "M8[D]"),
        np.array([1, "NaT", 2], "m8[s]"),
        [True, False],
        [10**30, None, 10**31],
    ],
)
def test_other_types_are_drawn(values, ax):
    assert mr.plot.ecdf(values, ax=ax).lines[0].get_ydata().tolist() == [0, 0.5, 1]
    other = mr.plot.bivariate_rank(values, values, ax=ax.figure.add_subplot())
    assert sorted(other.collections[0].get_array()) == [1, 2]


def test_names_are_drawn_as_they_are(ax):
    frame = pd.DataFrame({"$0-$10": [1, 2], "_hidden": [2, 3], "$a_b_c$": [1, 3]})
    mr.plot.ecdf(frame, ax=ax)
    mr.plot.ecdf([1], [2], [3], labels=["$5 to $9", "_next", r"$\alpha$"], ax=ax)
    assert legend(ax) == [*frame, "$5 to $9", "_next", r"$\alpha$"]
    assert [text.get_parse_math() for text in ax.get_legend().get_texts()] == [False] * 5 + [True]


def test_names_on_an_axis_are_not_mathematics(ax):
    # As mathematics the double subscripts would fail to draw.
    bands = pd.Series(pd.Categorical(["$0-$10", "$a_b_c$"], ordered=True), name="$x_y_z$")
    mr.plot.ecdf(bands, ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == bands.tolist()


def test_periods_and_times_of_day_keep_their_scale(ax):
    mr.plot.ecdf(pd.PeriodIndex(["2020-03", None, "1969-01"], freq="M"), ax=ax)
    np.testing.assert_array_equal(ax.lines[0].get_xdata()[1:], np.array(["1969-01", "2020-03"], "M8[D]"))
    other = mr.plot.ecdf([datetime.time(9, 30), None], ax=ax.figure.add_subplot())
    assert (other.lines[0].get_xdata()[0], other.get_xlabel()) == (9.5, "value (hour of the day)")


def test_a_long_ecdf_is_thinned_without_visible_error(ax):
    values = np.random.default_rng(1).normal(size=10**6).clip(-1, None)
    points, heights = mr.plot.ecdf(values, ax=ax).lines[0].get_data()
    assert len(points) <= 10_002
    drawn = heights[points.searchsorted(values[:5000], "right") - 1]
    np.testing.assert_allclose(drawn, stats.ecdf(values).cdf.evaluate(values[:5000]), rtol=0, atol=1e-4)


def test_points_are_coloured_by_joint_rank(ax):
    mr.plot.bivariate_rank(pd.Series([1, 2, None, 2, 3], name="dose"), [5, 7, 1, 7, 6], ax=ax)
    assert ax.collections[0].get_array().tolist() == [1, 2.25, 2.25, 2]
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.figure.axes[1].get_ylabel()) == (
        "dose",
        "y",
        "bivariate rank",
    )


def test_many_points_are_thinned_but_keep_outliers(ax):
    x, y = np.random.default_rng(2).normal(size=(2, 200_000))
    x[777] = y[777] = 9
    points = mr.plot.bivariate_rank(x, y, ax=ax).collections[0]
    assert len(points.get_offsets()) < 40_000
    assert points.get_array().max() == 200_000


@pytest.mark.parametrize(
    ("observed", "tail", "ways"), [(31, None, 7), (12, None, 4), (12, "upper", 208), (31, "both", 14)]
)
def test_null_distribution_shades_the_tail(observed, tail, ways, ax):
    null = mr.null_distribution("rank_sum", sizes=(4, 6))
    mr.plot.null_distribution(null, observed, tail=tail, ax=ax)
    np.testing.assert_allclose(bar_heights(ax), null.probabilities)
    assert ax.patches[-1].get_data().values.sum() == pytest.approx(ways / 210)
    points, curve = ax.lines[0].get_data()
    np.testing.assert_allclose(curve, stats.norm.pdf(points, 22, np.sqrt(22)))


@pytest.mark.parametrize("test", ["rank_sum", "ansari_bradley", "smirnov"])
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_a_result_is_shaded_as_its_pvalue_counts(test, alternative, ax):
    x, y = [1, 7, 7, 9], [2, 2, 3, 4, 7, 8]
    result = getattr(mr, f"{test}_test")(x, y, alternative=alternative)
    null = mr.null_distribution(test, x, y, **({"alternative": alternative} if test == "smirnov" else {}))
    mr.plot.null_distribution(null, result, ax=ax)
    assert ax.patches[-1].get_data().values.sum() == pytest.approx(result.pvalue)


def test_a_doubled_tail_is_shaded_on_both_sides(ax):
    result = mr.rank_sum_test([5, 7, 9, 10], [1, 2, 3, 4, 6, 8], two_sided="double")
    mr.plot.null_distribution(mr.null_distribution("rank_sum", sizes=(4, 6)), result, ax=ax)
    assert ax.patches[-1].get_data().values.sum() == pytest.approx(14 / 210)


def test_many_values_share_bars_that_follow_the_normal_curve(ax):
    mr.plot.null_distribution(mr.null_distribution("rank_sum", sizes=(60, 60)), ax=ax)
    heights = bar_heights(ax)
    assert len(heights) < 80
    assert heights.sum() == pytest.approx(1, abs=3e-4)
    assert heights.max() == pytest.approx(ax.lines[0].get_ydata().max(), rel=0.01)


@pytest.mark.parametrize(("draws", "heights"), [([2, 2], [1]), ([1, np.inf], [0.5])])
def test_degenerate_null_distributions(draws, heights, ax):
    mr.plot.null_distribution(mr.NullDistribution.from_samples(draws), 2, ax=ax)
    assert bar_heights(ax).tolist() == heights


def test_power_curves_are_sorted_and_get_their_own_colours(ax):
    curve = mr.power(range(30), (8, 8), [10, 0, 5], n_simulations=400, rng=1)
    mr.plot.power(curve, ax=ax)
    mr.plot.power(mr.power(range(30), (8, 8), 5, test="smirnov", n_simulations=400, rng=1), ax=ax)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), curve.power[[1, 2, 0]])
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(curve.power[0] + 2 * curve.standard_error[0])
    assert legend(ax) == ["rank_sum, 8 + 8", "smirnov, 8 + 8"]
    assert ax.lines[0].get_color() != ax.lines[2].get_color()


@pytest.mark.parametrize(
    ("draw", "error", "words"),
    [
        (lambda: mr.plot.ecdf(), TypeError, "at least one"),
        (lambda: mr.plot.ecdf(["a"]), TypeError, "text"),
        (lambda: mr.plot.ecdf([1], [np.nan]), ValueError, r"samples\[1\]"),
        (lambda: mr.plot.ecdf([1], np.array([1], "M8[D]")), TypeError, "one kind"),
        (lambda: mr.plot.ecdf(pd.DataFrame({"a": [1], "b": np.array([1], "M8[s]")})), TypeError, "columns"),
        (lambda: mr.plot.ecdf([1], labels=["a", "b"]), ValueError, "labels"),
        (lambda: mr.plot.ecdf([1], ax=1), TypeError, "ax"),
        (lambda: mr.plot.bivariate_rank([1, 2], [1]), ValueError, "same length"),
        (lambda: mr.plot.bivariate_rank(np.eye(2), np.eye(2)), ValueError, "one dimension"),
        (lambda: mr.plot.null_distribution([1, 2]), TypeError, "NullDistribution"),
        (lambda: mr.plot.power(0.8), TypeError, "PowerResult"),
    ],
)
def test_bad_calls(draw, error, words):
    with pytest.raises(error, match=words):
        draw()


def test_without_matplotlib_the_error_names_the_extra():
    script = (
        "import sys, midrank\n"
        "assert 'matplotlib' not in sys.modules\n"
        "sys.modules['matplotlib'] = None\n"
        "midrank.plot.ecdf([1])"
    )
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "the extra 'plot'" in finished.stderr.splitlines()[-1]


def test_each_group_of_a_samples_gets_a_curve_with_its_counts():
    data = {"rating": [1, 2, 2, 3, 9], "arm": list("bbaab"), "n": [3, 1, 1, 1, 0], "site": [1, 1, 1, 2, 2]}
    ax = mr.plot.ecdf(mr.Samples("rating", "arm", counts="n", data=data))
    assert [(line.get_label(), line.get_ydata().tolist()) for line in ax.lines] == [
        ("a", [0, 0.5, 1]),
        ("b", [0, 0.75, 1]),
    ]
    assert ax.get_xlabel() == "rating"
    ax = mr.plot.ecdf(mr.Samples("rating", "arm", by="site", data=data))
    assert [line.get_label() for line in ax.lines] == ["1, a", "1, b", "2, a", "2, b"]
    with pytest.raises(ValueError, match="no stratified form"):
        mr.plot.ecdf(mr.Samples("rating", "arm", strata="site", data=data))


def test_pairwise_bars_join_the_groups_that_share_a_letter():
    samples = {"high": [6, 8, 9, 10, 11], "low": [1, 2, 3, 4, 5], "$mid$": [3, 4, 6, 7, 8]}
    study = mr.Samples(np.ravel(list(samples.values())), np.repeat(list(samples), 5))
    result = mr.pairwise(study)
    ax = mr.plot.pairwise(result)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["low", "$mid$", "high"]
    assert ax.lines[0].get_xdata().tolist() == sorted(result.mean_ranks)
    assert [line.get_ydata().tolist() for line in ax.lines[1:]] == [[0, 1], [1, 2]]
    assert len(mr.plot.pairwise(result, alpha=0.9).lines) == 1
    assert [
        line.get_ydata().tolist() for line in mr.plot.pairwise(mr.pairwise(study, reference="low")).lines[1:]
    ] == [[0, 1]]
    with pytest.raises(TypeError, match=r"^result"):
        mr.plot.pairwise(mr.kruskal_wallis_test(study))


def test_a_line_coloured_by_an_array_is_no_obstacle(ax):
    ax.plot([0, 1], color=np.array([0.1, 0.2, 0.3]))
    mr.plot.ecdf([1, 2], ax=ax)
    assert ax.lines[1].get_linestyle() == "--"


TOKYO = pd.date_range("2024-01-05 06:00", periods=7, freq="h", tz="Asia/Tokyo")


@pytest.mark.parametrize(
    "draw",
    [
        lambda ax: mr.plot.ecdf(TOKYO, TOKYO.tz_convert("UTC"), ax=ax),
        lambda ax: mr.plot.ecdf(list(TOKYO.to_pydatetime()), ax=ax),
        lambda ax: mr.plot.ecdf(pl.Series(TOKYO), ax=ax),
        lambda ax: mr.plot.ecdf(pa.array(TOKYO).cast(pa.timestamp("s", "+09:00")), ax=ax),
        lambda ax: mr.plot.ecdf(pd.DataFrame({"a": TOKYO, "b": TOKYO}), ax=ax),
        lambda ax: mr.plot.ecdf(mr.Samples(TOKYO, np.arange(7) % 2), ax=ax),
        lambda ax: mr.plot.bivariate_rank(TOKYO, np.arange(7), ax=ax),
    ],
)
def test_dates_are_drawn_in_their_zone(ax, draw):
    draw(ax).figure.draw_without_rendering()
    assert [each.get_text() for each in ax.get_xticklabels()] == [f"{hour:02}:00" for hour in range(6, 13)]


def test_dates_of_a_models_calendar_are_drawn_as_years(ax):
    cftime = pytest.importorskip("cftime")
    mr.plot.ecdf([cftime.Datetime360Day(1850, 1, 1), cftime.Datetime360Day(2000, 7, 1)], ax=ax)
    assert (ax.get_xlabel(), ax.lines[0].get_xdata().tolist()) == ("value (year)", [1850, 1850, 2000.5])


def test_wrapped_columns_name_their_curves(ax):
    frame = pd.DataFrame({"a": [1, 2], "b": [3, 4]})
    lazy, labelled = pytest.importorskip("dask.dataframe"), pytest.importorskip("xarray")
    mr.plot.ecdf(lazy.from_pandas(frame, 2), labelled.DataArray(frame), ax=ax)
    assert legend(ax) == ["a", "b", "a", "b"]


def test_critical_difference_ranks_the_best_first_and_joins_those_not_told_apart(ax):
    scores = pd.DataFrame(
        np.random.default_rng(0).normal([3, 2.9, 0, -3], 0.5, (15, 4)), columns=list("abcd")
    )
    result = mr.pairwise(mr.Samples.from_wide(scores), test="signed_rank")
    assert mr.plot.critical_difference(result, ax=ax) is ax
    ranks = scores.rank(axis=1, ascending=False).mean().sort_values()
    assert [text.get_text() for text in ax.texts] == [f"{name} ({rank:.2f})" for name, rank in ranks.items()]
    (bar,) = [line for line in ax.lines if line.get_marker() == "o"]
    np.testing.assert_allclose(bar.get_xdata(), ranks[:2])
    assert (
        mr.plot.critical_difference(result, False, ax=Figure().subplots()).texts[0].get_text() == "d (1.00)"
    )
    with pytest.raises(ValueError, match=r"^result must compare groups within blocks"):
        mr.plot.critical_difference(mr.pairwise(*scores.to_numpy().T), ax=ax)


def test_nemenyis_critical_difference_is_drawn(ax):
    scores = np.random.default_rng(1).normal(range(5), 2, (20, 5))
    mr.plot.critical_difference(
        mr.pairwise(*scores.T, test="nemenyi", adjust="max_t", method="asymptotic"), ax=ax
    )
    expected = stats.studentized_range.ppf(0.95, 5, np.inf) * np.sqrt(5 * 6 / (12 * 20))
    np.testing.assert_allclose(ax.lines[-1].get_xdata(), [1, 1 + expected], 1e-4)
