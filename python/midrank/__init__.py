"""Ranks, scores, and rank and permutation tests that are right with ties."""

from typing import TYPE_CHECKING

from . import _loading
from ._core import __version__ as __version__
from ._errors import NearTieWarning as NearTieWarning
from ._errors import TooLargeError as TooLargeError

if TYPE_CHECKING:
    from . import plot as plot
    from ._anderson_darling import anderson_darling_test as anderson_darling_test
    from ._association import hoeffding_test as hoeffding_test
    from ._association import kendall_test as kendall_test
    from ._association import spearman_test as spearman_test
    from ._association_table import AssociationTable as AssociationTable
    from ._association_table import association_table as association_table
    from ._bins import quantile_bins as quantile_bins
    from ._bivariate import BivariateRanks as BivariateRanks
    from ._bivariate import association as association
    from ._bivariate import bivariate_ecdf as bivariate_ecdf
    from ._bivariate import bivariate_rank as bivariate_rank
    from ._blocks import friedman_test as friedman_test
    from ._blocks import quade_test as quade_test
    from ._brunner_munzel import brunner_munzel_test as brunner_munzel_test
    from ._comparison import GroupComparison as GroupComparison
    from ._dispersion import ansari_bradley_test as ansari_bradley_test
    from ._dispersion import siegel_tukey_test as siegel_tukey_test
    from ._ecdf import ecdf as ecdf
    from ._ecdf import empirical_pvalue as empirical_pvalue
    from ._effects import EffectSize as EffectSize
    from ._effects import hodges_lehmann as hodges_lehmann
    from ._effects import superiority as superiority
    from ._effects import theil_sen as theil_sen
    from ._features import compare_groups as compare_groups
    from ._fligner_killeen import fligner_killeen_test as fligner_killeen_test
    from ._inputs import Samples as Samples
    from ._k_sample import kruskal_wallis_test as kruskal_wallis_test
    from ._k_sample import van_der_waerden_test as van_der_waerden_test
    from ._location import rank_sum_test as rank_sum_test
    from ._location import score_test as score_test
    from ._logrank import logrank_test as logrank_test
    from ._median import median_test as median_test
    from ._multiplicity import adjust_pvalues as adjust_pvalues
    from ._null_distribution import NullDistribution as NullDistribution
    from ._null_distribution import null_distribution as null_distribution
    from ._pairwise import pairwise as pairwise
    from ._pairwise_comparison import PairwiseComparison as PairwiseComparison
    from ._permutation import permutation_test as permutation_test
    from ._power import PowerResult as PowerResult
    from ._power import power as power
    from ._rank import rank as rank
    from ._results import TestResult as TestResult
    from ._rolling import rolling_rank as rolling_rank
    from ._sample_size import sample_size as sample_size
    from ._scanpy import rank_genes_groups as rank_genes_groups
    from ._scores import score_table as score_table
    from ._scores import scores as scores
    from ._sign import sign_test as sign_test
    from ._signed_rank import signed_rank_test as signed_rank_test
    from ._smirnov import smirnov_test as smirnov_test
    from ._trends import jonckheere_test as jonckheere_test
    from ._trends import page_test as page_test
    from ._trends import trend_test as trend_test
else:
    # The same names, each imported when it is first used.
    _MODULES = {
        "_anderson_darling": ["anderson_darling_test"],
        "_association": ["hoeffding_test", "kendall_test", "spearman_test"],
        "_association_table": ["AssociationTable", "association_table"],
        "_bins": ["quantile_bins"],
        "_bivariate": ["BivariateRanks", "association", "bivariate_ecdf", "bivariate_rank"],
        "_blocks": ["friedman_test", "quade_test"],
        "_brunner_munzel": ["brunner_munzel_test"],
        "_comparison": ["GroupComparison"],
        "_dispersion": ["ansari_bradley_test", "siegel_tukey_test"],
        "_ecdf": ["ecdf", "empirical_pvalue"],
        "_effects": ["EffectSize", "hodges_lehmann", "superiority", "theil_sen"],
        "_features": ["compare_groups"],
        "_fligner_killeen": ["fligner_killeen_test"],
        "_inputs": ["Samples"],
        "_k_sample": ["kruskal_wallis_test", "van_der_waerden_test"],
        "_location": ["rank_sum_test", "score_test"],
        "_logrank": ["logrank_test"],
        "_median": ["median_test"],
        "_multiplicity": ["adjust_pvalues"],
        "_null_distribution": ["NullDistribution", "null_distribution"],
        "_pairwise": ["pairwise"],
        "_pairwise_comparison": ["PairwiseComparison"],
        "_permutation": ["permutation_test"],
        "_power": ["PowerResult", "power"],
        "_rank": ["rank"],
        "_results": ["TestResult"],
        "_rolling": ["rolling_rank"],
        "_sample_size": ["sample_size"],
        "_scanpy": ["rank_genes_groups"],
        "_scores": ["score_table", "scores"],
        "_sign": ["sign_test"],
        "_signed_rank": ["signed_rank_test"],
        "_smirnov": ["smirnov_test"],
        "_trends": ["jonckheere_test", "page_test", "trend_test"],
        "plot": ["plot"],
    }
    __all__ = sorted(
        [
            "__version__",
            "NearTieWarning",
            "TooLargeError",
            *(name for names in _MODULES.values() for name in names),
        ]
    )
    __getattr__, __dir__ = _loading.on_first_use(globals(), _MODULES)
