"""Ranks, scores, and rank and permutation tests that are right with ties."""

from typing import TYPE_CHECKING

from ._core import __version__ as __version__

if TYPE_CHECKING:
    from ._public import *  # noqa: F403
else:
    from ._loading import listed as __dir__  # noqa: F401
    from ._loading import load as __getattr__  # noqa: F401
