"""Progress on standard error: one live line on a terminal, and plain lines in a log."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from stochec.solvers.options import relative_gap
from stochec.solvers.run import Progress

_LOG_INTERVAL_S = 2.0
_CLEAR_LINE = "\r\x1b[K"


def describe(row: Progress) -> str:
    plan, bound = ("-" if math.isnan(value) else f"{value:,.2f}" for value in (row.incumbent, row.bound))
    gap = "-" if math.isnan(row.incumbent + row.bound) else f"{relative_gap(row.incumbent, row.bound):.3%}"
    return f"{row.seconds:7.1f} s  {row.phase:<15} plan {plan:>11}  bound {bound:>11}  gap {gap:>7}"


class _Display:
    def __init__(self) -> None:
        self._is_live = sys.stderr.isatty()
        self._logged: Progress | None = None

    def progress(self, row: Progress) -> None:
        last = self._logged
        if self._is_live:
            print(_CLEAR_LINE + describe(row), end="", file=sys.stderr, flush=True)
        elif last is None or row.phase != last.phase or abs(row.seconds - last.seconds) >= _LOG_INTERVAL_S:
            self._logged = row
            print(describe(row), file=sys.stderr, flush=True)

    def message(self, text: str) -> None:
        self.clear()
        print(text, file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._is_live:
            print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)


@contextmanager
def progress_display() -> Iterator[tuple[Callable[[Progress], None], Callable[[str], None]]]:
    display = _Display()
    try:
        yield display.progress, display.message
    finally:
        display.clear()
