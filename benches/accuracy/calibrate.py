"""Fits the safety factor of each approximation's stated error, on the designs of a range of seeds.

An approximation computes its error from the terms that it leaves out, and multiplies that by one constant.
For each test and kind of approximation, this prints what the stated errors would have to be multiplied by to
cover 19 in 20 of the audit's designs, beyond the truths' own errors. Under 1 they are on the safe side;
over 1, multiply the constant by it. The constants' comments in ``src/null`` say that the audit sets them.
"""

import math

import numpy as np

from .__main__ import chosen_cases, parser
from .report import Finding, audit, grouped

# In a call so large, `auto` has no time for anything but its approximations.
TESTS_IN_A_CALL = 10**7
COVERAGE = 0.95
# Misses below this are not worth covering, however small the stated error.
NEGLIGIBLE = 0.01
# A truth is off by two standard errors once in 20, which alone would set the factor of a tiny stated error.
TRUTH_ERRORS = 3
FEWEST_DESIGNS = 20


def factor_needed(finding: Finding) -> float:
    """The least by which the stated error must be multiplied to explain this miss."""
    unexplained = finding.miss**2 - (TRUTH_ERRORS * finding.truth.error) ** 2 - NEGLIGIBLE**2
    return math.sqrt(max(unexplained, 0)) / max(2 * finding.error, 1e-12)


def main() -> None:
    findings = audit(chosen_cases(parser(__doc__).parse_args()), [TESTS_IN_A_CALL])
    judged = [
        each for each in findings if each.truth.is_sure and each.method in ("asymptotic", "saddlepoint")
    ]
    print(f"{'':50}designs  factor")
    for (test, method), own in grouped(judged, lambda each: (each.test, each.method)).items():
        factor = np.quantile([factor_needed(each) for each in own], COVERAGE, method="inverted_cdf")
        shown = f"{factor:.2f}" if len(own) >= FEWEST_DESIGNS else "too few"
        print(f"{f'{test}, {method}':50}{len(own):7}{shown:>8}")


if __name__ == "__main__":
    main()
