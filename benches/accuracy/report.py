"""The default p-values against the true ones, alone and as one of many slices."""

import math
import sys
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from midrank import _core
from midrank._running import Plan

from ..harness import Line
from .designs import DEEPEST, Design
from .tails import allowed
from .truth import Truth, cases

# Nothing has been fitted or mended on these designs. Move on to others once that changes.
SEEDS = range(62000, 64000)
# For each number of tests in a call: the least share within the allowed error, and the most of bounds.
TARGETS = {1: (0.99, 0.0), 5000: (0.97, 0.01)}
SLOWEST = 10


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
    """One default call. It keeps no data, so that thousands fit in memory."""

    design: str
    test: str
    tests: int
    """How many tests shared the call."""
    truth: Truth
    log_pvalue: float
    error: float
    method: str
    seconds: float

    @property
    def miss(self) -> float:
        """Negative where the p-value is too small."""
        return self.log_pvalue - self.truth.log_pvalue

    @property
    def is_bound(self) -> bool:
        return self.method == "bound"

    @property
    def is_within_allowed(self) -> bool:
        margin = math.hypot(allowed(self.truth.log_pvalue), 2 * self.truth.error)
        return not self.is_bound and abs(self.miss) <= margin

    @property
    def is_far_too_small(self) -> bool:
        """Even a rough truth can show this."""
        margin = 3 * math.hypot(allowed(self.truth.log_pvalue), self.truth.error)
        return self.truth.log_pvalue >= DEEPEST and self.miss < -margin

    @property
    def is_as_stated(self) -> bool:
        """A bound is not below the truth, and an estimate is within two standard errors of it."""
        if self.is_bound:
            return self.miss >= -2 * self.truth.error - 1e-8
        return abs(self.miss) <= 2 * math.hypot(self.error, self.truth.error) + 1e-8 * max(
            1, -self.log_pvalue
        )

    def __str__(self) -> str:
        truth = self.truth
        return (
            f"{self.design}\n    {_call(self.tests)}: ln p = {self.log_pvalue:.3f} +- {self.error:.2g} by "
            f"{self.method} in {self.seconds:.2g} s; truth {truth.log_pvalue:.3f} +- {truth.error:.2g} by "
            f"{truth.source}; off by {self.miss / allowed(truth.log_pvalue):+.1f} of the allowed error"
        )


def _call(tests: int) -> str:
    return "alone" if tests == 1 else f"among {tests:,}"


def audit(known: Iterable[tuple[Design, Truth]], calls: Iterable[int] = TARGETS) -> list[Finding]:
    """Each design's finding in each size of call. A call that raises an error is a miss like any other."""
    findings = []
    for design, truth in known:
        call = design.call()
        for tests in calls:
            with among(tests), warnings.catch_warnings(action="ignore"):
                start = time.process_time()
                try:
                    result = call(workers=1)
                    fields = result.log_pvalue, result.log_pvalue_error, result.method
                except Exception as error:
                    fields = math.nan, math.nan, repr(error)
                seconds = time.process_time() - start
            ln, stated, method = (np.ravel(field)[0] for field in fields)
            found = float(ln), float(stated), str(method), seconds
            findings.append(Finding(str(design), design.test, tests, truth, *found))
    return findings


class Summary(NamedTuple):
    """The shares are of the findings whose truth is sure; the counts are of all."""

    designs: int
    judged: int
    within: float
    far_too_small: int
    bounds: int
    low_bounds: int
    fitting: float
    """Of the estimates."""
    seconds: float


def _share(flags: list[bool]) -> float:
    return sum(flags) / len(flags) if flags else math.nan


def summary(findings: list[Finding]) -> Summary:
    judged = [each for each in findings if each.truth.is_sure]
    return Summary(
        len(findings),
        len(judged),
        _share([each.is_within_allowed for each in judged]),
        sum(each.is_far_too_small for each in findings),
        sum(each.is_bound for each in findings),
        sum(each.is_bound and not each.is_as_stated for each in judged),
        _share([each.is_as_stated for each in judged if not each.is_bound]),
        sum(each.seconds for each in findings),
    )


def grouped(findings: Iterable[Finding], key: Callable[[Finding], Any]) -> dict[Any, list[Finding]]:
    groups = defaultdict(list)
    for finding in findings:
        groups[key(finding)].append(finding)
    return dict(sorted(groups.items()))


