"""Every public function, in one shape, for the tests that hold all of them to one contract."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from typing import get_args

import midrank as mr
import numpy as np
from midrank._design.declaration import declaration_of


@dataclass(frozen=True)
class Function:
    name: str
    samples: int = 2
    """How many samples it takes."""
    paired: bool = False
    per_observation: bool = False
    arithmetic: bool = False
    """Whether it needs the values and not just their order."""
    fewest: int = 1
    """A shorter sample is an error."""
    adapter: Callable | None = None
    """Takes the samples, where the function itself has other arguments too."""
    is_of_all_pairs: bool = False
    """If so, its result's axes are variables, and not the slices that the tests of ``axis`` expect."""

    def __call__(self, x, y=None, **options):
        seed = {"rng": 0} if self.takes("rng") else {}
        data = [x] if isinstance(x, mr.Samples) else [x, y][: self.samples]
        return (self.adapter or getattr(mr, self.name))(*data, **seed | options)

    def takes(self, option):
        parameters = inspect.signature(getattr(mr, self.name)).parameters
        if option == "axis" and self.is_of_all_pairs:
            return False
        return option in parameters or ("options" in parameters and option in ("nan_policy", "workers"))

    @property
    def takes_samples(self):
        parameters = inspect.signature(getattr(mr, self.name)).parameters
        return any("Samples" in str(each.annotation) for each in parameters.values())

    @property
    def roles(self):
        """As declared. `pairwise` and `null_distribution` go by their test, here the rank-sum test."""
        return declaration_of(mr.rank_sum_test if self.takes("test") else getattr(mr, self.name)).roles

    @property
    def is_test(self):
        """Whether it gives a `TestResult`."""
        return self.name.endswith("_test") and self.name != "regression_test"


def _as_one_column(x):
    if isinstance(x, np.ndarray):
        return x[:, None] if x.ndim == 1 else x
    if hasattr(x, "dims") and not isinstance(x.dtype, np.dtype):
        return sys.modules["pandas"].DataFrame(
            {"x": x.data}
        )  # xarray holds categories in one dimension only.
    if hasattr(x, "__dask_graph__") and not hasattr(x, "to_frame"):
        return x.expand_dims("feature", 1) if hasattr(x, "dims") else x[:, None]
    if isinstance(x, (list, tuple)):
        return [[value] for value in x]
    return x.to_frame() if hasattr(x, "to_frame") else sys.modules["pyarrow"].table([x], ["x"])


def _compare_groups(x, **options):
    rows = x.index if hasattr(x, "npartitions") and hasattr(x, "to_frame") else x
    return mr.compare_groups(_as_one_column(x), np.arange(len(rows)) % 2, **options)


def _regression_test(x, **options):
    rows = x.index if hasattr(x, "npartitions") and hasattr(x, "to_frame") else x
    return mr.regression_test(
        x, np.arange(len(rows)) % 2, **{"errors": "exchangeable", "n_resamples": 99} | options
    )


def _null_distribution(x, y=None, **options):
    return mr.null_distribution("rank_sum", x, y, **options)


def _mann_kendall(x, y, strata=None, **options):
    """The classical test, which takes any times."""
    return mr.mann_kendall_test(y, x, **{"serial": None, "seasons": strata} | options)


def _pairwise(*samples, **options):
    return mr.pairwise(*samples, **{"confidence": None} | options)


def _power(x, **options):
    return mr.power(x, (3, 4), [0, 2], replace=True, n_simulations=50, **options)


def _sample_size(x, **options):
    return mr.sample_size(x, 10**4, replace=True, n_simulations=50, **options)


def _rolling_rank(x, **options):
    return mr.rolling_rank(x, None, **options)


def _quantile(x, **options):
    return mr.quantile(x, 0.4, **options)


def _quantile_bins(x, **options):
    return mr.quantile_bins(x, 4, **options)


