"""The simulations in ``levels/``, as lines of the table."""

from collections.abc import Iterator

from .harness import Line, row
from .levels import scenarios


@row("levels")
def levels() -> Iterator[Line]:
    for each in scenarios():
        (ours, scipys), (kind, low, high) = each.rates(), each.limits
        # A line has one target: the limit that the rate is nearer to breaking.
        is_ceiling = kind != "power" and ours > (low + high) / 2
        peer = ("", "") if scipys is None else ("SciPy", f"{scipys:.1%}")
        work = f"`{each.call}`, {kind}: {each.data}"
        yield Line(work, f"{ours:.1%}", *peer, ours, high if is_ceiling else low, is_ceiling)
