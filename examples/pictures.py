"""Draw the pictures of the manual into docs/images."""

from pathlib import Path
from typing import Any

import midrank as mr
import numpy as np
from demo import load
from matplotlib.figure import Figure
from scipy import ndimage

IMAGES = Path(__file__).parent.parent / "docs" / "images"


def new_axes(height: float = 3.6) -> Any:
    return Figure(figsize=(5.6, height), layout="constrained").subplots()


def save(name: str, ax: Any, **labels: str) -> None:
    ax.set(**labels)
    ax.figure.savefig(IMAGES / f"{name}.png", dpi=100, metadata={"Software": None})


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
    teeth = load("tooth_growth.csv")
    juice, acid = (teeth["len"][teeth["supp"] == supplement] for supplement in ("OJ", "VC"))
    ax = mr.plot.ecdf(juice, acid, labels=["orange juice", "ascorbic acid"], ax=new_axes())
    save("ecdf", ax, xlabel="odontoblast length")

    colon = load("colon.csv")
    survival = mr.Samples(colon["death"], colon["arm"], events=colon["died"], order=["Lev+5FU", "Obs"])
    ax = mr.plot.ecdf(survival, labels=["levamisole and fluorouracil", "observation"], ax=new_axes())
    save("trial", ax, xlabel="days since randomisation", ylabel="share alive")

    quakes = load("fiji_quakes.csv")
    ax = mr.plot.bivariate_rank(quakes["mag"], quakes["stations"], ax=new_axes())
    save("bivariate_rank", ax, xlabel="magnitude", ylabel="stations reporting")

    null, result = mr.null_distribution("rank_sum", juice, acid), mr.rank_sum_test(juice, acid)
    save("null_distribution", mr.plot.null_distribution(null, result, tail="both", ax=new_axes()))

    chicks = load("chick_weights.csv")
    save(
        "pairwise", mr.plot.pairwise(mr.pairwise(mr.Samples(chicks["weight"], chicks["feed"])), ax=new_axes())
    )

    skill = {"boosting": 0.86, "forest": 0.85, "network": 0.84, "linear": 0.81, "tree": 0.8}
    accuracy = np.random.default_rng(1).normal(list(skill.values()), 0.02, (20, 5))
    models = mr.pairwise(mr.Samples.from_wide(dict(zip(skill, accuracy.T, strict=True))), test="signed_rank")
    save("critical_difference", mr.plot.critical_difference(models, ax=new_axes(2)))

    ax, baseline, shifts = new_axes(), np.r_[juice - 4, acid], np.arange(0, 10.5, 0.5)
    for size in 80, 30, 15:
        curve = mr.power(baseline, (size, size), shifts, replace=True, decimals=1, n_simulations=2000, rng=1)
        mr.plot.power(curve, label=f"{size} + {size}", ax=ax)
    save("power", ax)

    eeg = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=(20, 16, 100)), (0, 1, 3), mode="wrap")
    eeg[:, 5:10, 40:60] += 0.12
    regions = mr.regression_test(
        eeg, adjust="cluster_mass", adjacency=(np.roll(np.eye(16), 1, 0), None), rng=1
    )
    ax = new_axes()
    ax.figure.colorbar(ax.imshow(regions.statistic, "RdBu_r", vmin=-6, vmax=6, aspect="auto"), label="t")
    ax.contour(regions.adjusted_pvalue <= 0.05, [0.5], colors="black")
    save("regions", ax, xlabel="time", ylabel="channel")


if __name__ == "__main__":
    main()
