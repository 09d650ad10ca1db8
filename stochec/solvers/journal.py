"""Where a run looks up the answer of an independent solve before it starts on it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


class Journal:
    """This one keeps nothing. A job that can be resumed gives its run one that does."""

    def recall(self, matrix: Any, solve: Callable[[], Any]) -> Any:
        """The optimal answer that was kept for this program, or else that of `solve`."""
        return solve()
