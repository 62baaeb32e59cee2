"""Ranks, scores, and rank and permutation tests that are right with ties."""

from typing import TYPE_CHECKING

from . import _loading
from ._core import __version__ as __version__
from ._errors import BoundWarning as BoundWarning
from ._errors import NearTieWarning as NearTieWarning
from ._errors import TooLargeError as TooLargeError

if TYPE_CHECKING:
    from . import plot as plot
    from ._design import Samples as Samples
    from ._estimates.effects import EffectSize as EffectSize
    from ._estimates.effects import hodges_lehmann as hodges_lehmann
    from ._estimates.effects import superiority as superiority
    from ._estimates.effects import theil_sen as theil_sen
    from ._hypotheses.anderson_darling import anderson_darling_test as anderson_darling_test
    from ._hypotheses.blocks import friedman_test as friedman_test
    from ._hypotheses.blocks import quade_test as quade_test
    from ._hypotheses.brunner_munzel import brunner_munzel_test as brunner_munzel_test
    from ._hypotheses.dispersion import ansari_bradley_test as ansari_bradley_test
    from ._hypotheses.dispersion import siegel_tukey_test as siegel_tukey_test
    from ._hypotheses.fligner_killeen import fligner_killeen_test as fligner_killeen_test
    from ._hypotheses.k_sample import kruskal_wallis_test as kruskal_wallis_test
    from ._hypotheses.k_sample import van_der_waerden_test as van_der_waerden_test
    from ._hypotheses.location import rank_sum_test as rank_sum_test
    from ._hypotheses.location import score_test as score_test
    from ._hypotheses.logrank import logrank_test as logrank_test
    from ._hypotheses.median import median_test as median_test
    from ._hypotheses.pairwise import pairwise as pairwise
    from ._hypotheses.pairwise_comparison import PairwiseComparison as PairwiseComparison
    from ._hypotheses.permutation import permutation_test as permutation_test
    from ._hypotheses.sign import sign_test as sign_test
    from ._hypotheses.signed_rank import signed_rank_test as signed_rank_test
    from ._hypotheses.smirnov import smirnov_test as smirnov_test
    from ._hypotheses.trends import jonckheere_test as jonckheere_test
    from ._hypotheses.trends import page_test as page_test
    from ._hypotheses.trends import trend_test as trend_test
    from ._many_features.comparison import GroupComparison as GroupComparison
    from ._many_features.features import compare_groups as compare_groups
    from ._many_features.scanpy import rank_genes_groups as rank_genes_groups
    from ._multiplicity import adjust_pvalues as adjust_pvalues
    from ._planning.null_distribution import NullDistribution as NullDistribution
    from ._planning.null_distribution import null_distribution as null_distribution
    from ._planning.power import PowerResult as PowerResult
    from ._planning.power import power as power
    from ._planning.sample_size import sample_size as sample_size
    from ._ranks.bins import quantile_bins as quantile_bins
    from ._ranks.ecdf import ecdf as ecdf
    from ._ranks.ecdf import empirical_pvalue as empirical_pvalue
    from ._ranks.rank import rank as rank
    from ._ranks.rolling import rolling_rank as rolling_rank
    from ._ranks.scores import score_table as score_table
    from ._ranks.scores import scores as scores
    from ._results.hypothesis import TestResult as TestResult
    from ._two_variables.association import hoeffding_test as hoeffding_test
    from ._two_variables.association import kendall_test as kendall_test
    from ._two_variables.association import spearman_test as spearman_test
    from ._two_variables.association_table import AssociationTable as AssociationTable
    from ._two_variables.association_table import association_table as association_table
    from ._two_variables.bivariate import BivariateRanks as BivariateRanks
    from ._two_variables.bivariate import association as association
    from ._two_variables.bivariate import bivariate_ecdf as bivariate_ecdf
    from ._two_variables.bivariate import bivariate_rank as bivariate_rank
else:
    # The same names, each imported when it is first used.
    _MODULES = {
        "_hypotheses.anderson_darling": ["anderson_darling_test"],
        "_two_variables.association": ["hoeffding_test", "kendall_test", "spearman_test"],
        "_two_variables.association_table": ["AssociationTable", "association_table"],
        "_ranks.bins": ["quantile_bins"],
        "_two_variables.bivariate": ["BivariateRanks", "association", "bivariate_ecdf", "bivariate_rank"],
        "_hypotheses.blocks": ["friedman_test", "quade_test"],
        "_hypotheses.brunner_munzel": ["brunner_munzel_test"],
        "_many_features.comparison": ["GroupComparison"],
        "_hypotheses.dispersion": ["ansari_bradley_test", "siegel_tukey_test"],
        "_ranks.ecdf": ["ecdf", "empirical_pvalue"],
        "_estimates.effects": ["EffectSize", "hodges_lehmann", "superiority", "theil_sen"],
        "_many_features.features": ["compare_groups"],
        "_hypotheses.fligner_killeen": ["fligner_killeen_test"],
        "_design": ["Samples"],
        "_hypotheses.k_sample": ["kruskal_wallis_test", "van_der_waerden_test"],
        "_hypotheses.location": ["rank_sum_test", "score_test"],
        "_hypotheses.logrank": ["logrank_test"],
        "_hypotheses.median": ["median_test"],
        "_multiplicity": ["adjust_pvalues"],
        "_planning.null_distribution": ["NullDistribution", "null_distribution"],
        "_hypotheses.pairwise": ["pairwise"],
        "_hypotheses.pairwise_comparison": ["PairwiseComparison"],
        "_hypotheses.permutation": ["permutation_test"],
        "_planning.power": ["PowerResult", "power"],
        "_ranks.rank": ["rank"],
        "_results.hypothesis": ["TestResult"],
        "_ranks.rolling": ["rolling_rank"],
        "_planning.sample_size": ["sample_size"],
        "_many_features.scanpy": ["rank_genes_groups"],
        "_ranks.scores": ["score_table", "scores"],
        "_hypotheses.sign": ["sign_test"],
        "_hypotheses.signed_rank": ["signed_rank_test"],
        "_hypotheses.smirnov": ["smirnov_test"],
        "_hypotheses.trends": ["jonckheere_test", "page_test", "trend_test"],
        "plot": ["plot"],
    }
    __all__ = sorted(
        [
            "__version__",
            "BoundWarning",
            "NearTieWarning",
            "TooLargeError",
            *(name for names in _MODULES.values() for name in names),
        ]
    )
    __getattr__, __dir__ = _loading.on_first_use(globals(), _MODULES)
