"""A tour of midrank on real data. It needs only NumPy."""

import sys
import time
from pathlib import Path
from typing import Any

import midrank as mr
import numpy as np

RESAMPLES = 100_000_000
BAR_WIDTH = 40


def load(name: str) -> Any:
    path = Path(__file__).parent / "data" / name
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def introduce(title: str, story: str, source: str) -> None:
    print(f"\n{title}\n{'-' * len(title)}\n{story}\nData: {source}.\n")


def ranks_and_scores() -> None:
    introduce(
        "1. Ranks and scores",
        "These are the magnitudes of eight earthquakes near Fiji. Some of them tie.",
        "John Woodhouse, Harvard University, for the PRIM-H project",
    )
    magnitudes = load("fiji_quakes.csv")["mag"][:8]
    rows = {
        "magnitude": magnitudes,
        "mid-rank": mr.rank(magnitudes),
        "place, strongest first": mr.rank(magnitudes, ties="min", descending=True),
        "share at or below": mr.ecdf(magnitudes),
        "normal score": mr.scores(magnitudes, "normal"),
    }
    for name, values in rows.items():
        print(f"  {name:22}", *(f"{value:6.2f}" for value in values))


def exact_test() -> None:
    introduce(
        "2. An exact test with ties",
        "Insects were counted on 12 plots for each spray. Do sprays C and D differ?",
        "G. Beall (1942), Biometrika 29, 243-262",
    )
    plots = load("insect_sprays.csv")
    sprays = mr.Samples(plots["count"], plots["spray"], order=["C", "D"])
    print(mr.rank_sum_test(sprays))
    usual = mr.rank_sum_test(sprays, method="asymptotic", continuity=True)
    print(f"\nThe usual normal approximation, which SciPy uses on tied data, gives {usual.pvalue:.4g}.")


def clustered_study() -> None:
    introduce(
        "3. A clustered study",
        "In a trial of progabide, each of 59 patients counted their seizures in four periods.",
        "P. F. Thall and S. C. Vail (1990), Biometrics 46, 657-671",
    )
    visits = load("epilepsy.csv")
    seizures, arm, patient = visits["seizures"], visits["arm"], visits["subject"]
    print(mr.rank_sum_test(mr.Samples(seizures, arm, clusters=patient)))
    naive = mr.rank_sum_test(mr.Samples(seizures, arm))
    print(f"\nTreating the {len(visits)} counts as independent would wrongly give {naive.pvalue:.3f}.")
    adjusted = mr.rank_sum_test(mr.Samples(seizures, arm, clusters=patient, covariates=visits["base"]))
    print(f"With the clusters, and the count at baseline as a covariate, p is {adjusted.pvalue:.3f}.")


def draw_bar(done: int, total: int) -> None:
    """``progress=True`` draws a bar only with tqdm, so the demo draws its own."""
    bar = "#" * (BAR_WIDTH * done // total)
    end = "\n\n" if done == total else ""
    print(f"\r[{bar:{BAR_WIDTH}}] {done / total:4.0%}", end=end, file=sys.stderr, flush=True)


def permutation_run() -> None:
    introduce(
        f"4. {RESAMPLES:,} permutations on all cores",
        "Sixty guinea pigs got vitamin C as orange juice or as ascorbic acid. Does mean tooth growth differ?",
        "C. I. Bliss (1952), The Statistics of Bioassay",
    )
    sys.stdout.flush()
    teeth = load("tooth_growth.csv")
    study = mr.Samples(teeth["len"], teeth["supp"])
    start = time.perf_counter()
    result = mr.permutation_test(
        study, "mean", method="monte_carlo", n_resamples=RESAMPLES, rng=1, progress=draw_bar
    )
    seconds = time.perf_counter() - start
    print(result)
    print(f"\nThat took {seconds:.1f} s, at {RESAMPLES / seconds / 1e6:.0f} million permutations a second.")
    exact = mr.permutation_test(study, "mean")
    print(f"The default method needs no resampling here: its {exact.method} p-value is {exact.pvalue:.4g}.")


def main() -> None:
    ranks_and_scores()
    exact_test()
    clustered_study()
    permutation_run()
    print("\nTo choose a test for your own data, read docs/guide.md.")


if __name__ == "__main__":
    main()
