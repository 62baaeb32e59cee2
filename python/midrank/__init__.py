"""Ranks, scores, and rank and permutation tests that are right with ties."""

from . import _forking as _forking
from . import plot
from ._association import hoeffding_test, kendall_test, spearman_test
from ._association_table import AssociationTable, association_table
from ._bins import quantile_bins
from ._bivariate import BivariateRanks, association, bivariate_ecdf, bivariate_rank
from ._comparison import GroupComparison
from ._core import __version__
from ._dispersion import ansari_bradley_test, siegel_tukey_test
from ._ecdf import ecdf, empirical_pvalue
from ._effects import EffectSize, hodges_lehmann, superiority, theil_sen
from ._errors import NearTieWarning, TooLargeError
from ._features import compare_groups
from ._inputs import Samples
from ._k_sample import kruskal_wallis_test, van_der_waerden_test
from ._location import rank_sum_test, score_test
from ._median import median_test
from ._multiplicity import adjust_pvalues
from ._null_distribution import NullDistribution, null_distribution
from ._permutation import permutation_test
from ._power import PowerResult, power
from ._rank import rank
from ._results import TestResult
from ._rolling import rolling_rank
from ._sample_size import sample_size
from ._scanpy import rank_genes_groups
from ._scores import score_table, scores
from ._signed_rank import signed_rank_test
from ._smirnov import smirnov_test

__all__ = [
    "AssociationTable",
    "BivariateRanks",
    "EffectSize",
    "GroupComparison",
    "NearTieWarning",
    "NullDistribution",
    "PowerResult",
    "Samples",
    "TestResult",
    "TooLargeError",
    "__version__",
    "adjust_pvalues",
    "ansari_bradley_test",
    "association",
    "association_table",
    "bivariate_ecdf",
    "bivariate_rank",
    "compare_groups",
    "ecdf",
    "empirical_pvalue",
    "hodges_lehmann",
    "hoeffding_test",
    "kendall_test",
    "kruskal_wallis_test",
    "median_test",
    "null_distribution",
    "permutation_test",
    "plot",
    "power",
    "quantile_bins",
    "rank",
    "rank_genes_groups",
    "rank_sum_test",
    "rolling_rank",
    "sample_size",
    "score_table",
    "score_test",
    "scores",
    "siegel_tukey_test",
    "signed_rank_test",
    "smirnov_test",
    "spearman_test",
    "superiority",
    "theil_sen",
    "van_der_waerden_test",
]
