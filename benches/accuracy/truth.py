"""The true p-values of the cases: exact where that is quick, and otherwise from long reference runs.

``python -m benches.accuracy.truth`` computes those that truth.csv lacks; delete the file for all, which
takes about 20 minutes.
"""

import csv
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .cases import FAMILIES, IN_BLOCKS, TRENDS, Case, Family

PATH = Path(__file__).with_name("truth.csv")
DEEPEST = math.log(1e-50)
EXACT = (
    "rank_sum",
    "siegel_tukey",
    "ansari_bradley",
    "median",
    "smirnov",
    "compare_groups",
    "signed_rank",
    "sign",
)
CUMULATIVE = ("brunner_munzel", "anderson_darling")


class Truth(NamedTuple):
    checksum: float
    """Shows that the data are those that the value is for."""
    log_pvalue: float
    error: float
    """The standard error: 0 where exact."""


def checksum(case: Case) -> float:
    values = np.concatenate(case.samples)
    return float(f"{values @ np.sqrt(np.arange(len(values))):.7g}")


def read() -> dict[str, Truth]:
    with PATH.open(newline="") as file:
        return {name: Truth(*map(float, numbers)) for name, *numbers in list(csv.reader(file))[1:]}


def _model(case: Case, sign: int) -> tuple[Any, float]:
    """The model of ``sign`` times the statistic, less its mean where two-sided tests need that."""
    from . import designs, pairings, partitions  # They need Numba, and the report does not.

    family, samples = case.family, case.samples
    values, labels = np.concatenate(samples), np.repeat(np.arange(len(samples)), list(map(len, samples)))
    if family.function in IN_BLOCKS:
        return designs.of_blocks(family.function, samples, sign)
    if family.function == "trend":
        return designs.of_trend(family.variant, values, labels, sign)
    if family.function in CUMULATIVE:
        return designs.of_cumulative_counts(family.function, values, labels, sign)
    if family.function == "fligner_killeen":
        return partitions.of_moments("between", designs.fligner_scores(samples), labels)
    if family.function == "logrank":
        own = designs.logrank_scores(*map(np.concatenate, case.censored()))
        return partitions.of_moments("mean" if family.is_sided else "between", own, labels, -sign)
    if family.function in ("spearman", "kendall", "hoeffding", "jonckheere"):
        # In one order for the whole family, so that one model serves it.
        x, y = (values, 1.0 * labels) if family.function == "jonckheere" else samples
        model, is_item = pairings.pairing(
            family.function.replace("jonckheere", "kendall"), x, np.sort(y), sign
        )
        return model, model.of(np.argsort(np.argsort(y))[is_item])
    if family.variant == "with strata":
        strata = np.concatenate(family.strata())
        order = np.argsort(strata, kind="stable")
        return partitions.of_strata(values[order], labels[order], strata[order], sign)
    if family.variant.startswith("paired"):
        return partitions.of_pairs(samples[0], sign)
    if family.variant == "iqr":
        return partitions.of_quartiles(samples[0], samples[1], sign)
    if family.function == "permutation":
        return partitions.of_moments(family.variant, values, labels, sign)
    if family.function == "score":
        return partitions.of_moments("mean", partitions.scores(family.variant, values), labels, sign)
    kind = family.function.replace("kruskal_wallis", "rank")
    return partitions.of_moments("between", partitions.scores(kind, values), labels)


def _by_splitting(family: Family, cases: list[Case]) -> list[tuple[float, float]]:
    from .splitting import upper_tails

    doubles = family.function == "permutation" and not family.variant.endswith("mean")
    tails = []
    for sign in (1, -1) if family.is_sided else (1,):
        models, observed = zip(*(_model(case, sign) for case in cases), strict=True)
        mirrors = [case.alternative == "two-sided" and not doubles for case in cases]
        targets = np.where(mirrors, np.abs(observed), observed)
        # Where a step is cheap, spend on both a larger population and more steps.
        is_cheap = len(models[0].empty) <= 40 and family.function not in (*IN_BLOCKS, *TRENDS, *CUMULATIVE)
        tails.append(
            upper_tails(models[0], targets, 6000 if is_cheap else 3000, 1.5 if is_cheap else 0.7, DEEPEST - 5)
        )
    found = []
    for case, sides in zip(cases, np.transpose(tails, (2, 0, 1)), strict=True):
        if case.alternative != "two-sided":
            ln, error = sides[int(case.alternative == "less")]
        elif doubles:
            ln, error = sides[sides[:, 0].argmin()] + [math.log(2), 0]
        else:
            ln = np.logaddexp(*sides[:, 0])
            error = math.hypot(*np.exp(sides[:, 0] - ln) * sides[:, 1]) if ln > -np.inf else 0
        found.append((round(min(ln, 0), 4), max(round(error, 4), 1e-4)))
    return found


def _is_exact(family: Family) -> bool:
    # Tied quantiles have few values, with leaps between them that splitting cannot be trusted to make.
    is_stepped = family.variant.endswith("median") or (family.variant, family.values) == ("iqr", "rounded")
    is_untied_kendall = family.function == "kendall" and "untied" in family.values
    return family.test in EXACT or is_stepped or is_untied_kendall or family.sizes in [(14,), (10, 10, 10)]


def _compute(family: Family, cases: list[Case]) -> list[tuple[float, float]]:
    if _is_exact(family):
        return [(float(np.ravel(case.run(method="exact").log_pvalue)[0]), 0) for case in cases]
    return _by_splitting(family, cases)


def main() -> None:
    known, lines = read() if PATH.exists() else {}, []
    for family in FAMILIES:
        cases = list(family.cases())
        if any(str(case) not in known or known[str(case)].checksum != checksum(case) for case in cases):
            print(family, flush=True)
            for case, found in zip(cases, _compute(family, cases), strict=True):
                known[str(case)] = Truth(checksum(case), *found)
        lines += [str(case) for case in cases]
        # After each family, so that a run can be resumed.
        names = lines if family is FAMILIES[-1] else known
        with PATH.open("w", newline="") as file:
            rows = [(name, *(f"{number:.12g}" for number in known[name])) for name in names]
            csv.writer(file, lineterminator="\n").writerows([("case", *Truth._fields), *rows])


if __name__ == "__main__":
    main()
