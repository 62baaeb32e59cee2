"""The default p-values against the true ones, alone and as one of many slices."""

import math
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from midrank import _core
from midrank._running import Plan

from ..harness import Line
from .cases import FAMILIES, Case
from .truth import DEEPEST, Truth, checksum, read

# The numbers of tests in a call.
CALLS = [1, 5000]


@contextmanager
def among(tests: int) -> Iterator[None]:
    """Give each test the budget that it has as one of ``tests`` slices, without running the others."""

    def told(kernel: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *arguments: kernel(
            *(each._replace(tests=tests) if isinstance(each, Plan) else each for each in arguments)
        )

    with ExitStack() as stack:
        for name, kernel in list(vars(_core).items()):
            if isinstance(kernel, type(len)):
                stack.enter_context(mock.patch.object(_core, name, told(kernel)))
        yield


class Finding(NamedTuple):
    case: Case
    truth: Truth
    log_pvalue: float
    error: float
    method: str

    @property
    def miss(self) -> float:
        return abs(self.log_pvalue - self.truth.log_pvalue)

    @property
    def is_within_allowed(self) -> bool:
        return self.miss <= math.hypot(allowed(self.truth), 2 * self.truth.error)

    @property
    def is_within_stated(self) -> bool:
        return self.miss <= 2 * math.hypot(self.error, self.truth.error) + 1e-8 * max(1, -self.log_pvalue)


def allowed(truth: Truth) -> float:
    return 0.1 * max(1, -truth.log_pvalue / 10)


def known_cases() -> Iterator[tuple[Case, Truth]]:
    """Those down to 1e-50 whose truth is much surer than the allowed error."""
    truths = read()
    for case in (case for family in FAMILIES for case in family.cases()):
        truth = truths.get(str(case))
        if truth is None or not math.isclose(truth.checksum, checksum(case), rel_tol=1e-5):
            raise AssertionError(f"{case}: the data have changed; run python -m benches.accuracy.truth")
        if truth.log_pvalue >= DEEPEST and truth.error <= allowed(truth) / 2:
            yield case, truth


def find(case: Case, truth: Truth, tests: int) -> Finding:
    with among(tests):
        result = case.run()
    log_pvalue, error, method = (
        np.ravel(field)[0] for field in (result.log_pvalue, result.log_pvalue_error, result.method)
    )
    return Finding(case, truth, float(log_pvalue), float(error), str(method))


def _line(work: str, findings: list[Finding], target: float | None = None) -> Line:
    within = float(np.mean([finding.is_within_allowed for finding in findings]))
    fitting = np.mean([finding.is_within_stated for finding in findings])
    worst = max(finding.miss / allowed(finding.truth) for finding in findings)
    ours = f"{within:.0%} within the allowed error; worst {worst:.2g} of it"
    return Line(f"{work}: {len(findings)} cases", ours, "stated errors", f"{fitting:.0%} fit", within, target)


def lines() -> Iterator[Line]:
    """A line for each test and size of call. Each miss goes to standard error, by the name for `case`."""
    cases = list(known_cases())
    for tests in CALLS:
        call, by_test = "alone" if tests == 1 else f"among {tests:,}", defaultdict(list)
        for case, truth in cases:
            by_test[case.family.test].append(found := find(case, truth, tests))
            if not (found.is_within_allowed and found.is_within_stated):
                print(
                    f"{call}, past the {'stated' if found.is_within_allowed else 'allowed'} error, "
                    f"'{case}': ln p = {found.log_pvalue:.3f} +- {found.error:.2g} "
                    f"by {found.method}, truth {truth.log_pvalue:.3f} +- {truth.error:.2g}",
                    file=sys.stderr,
                )
        for test, findings in by_test.items():
            yield _line(f"`auto`, {test}, {call}", findings)
        # A single test has too few cases to show 19 in 20.
        yield _line(f"`auto`, all tests, {call}", [each for own in by_test.values() for each in own], 0.95)
