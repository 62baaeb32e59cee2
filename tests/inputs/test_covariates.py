"""Covariates and clusters in the containers that people have them in."""

from functools import partial

import midrank as mr
import numpy as np
import pandas as pd
import pytest
from optional import pl

RNG = np.random.default_rng(0)
AGE, SEX = RNG.integers(20, 70, 24), RNG.choice(["f", "m"], 24)
VALUES, GROUPS = RNG.normal(size=24) + AGE / 10, np.arange(24) % 2
FRAME = pd.DataFrame({"age": AGE, "sex": SEX})


def pvalue(covariates, values=VALUES):
    return mr.rank_sum_test(mr.Samples(values, GROUPS, covariates=covariates), method="asymptotic").pvalue


@pytest.mark.parametrize(
    "make",
    [
        lambda: FRAME,
        lambda: FRAME.astype({"age": "Int64", "sex": "category"}),
        lambda: pd.get_dummies(FRAME),
        lambda: FRAME.to_numpy(),
        lambda: FRAME.to_numpy().tolist(),
        lambda: FRAME.to_records(index=False),
        lambda: list(zip(AGE.tolist(), SEX.tolist(), strict=True)),
        lambda: np.c_[AGE, SEX == "f"],
        lambda: [np.datetime64("2020-01-01", "ns") + AGE, SEX],
        lambda: [np.where(AGE.max() == AGE, np.inf, AGE), SEX],
        lambda: pl.DataFrame({"age": AGE, "sex": pl.Series(SEX).cast(pl.Categorical)}),
    ],
)
def test_every_container_gives_the_same(make):
    assert pvalue(make()) == pytest.approx(pvalue([AGE, SEX]), rel=1e-12)


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA])
@pytest.mark.parametrize("column", [AGE, SEX])
def test_a_missing_covariate_makes_its_row_missing(column, gap):
    with_gap = [gap, *column[1:].tolist()]
    assert pvalue(with_gap) == pvalue(column, np.r_[np.nan, VALUES[1:]])
    with pytest.raises(ValueError, match=r"^covariates"):
        mr.rank_sum_test(mr.Samples(VALUES, GROUPS, covariates=with_gap), nan_policy="raise")


@pytest.mark.parametrize("column", [AGE.astype(str), ["n/a", *AGE[1:].tolist()]])
def test_numbers_beside_text_are_not_taken_for_categories(column):
    with pytest.raises(TypeError, match=r"^covariates .* in row 0"):
        pvalue(column)


def test_a_matrix_on_its_side_is_refused():
    with pytest.raises(ValueError, match=r"^covariates must have a row for each of the 24 observations"):
        pvalue(np.ones((2, 24)))


@pytest.mark.parametrize("relabel", [lambda user: user, lambda user: 7 - 1000 * user, pd.Series])
def test_many_numbered_clusters_are_read_as_their_names_are(relabel):
    rng = np.random.default_rng(1)
    user = rng.integers(20_000, size=70_000)
    study = partial(mr.Samples, rng.normal(size=70_000), user % 2)
    numbered, named = (mr.rank_sum_test(study(clusters=each)) for each in (relabel(user), user.astype(str)))
    assert (numbered.pvalue, numbered.n_clusters) == (named.pvalue, len(np.unique(user)))
