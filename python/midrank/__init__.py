"""Ranks, scores, and rank and permutation tests that are right with ties."""

from . import _forking as _forking
from . import plot
from ._anderson_darling import anderson_darling_test
from ._association import hoeffding_test, kendall_test, spearman_test
from ._association_table import AssociationTable, association_table
from ._bins import quantile_bins
from ._bivariate import BivariateRanks, association, bivariate_ecdf, bivariate_rank
from ._blocks import friedman_test, quade_test
from ._brunner_munzel import brunner_munzel_test
from ._comparison import GroupComparison
from ._core import __version__
from ._dispersion import ansari_bradley_test, siegel_tukey_test
from ._ecdf import ecdf, empirical_pvalue
from ._effects import EffectSize, hodges_lehmann, superiority, theil_sen
from ._errors import NearTieWarning, TooLargeError
from ._features import compare_groups
from ._fligner_killeen import fligner_killeen_test
from ._inputs import Samples
from ._k_sample import kruskal_wallis_test, van_der_waerden_test
from ._location import rank_sum_test, score_test
from ._logrank import logrank_test
from ._median import median_test
from ._multiplicity import adjust_pvalues
from ._null_distribution import NullDistribution, null_distribution
from ._pairwise import pairwise
from ._pairwise_comparison import PairwiseComparison
from ._permutation import permutation_test
from ._power import PowerResult, power
from ._rank import rank
from ._results import TestResult
from ._rolling import rolling_rank
from ._sample_size import sample_size
from ._scanpy import rank_genes_groups
from ._scores import score_table, scores
from ._sign import sign_test
from ._signed_rank import signed_rank_test
from ._smirnov import smirnov_test
from ._trends import jonckheere_test, page_test, trend_test

__all__ = [
    "AssociationTable",
    "BivariateRanks",
    "EffectSize",
    "GroupComparison",
    "NearTieWarning",
    "NullDistribution",
    "PairwiseComparison",
    "PowerResult",
    "Samples",
    "TestResult",
    "TooLargeError",
    "__version__",
    "adjust_pvalues",
    "anderson_darling_test",
    "ansari_bradley_test",
    "association",
    "association_table",
    "bivariate_ecdf",
    "bivariate_rank",
    "brunner_munzel_test",
    "compare_groups",
    "ecdf",
    "empirical_pvalue",
    "fligner_killeen_test",
    "friedman_test",
    "hodges_lehmann",
    "hoeffding_test",
    "jonckheere_test",
    "kendall_test",
    "kruskal_wallis_test",
    "logrank_test",
    "median_test",
    "null_distribution",
    "page_test",
    "pairwise",
    "permutation_test",
    "plot",
    "power",
    "quade_test",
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
    "sign_test",
    "signed_rank_test",
    "smirnov_test",
    "spearman_test",
    "superiority",
    "theil_sen",
    "trend_test",
    "van_der_waerden_test",
]
