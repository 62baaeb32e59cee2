"""What a test assumed, in the words of its report: the independent units, and what is claimed of them."""

from collections.abc import Collection

from .declaration import Declaration, Given
from .lined_up import LinedUp

# What each role adds after the claim. Clusters change the units instead.
_CONDITIONS = {
    "strata": " within each stratum",
    "covariates": ", given the covariates",
    "weights": " in the sampled population",
}
UNRELATED = "in which the variables are unrelated"


def alike(n_groups: int, shift: float = 0) -> str:
    return f"alike in {'both' if n_groups == 2 else 'all'} groups{' but for the shift' if shift else ''}"


def null_in_words(claim: str, roles: Collection[str] = (), units: str = "rows") -> str:
    """``roles`` names those that were given."""
    conditions = "".join([words for role, words in _CONDITIONS.items() if role in roles]) if roles else ""
    return f"independent {f'clusters of {units}' if 'clusters' in roles else units}, {claim}{conditions}"


def null_of(declaration: Declaration, given: Given, samples: LinedUp) -> str:
    """For a call of a test."""
    labels, is_paired, claim, roles = samples.labels, declaration.is_paired(given), declaration.claim, []
    if labels is not None:
        has = {
            "strata": samples.is_stratified and not is_paired,
            "clusters": labels.clusters is not None,
            "covariates": bool(labels.covariates),
            "weights": labels.weights is not None,
        }
        roles = [role for role in has if has[role]]
    if declaration.layout == "variables":
        return null_in_words(claim or UNRELATED, roles)
    count, shift = 2 if declaration.layout == "each pair" else samples.n_groups, given.get("shift", 0)
    if not is_paired:
        # A statistic that is studentised for rows is not so for clusters.
        weaker = "" if "clusters" in roles else declaration.claim_if_many
        return null_in_words((claim or alike(count, shift)) + (weaker and f" or, if many, {weaker}"), roles)
    if count > 2 or not claim:
        units = "pairs" if count == 2 else "blocks"
        return null_in_words("whose values could as well have come in any order", roles, units)
    centre = "the shift" if shift else "0"
    return null_in_words(claim.format(centre), roles, "values" if count == 1 else "differences")
