"""Adjusting p-values for the number of tests."""

from typing import Literal, TypeAlias, overload

from . import _core
from ._inputs import allocate, along, check_axis, options, read, restore_axis, wrap
from ._running import per_observation
from ._types import Axis, Container, Data, Floats, Plain

Correction: TypeAlias = Literal["holm", "bonferroni", "hochberg", "bh", "by"]


@overload
def adjust_pvalues(p: Plain, method: Correction = ..., *, log: bool = ..., axis: Axis = ...) -> Floats: ...
@overload
def adjust_pvalues(
    p: Container, method: Correction = ..., *, log: bool = ..., axis: Axis = ...
) -> Container: ...
@per_observation
def adjust_pvalues(p: "Data", method: Correction = "holm", *, log: bool = False, axis: Axis = None) -> object:
    """Adjust p-values for their number, so that each can be held against the usual level.

    Parameters
    ----------
    p : array_like
        The p-values. Missing ones stay missing, and do not count.
    method : {"holm", "bonferroni", "hochberg", "bh", "by"}
        The first three bound the chance of any false discovery. Benjamini-Hochberg and
        Benjamini-Yekutieli bound the expected share of false ones. "hochberg" and "bh" need tests that
        are independent or positively dependent; the others hold under any dependence.
    log : bool
        Take and give natural logarithms, such as a result's `log_pvalue`.
    axis : int or None
        Each slice along it is a family of its own. None makes all one family.

    Returns
    -------
    array_like
        In the shape and container of `p`.

    References
    ----------
    Holm (1979), Scand. J. Statist. 6, 65-70. Hochberg (1988), Biometrika 75, 800-802. Benjamini and
    Hochberg (1995), J. R. Statist. Soc. B 57, 289-300. Benjamini and Yekutieli (2001), Ann. Statist.
    29, 1165-1188.

    Examples
    --------
    >>> mr.adjust_pvalues([0.01, 0.04, None, 0.03])
    array([0.03, 0.06,  nan, 0.06])
    >>> mr.adjust_pvalues([-900, -2], "bonferroni", log=True).round(2)
    array([-899.31,   -1.31])
    """
    options.choice("method", method, Correction)
    log = options.flag("log", log)
    sample = read("p", p)
    numbers, axis = sample.as_numbers("adjust_pvalues"), check_axis(sample, axis)
    families = along("p", numbers, axis)
    adjusted = allocate(families.shape, "the result for p")
    adjusted[...] = families
    is_wrong = adjusted > 0 if log else (adjusted < 0) | (adjusted > 1)
    if is_wrong.any():
        allowed = "logarithms of p-values, at most 0, since log=True" if log else "p-values from 0 to 1"
        raise ValueError(f"p must hold {allowed}; got {adjusted[is_wrong][0]}")
    if adjusted.size:
        _core.adjust_pvalues(adjusted.reshape(-1, adjusted.shape[-1]), method, log, None)
    return wrap(p, adjusted.reshape(numbers.shape) if axis is None else restore_axis(adjusted, axis))
