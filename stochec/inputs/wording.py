"""Lists in messages, cut short so that a large input never gives a long message."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence


def list_briefly(items: Sequence[object], most: int = 8, separator: str = ", ") -> str:
    listed = separator.join(map(str, items[:most]))
    return listed if len(items) <= most else f"{listed} and {len(items) - most} more"


def list_periods(indices: Iterable[int], most: int = 8) -> str:
    """Such as "periods 1, 3" for the indices 0 and 2."""
    numbers = [index + 1 for index in indices]
    return f"period{'s' * (len(numbers) > 1)} {list_briefly(numbers, most)}"


def suggest(name: str, known: Sequence[str]) -> str:
    """How to go on from a name that isn't known."""
    nearest = difflib.get_close_matches(name.lower(), known, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"it is one of {', '.join(known)}"
