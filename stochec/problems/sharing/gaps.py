"""The periods in which a meter has no reading: naming them, and estimating them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stochec.inputs.meters import Meters
from stochec.inputs.wording import list_briefly

_NAMED = 5


def list_gaps(meters: Meters, span: slice) -> pd.DataFrame:
    """A row for each run of periods in which either register of a member is missing."""
    members = meters.with_gaps
    is_missing = np.isnan(meters.import_kwh[members, span] + meters.export_kwh[members, span])
    row, edge = np.nonzero(np.diff(is_missing, prepend=False, append=False))
    first, end, times = edge[::2], edge[1::2], meters.times[span]
    return pd.DataFrame(
        {
            "member": np.array(meters.members, dtype=object)[members[row[::2]]],
            "start": times[first],
            "end": times[end - 1] + pd.Timedelta(hours=meters.period_h),
            "periods": end - first,
        }
    )


def describe_gaps(gaps: pd.DataFrame) -> list[str]:
    """A phrase for each of the members with most periods missing."""
    missing = gaps.groupby("member", sort=False)["periods"].sum().sort_values(ascending=False, kind="stable")
    phrases = []
    for member, periods in missing.head(_NAMED).items():
        own = gaps[gaps["member"] == member]
        start, end = own.loc[own["periods"].idxmax(), ["start", "end"]]
        where = f"in {len(own):,} gaps, the longest from" if len(own) > 1 else "from"
        phrases.append(
            f"The meter of {member} has no reading for {periods:,} period{'s' * (periods > 1)} {where} "
            f"{start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"
        )
    if len(missing) > _NAMED:
        phrases.append(f"The meters of {list_briefly(list(missing.index[_NAMED:]))} have gaps too")
    return phrases


def filled(meters: Meters, is_estimated: bool) -> list[np.ndarray]:
    """Import and export without gaps. An estimate is the last reading at that time of week, or else of day.

    Nothing later is used, so a gap with no such reading before it stays at 0.
    """
    registers_kwh, rows = [meters.import_kwh, meters.export_kwh], meters.with_gaps
    minute = 60 * meters.times.hour + meters.times.minute
    for register, energy_kwh in enumerate(registers_kwh if len(rows) else ()):
        read = pd.DataFrame(energy_kwh[rows].T)
        if is_estimated:
            weekly = read.groupby([meters.times.day_of_week, minute]).ffill()
            read = weekly.fillna(read.groupby(minute).ffill())
        registers_kwh[register] = energy_kwh.copy()
        registers_kwh[register][rows] = read.fillna(0.0).to_numpy().T
    return registers_kwh
