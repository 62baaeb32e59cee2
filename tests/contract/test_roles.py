"""No role is ignored: each function either declares it and depends on it, or refuses it by name."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, get_args

import midrank as mr
import numpy as np
import pytest
from functions import FUNCTIONS, numbers
from midrank._design.declaration import declaration_of
from midrank._design.roles import ROLES, Rows
from midrank._hypotheses.pairwise import PairTest, declaration_in_pairs
from midrank._planning.named_tests import AnyTest
from midrank._planning.null_distribution import declaration_in_one_slice

ROW = np.arange(20)
VALUES, OTHER_VALUES = np.random.default_rng(1).permutation(40).reshape(2, 20) ** 1.5
GROUPS, SUBJECTS = ROW % 2, ROW // 2
# Each of these should change any result. All suit paired samples too, but for the strata and the clusters.
EXAMPLES = {"strata": ROW // 10, "counts": ROW > 3, "events": ROW % 3 > 0, "by": ROW // 10}
EXAMPLES |= {
    "clusters": 2 * (ROW // 6) + GROUPS,
    "covariates": OTHER_VALUES[::-1],
    "entry": VALUES / 2,
    "weights": 1 + ROW % 3,
    "sampling_strata": ROW // 10,
}
OF_PAIRS = {"strata": np.where(ROW < 4, ROW + 10, SUBJECTS), "clusters": ROW // 14}


class Case(NamedTuple):
    name: str
    call: Callable
    """It takes the roles by keyword."""
    roles: tuple[str, ...]


def on_a_samples(function, **roles):
    return function(mr.Samples(VALUES, GROUPS, **roles))


def with_roles(function, declared):
    """The roles that a function takes with and without `paired`."""
    if not function.takes("paired"):
        return {"": ({}, declared)}
    return {
        "": ({}, tuple(role for role in declared if role != "blocks")),
        " paired": (
            {"paired": True},
            tuple(
                role
                for role in declared
                if role not in ("strata", "covariates", "weights", "sampling_strata")
            ),
        ),
    }


def cases():
    for function in FUNCTIONS:
        if function.takes_samples and not function.takes("test"):
            for suffix, (options, roles) in with_roles(function, function.roles).items():
                yield Case(function.name + suffix, partial(on_a_samples, partial(function, **options)), roles)
        elif not function.takes_samples:
            # The ranks, which have no declaration, take what their signatures list.
            is_declared = hasattr(getattr(mr, function.name), "_declaration")
            roles = function.roles if is_declared else tuple(filter(function.takes, EXAMPLES))
            yield Case(function.name, partial(function, VALUES, OTHER_VALUES), roles)
    wins = partial(on_a_samples, lambda study: mr.win_statistics(study).win_ratio)
    yield Case("win_statistics", wins, declaration_of(mr.win_statistics).roles)
    for test in get_args(PairTest):
        call = partial(on_a_samples, partial(mr.pairwise, test=test, rng=0))
        yield Case(f"pairwise {test}", call, declaration_in_pairs(test).roles)
    for test in get_args(AnyTest):
        call = partial(on_a_samples, partial(mr.null_distribution, test, method="monte_carlo", rng=0))
        yield Case(f"null_distribution {test}", call, declaration_in_one_slice(test).roles)


def differ(first, second):
    """In their numbers: to repeat the same ones in another shape is no difference."""
    first, second = numbers(first), numbers(second)
    pairs = [(first[name], second[name]) for name in first.keys() & second.keys()]
    form = np.ravel if all(a.shape == b.shape for a, b in pairs) else np.unique
    return not all(np.array_equal(form(a), form(b), equal_nan=True) for a, b in pairs)


def assert_close(first, second):
    first, second = numbers(first), numbers(second)
    assert first.keys() == second.keys()
    for name in first:
        np.testing.assert_allclose(first[name], second[name], rtol=1e-8, atol=1e-12, err_msg=name)


def with_blocks(case):
    return partial(case.call, strata=SUBJECTS) if "blocks" in case.roles else case.call


def taking(role):
    """The cases that take it. The weights of `rank` are sizes, and no sampling weights."""
    return pytest.mark.parametrize(
        "case",
        [each for each in cases() if role in each.roles and each.name != "rank"],
        ids=lambda case: case.name,
    )


@taking("clusters")
def test_clusters_of_one_row_alter_nothing(case):
    call, first_is_missing = with_blocks(case), np.where(ROW > 0, ROW, np.nan)
    assert not differ(call(clusters=ROW[::-1]), call())
    if "counts" in case.roles:
        assert_close(call(clusters=first_is_missing), call(counts=ROW > 0))


@taking("covariates")
def test_constant_and_repeated_covariates_alter_nothing(case):
    assert not differ(case.call(covariates=[np.full(20, 0.1), np.full(20, "a")]), case.call())
    if "counts" in case.roles:
        assert not differ(case.call(covariates=np.where(ROW > 0, 0.1, np.nan)), case.call(counts=ROW > 0))
    baseline = EXAMPLES["covariates"]
    assert_close(case.call(covariates=[baseline, 3 - baseline]), case.call(covariates=baseline))


@taking("weights")
@pytest.mark.parametrize("scale", [1e-200, 0.3, 1e200])
def test_the_scale_of_the_weights_alters_nothing(case, scale):
    call, weights = with_blocks(case), 1.0 + SUBJECTS % 3
    assert_close(call(weights=scale * weights), call(weights=weights))


@pytest.mark.parametrize("role", ["clusters", "covariates"])
@pytest.mark.parametrize("test", [mr.rank_sum_test, mr.kruskal_wallis_test, mr.permutation_test])
def test_counts_are_repeated_rows(test, role):
    counts, example = 1 + ROW % 3, EXAMPLES[role]
    rows = np.repeat(ROW, counts)
    repeated = mr.Samples(VALUES[rows], GROUPS[rows], **{role: example[rows]})
    assert_close(test(mr.Samples(VALUES, GROUPS, counts=counts, **{role: example})), test(repeated))


def test_every_role_has_an_example_and_a_field():
    assert {*EXAMPLES, "groups"} == set(ROLES) == set(Rows._fields)


@pytest.mark.parametrize("function", [each for each in FUNCTIONS if each.is_test], ids=lambda each: each.name)
def test_every_test_is_declared(function):
    declaration = declaration_of(getattr(mr, function.name))
    assert set(declaration.roles) <= {*ROLES, "blocks"}
    assert set(declaration.options) & set(ROLES) <= set(declaration.roles)


@pytest.mark.parametrize("role", EXAMPLES)
@pytest.mark.parametrize("case", list(cases()), ids=lambda case: case.name)
def test_a_role_changes_the_result_or_is_refused_by_name(case, role):
    needed, example = {}, EXAMPLES[role]
    if "blocks" in case.roles:
        needed, example = {"strata": SUBJECTS}, OF_PAIRS.get(role, example)
    if role == "clusters" and "entry" in case.roles:
        # They can only raise the log-rank test's p-value, as so few must.
        example = OF_PAIRS[role]
    if role == "sampling_strata" and "weights" in case.roles:
        needed |= {"weights": EXAMPLES["weights"]}
    if role in case.roles or role in needed:
        assert differ(case.call(**needed | {role: example}), case.call(**needed))
    else:
        with pytest.raises((TypeError, ValueError), match=f"^{role} |keyword argument '{role}'"):
            case.call(**needed | {role: example})