_EACH = {"per_observation": True, "fewest": 0}
FUNCTIONS = [
    Function("rank", 1, **_EACH),
    Function("ecdf", 1, **_EACH),
    Function("empirical_pvalue", 1, **_EACH),
    Function("scores", 1, **_EACH),
    Function("rolling_rank", 1, adapter=_rolling_rank, **_EACH),
    Function("quantile_bins", 1, adapter=_quantile_bins, **_EACH),
    Function("bivariate_rank", paired=True, **_EACH),
    Function("bivariate_ecdf", paired=True, **_EACH),
    Function("association", paired=True, fewest=2),
    Function("association_table", paired=True, fewest=2, is_of_all_pairs=True),
    Function("spearman_test", paired=True, fewest=2),
    Function("kendall_test", paired=True, fewest=2),
    Function("hoeffding_test", paired=True, fewest=5),
    Function("chatterjee_test", paired=True, fewest=2),
    Function("cutpoint_test", paired=True, fewest=2),
    Function("mann_kendall_test", paired=True, arithmetic=True, fewest=2, adapter=_mann_kendall),
    Function("rank_sum_test"),
    Function("score_test"),
    Function("siegel_tukey_test"),
    Function("ansari_bradley_test"),
    Function("median_test"),
    Function("smirnov_test"),
    Function("kruskal_wallis_test"),
    Function("van_der_waerden_test"),
    Function("signed_rank_test", paired=True, arithmetic=True),
    Function("sign_test", paired=True),
    Function("friedman_test", paired=True),
    Function("quade_test", paired=True, arithmetic=True),
    Function("page_test", paired=True),
    Function("jonckheere_test"),
    Function("trend_test"),
    Function("brunner_munzel_test"),
    Function("logrank_test"),
    Function("anderson_darling_test"),
    Function("fligner_killeen_test", arithmetic=True),
    Function("pairwise", adapter=_pairwise),
    Function("permutation_test", arithmetic=True),
    Function("hodges_lehmann", arithmetic=True),
    Function("superiority"),
    Function("quantile", 1, arithmetic=True, adapter=_quantile),
    Function("quantile_difference", arithmetic=True),
    Function("concordance", paired=True),
    Function("theil_sen", paired=True, arithmetic=True, fewest=2),
    Function("null_distribution", adapter=_null_distribution),
    Function("power", 1, arithmetic=True, adapter=_power),
    Function("sample_size", 1, arithmetic=True, adapter=_sample_size),
    Function("compare_groups", 1, fewest=2, adapter=_compare_groups),
    Function("regression_test", 1, arithmetic=True, fewest=3, adapter=_regression_test),
]
# They read no samples, or only an AnnData or a Samples.
WITHOUT_SAMPLES = {"score_table", "adjust_pvalues", "rank_genes_groups", "win_statistics"}


def methods(function):
    if not function.takes("method"):
        return [{}]
    names = get_args(inspect.signature(getattr(mr, function.name)).parameters["method"].annotation)
    return [{"method": name, "n_resamples": 199} for name in names]


def numbers(result):
    """A result's numbers, by name, as float64 arrays with NaN for missing."""
    if is_dataclass(result):
        parts = {field.name: getattr(result, field.name) for field in fields(result)}
        for name in ("mean_ranks", "observed", "expected"):
            parts |= {f"{name}[{i}]": part for i, part in enumerate(parts.pop(name, None) or ())}
        if slope := parts.pop("slope", None):
            parts |= {f"slope.{name}": part for name, part in numbers(slope).items()}
        if isinstance(result, mr.PairwiseComparison) and len(result.first) == 1:
            parts |= {
                name: part[0]
                for name, part in parts.items()
                if np.ndim(part)
                and "[" not in name
                and name not in ("by", "n", "groups", "by_names", "columns")
            }
        # These are labels, or in the data's own type.
        skipped = (
            "location",
            "groups",
            "first",
            "second",
            "features",
            "by",
            "by_names",
            "rows",
            "columns",
            "n",
            "n_resamples",
            "n_extreme",
            "q",
        )
        return {
            name: np.asarray(part, float)
            for name, part in parts.items()
            if name not in skipped and np.asarray(part).dtype.kind in "fi"
        }
    parts = result._asdict() if isinstance(result, tuple) else {"values": result}
    return {
        name: part.filled(np.nan) if np.ma.isMaskedArray(part) else np.array(part, float)
        for name, part in parts.items()
    }


def assert_same(result, expected):
    np.testing.assert_equal(numbers(result), numbers(expected))
