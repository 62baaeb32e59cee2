"""Default p-values against the true ones that the accuracy benchmark keeps."""

from pathlib import Path

import midrank as mr
import numpy as np
import pytest

from benches.accuracy.report import allowed, among, known_cases
from benches.rows_limits import table


@pytest.fixture(scope="module")
def cases():
    return list(known_cases())


def test_a_case_among_others_gets_what_it_would_in_their_call():
    x, y = np.random.default_rng(0).integers(30, size=(2, 150, 5000))
    whole, alone = mr.rank_sum_test(x, y), mr.rank_sum_test(x[:, 0], y[:, 0])
    with among(5000):
        result = mr.rank_sum_test(x[:, 0], y[:, 0])
    assert result.pvalue == whole.pvalue[0] != alone.pvalue


@pytest.mark.parametrize("test", ["spearman", "kendall", "hoeffding"])
@pytest.mark.parametrize("values", ["lopsided by five-point", "80% zeros by 80% zeros"])
def test_association_needs_no_resampling_among_many_slices(cases, test, values):
    chosen = [
        (case, truth) for case, truth in cases if (case.family.test, case.family.values) == (test, values)
    ]
    assert min(truth.log_pvalue for _, truth in chosen) < -60
    for case, truth in chosen:
        with among(5000):
            result = case.run()
        assert result.method in ("asymptotic", "saddlepoint")
        assert result.log_pvalue == pytest.approx(truth.log_pvalue, abs=allowed(truth))


def test_the_manual_has_the_limits_that_the_benchmark_tries():
    assert table() in (Path(__file__).parent.parent / "docs" / "limits.md").read_text()
