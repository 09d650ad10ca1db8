"""Giving memory back between the phases of a large solve."""

from __future__ import annotations

import ctypes
import gc
from contextlib import suppress


def release_memory() -> None:
    """glibc keeps what the solver's thread has freed, where no other thread can use it."""
    gc.collect()
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