def barred_bounds(findings: list[Finding]) -> list[Finding]:
    """The bounds that count against the target: only a user's function may have one when it is alone."""
    return [each for each in findings if each.is_bound and (each.tests > 1 or "function" not in each.test)]


def shortfalls(findings: list[Finding]) -> list[str]:
    """The targets that these findings miss."""
    missed = []
    for tests, own in grouped(findings, lambda each: each.tests).items():
        total, (least_within, most_bounds), bounds = summary(own), TARGETS[tests], len(barred_bounds(own))
        if total.within < least_within:
            missed.append(
                f"{_call(tests)}: {total.within:.1%} within the allowed error, under {least_within:.0%}"
            )
        if total.far_too_small:
            missed.append(
                f"{_call(tests)}: {total.far_too_small} too small by over three times the allowed error"
            )
        if bounds > most_bounds * len(own):
            missed.append(f"{_call(tests)}: {bounds} bounds in {len(own)}, over {most_bounds:.0%}")
    return missed


def _kind_of_miss(finding: Finding) -> str:
    if finding.is_far_too_small:
        return "1. Too small by over three times the allowed error"
    if finding.is_bound:
        return (
            "3. Bounds below the truth" if finding.truth.is_sure and not finding.is_as_stated else "4. Bounds"
        )
    if not finding.truth.is_sure:
        return "6. Not judged: the truth is too rough, or below 1e-50"
    if not finding.is_within_allowed:
        return "2. Past the allowed error"
    return "" if finding.is_as_stated else "5. Within the allowed error, but past the stated one"


def _table(findings: list[Finding]) -> Iterator[str]:
    yield f"{'':38}designs  judged  within  far too small  bounds  low bounds  errors fit  seconds"
    parts = {"all": findings} | grouped(findings, lambda each: f"by {each.method[:30]}")
    for name, own in (parts | grouped(findings, lambda each: each.test)).items():
        yield "{:36}{:9}{:8}{:8.1%}{:15}{:8}{:12}{:12.1%}{:9.1f}".format(name, *summary(own))


def text(findings: list[Finding]) -> Iterator[str]:
    """The whole report, line by line."""
    by_call = grouped(findings, lambda each: each.tests)
    truths = [each.truth for each in next(iter(by_call.values()), [])]
    sources = Counter(truth.source for truth in truths if truth.is_sure)
    deep = sum(truth.log_pvalue + truth.error < DEEPEST for truth in truths)
    ways = ", ".join(f"{count:,} by {way}" for way, count in sources.items())
    yield f"{len(truths):,} designs. Sure truths: {ways}."
    yield f"Not judged: {deep} below 1e-50, and {len(truths) - sources.total() - deep} with no sure truth."
    yield from (f"Target missed, {missed}" for missed in shortfalls(findings))
    for tests, own in by_call.items():
        yield f"\n{_call(tests).capitalize()}"
        yield from _table(own)
    for kind, own in grouped(findings, _kind_of_miss).items():
        if kind:
            yield f"\n{kind}: {len(own)}"
            yield from map(str, sorted(own, key=lambda each: each.test))
    for tests, own in by_call.items():
        yield f"\nThe slowest calls, {_call(tests)}"
        yield from map(str, sorted(own, key=lambda each: -each.seconds)[:SLOWEST])


def lines() -> Iterator[Line]:
    """The lines of the benchmarks' table. The whole report goes to standard error."""
    findings = audit(cases(SEEDS))
    print(*text(findings), sep="\n", file=sys.stderr)
    for tests, own in grouped(findings, lambda each: each.tests).items():
        total, (least_within, most_bounds), call = summary(own), TARGETS[tests], _call(tests)
        work = f"`auto`, all tests, {call}: {total.judged:,} of {total.designs:,} random designs"
        ours = (
            f"{total.within:.1%} within the allowed error; {total.far_too_small} too small by over three "
            f"times it; {total.bounds} bounds"
        )
        yield Line(work, ours, "stated errors", f"{total.fitting:.0%} fit", total.within, least_within)
        for name, count, most in (
            ("far too small", total.far_too_small, 0),
            ("bounds", len(barred_bounds(own)), most_bounds * len(own)),
        ):
            yield Line(f"`auto`, {call}: {name}", str(count), "", "", count, most, is_ceiling=True)
