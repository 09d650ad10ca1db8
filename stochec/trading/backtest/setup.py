"""Checking what a backtest is asked for."""

from __future__ import annotations

import datetime as dt
import difflib
from collections.abc import Sequence

from stochec.errors import InputError
from stochec.trading import POLICIES
from stochec.trading.batch import days_between


def chosen_days(first: dt.date | str, last: dt.date | str, every: int) -> list[str]:
    if not isinstance(every, int) or every < 1:
        raise InputError(f"--every must be a whole number of days from 1, not {every}")
    days = days_between(*(day.date() if isinstance(day, dt.datetime) else day for day in (first, last)))
    return days[::every]


def chosen_policies(policies: Sequence[str] | str) -> list[str]:
    """In their usual order, whichever they were given in."""
    given = policies.split(",") if isinstance(policies, str) else policies
    names = {str(name).strip().lower().replace("-", "_") for name in given} - {""}
    for name in sorted(names - set(POLICIES)):
        nearest = difflib.get_close_matches(name, POLICIES, n=1)
        hint = f"did you mean {nearest[0]}?" if nearest else f"they are {', '.join(POLICIES)}"
        raise InputError(f"--policies: {name!r} is not a policy; {hint}")
    if not names:
        raise InputError(f"--policies must name some of {', '.join(POLICIES)}")
    return [policy for policy in POLICIES if policy in names]
