"""A market calendar: the periods of a day and the gates of its markets, read from a small TOML file."""

from __future__ import annotations

import datetime as dt
import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, PrivateAttr, model_validator

from stochec.errors import InputError, Problems
from stochec.inputs.study_file import Section, parse_keys, read_toml
from stochec.scenarios.clock import DAY_MINUTES, Holiday, Time, Zone, clock_minutes, days_after_easter
from stochec.scenarios.delays import USUAL_DELAY_HOURS, Delays, delay_of
from stochec.scenarios.exchange import Exchange
from stochec.scenarios.reserve import ReserveProduct
from stochec.scenarios.timeline import FCR_COLUMN, Auction, Timeline

BUILT_IN_FOLDER = Path(__file__).with_name("calendars")
DEFAULT_CALENDAR = "iberia-2023"
MAX_AUCTIONS = 96
PUBLICATION_MINUTES = 60  # From the day-ahead gate until its prices are out.


class AuctionRule(Section):
    gate: Time = Field(description='When bids close, such as "D-1 15:00" or "D 10:00".')
    start: Time = Field("00:00", description="The start of the first period that the auction trades.")
    end: Time = Field("24:00", description="The end of the last period that the auction trades.")


class Calendar(Section):
    """Gates and deliveries become stages in order of time. A period is revealed as it starts."""

    timezone: Zone = Field(
        "Europe/Madrid", description="The market's time zone, in which all the times here are read."
    )
    site_timezone: Zone | None = Field(
        None, description="The sites' own time zone, if it isn't the market's."
    )
    period_minutes: int = Field(60, ge=5, le=DAY_MINUTES, description="The length of a period.")
    periods: int | None = Field(
        None, ge=1, description="The periods of a day shorter than 24 hours, for experiments."
    )
    reveal_minutes: int | None = Field(
        None, ge=5, le=DAY_MINUTES, description="Minutes of delivery revealed together; one period if absent."
    )
    clock_change: Time = Field("02:00", description="The start of the hour that clocks skip or repeat.")
    day_ahead_gate: Time = Field(
        "D-1 12:00", description="When day-ahead bids close. Scenarios use no history from then on."
    )
    reserve: ReserveProduct = Field(ReserveProduct(), description="The frequency restoration reserve (aFRR).")
    fcr: ReserveProduct | None = Field(None, description="The frequency containment reserve.")
    reserve_gate: Time | None = Field(None, description="Short for `reserve.gate`.")
    reserve_block_minutes: int | None = Field(
        None, ge=5, le=DAY_MINUTES, description="Short for `reserve.block_minutes`."
    )
    separate_reserve_prices: bool = Field(
        False, description="Whether generated trees have reserve_up and reserve_down in place of reserve."
    )
    holidays: list[Holiday] = Field(
        [], max_length=366, description='Days forecast like Sundays: "12-25", "good-friday" or "easter+1".'
    )
    auctions: list[AuctionRule] = Field(
        [], max_length=MAX_AUCTIONS, description="The intraday auctions, intraday_1 first."
    )
    exchange: Exchange | None = Field(None, description="The exchange's rules, which orders need.")
    delay_hours: Delays = Field({}, description="How late each column of a history is published.")
    _edition: int = PrivateAttr(1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        faults = self._period_faults() or self._gate_faults() or self._delay_faults()
        if faults:
            raise ValueError("\n".join(faults))
        return self

    def _period_faults(self) -> list[str]:
        faults = []
        if DAY_MINUTES % self.period_minutes:
            faults.append(f"period_minutes = {self.period_minutes} doesn't divide a day")
        if self.usual_periods * self.period_minutes > DAY_MINUTES:
            faults.append(f"periods = {self.periods} of {self.period_minutes} minutes are more than a day")
        lengths = {"reveal_minutes": self.reveal_minutes, "reserve_block_minutes": self.afrr.block_minutes}
        for key, minutes in (lengths | {"fcr.block_minutes": self.fcr and self.fcr.block_minutes}).items():
            if (minutes or 0) % self.period_minutes:
                faults.append(f"{key} = {minutes} is not a whole number of periods")
        if not 0 <= clock_minutes(self.clock_change) <= DAY_MINUTES - 60:
            faults.append(f"clock_change = {self.clock_change!r} must be from 00:00 to 23:00")
        return faults

    def _gate_faults(self) -> list[str]:
        faults = []
        previous = clock_minutes(self.day_ahead_gate)
        if previous > 0:
            faults.append(f'day_ahead_gate = {self.day_ahead_gate!r} must be on the day before: "D-1 12:00"')
        if (gate := self.afrr.gate) and clock_minutes(gate) > 0:
            key = "reserve_gate" if self.reserve_gate else "reserve.gate"
            faults.append(f'{key} = {gate!r} must be on the day before: "D-1 16:00"')
        if self.fcr and not (self.fcr.gate and clock_minutes(self.fcr.gate) < previous):
            faults.append('fcr.gate must come before the day-ahead gate, such as "D-1 08:00"')
        for number, rule in enumerate(self.auctions, 1):
            closes, start, end = clock_minutes(rule.gate), clock_minutes(rule.start), clock_minutes(rule.end)
            key = f"auctions[{number}]"
            if closes < previous:
                faults.append(f"{key}.gate = {rule.gate!r} is before the gate of the market ahead of it")
            if start % self.period_minutes or end % self.period_minutes:
                faults.append(f"{key} must start and end where a period does")
            elif not 0 <= start < min(end, self.usual_periods * self.period_minutes):
                faults.append(f"{key} trades no period from {rule.start} to {rule.end}")
            elif closes > start:
                faults.append(
                    f"{key}.gate = {rule.gate!r} is after the period at {rule.start} is revealed; "
                    'a gate on the day before is written "D-1 15:00"'
                )
            previous = closes
        return faults

    def _delay_faults(self) -> list[str]:
        if (delay_of("day_ahead", self.delay_hours) or 0) <= self._publication_h:
            return []
        return [
            f"delay_hours of day_ahead must be at most {self._publication_h:g}, as the day is planned by then"
        ]

    @property
    def edition(self) -> int:
        """That of the study. The first knows no FCR, no marginal prices, and only the delays that it sets."""
        return self._edition

    def in_edition(self, edition: int) -> Calendar:
        calendar = self.model_copy()
        calendar._edition = edition
        return calendar

    def delay_h(self, column: str) -> float:
        """The hours from its gate, its period's end or, for a forecast, its eve's start, until it is out."""
        if (own := delay_of(column, self.delay_hours)) is not None:
            return own
        usual = delay_of(column, USUAL_DELAY_HOURS) if self.edition > 1 else None
        return min(usual or 0.0, self._publication_h if column == "day_ahead" else np.inf)

    @property
    def afrr(self) -> ReserveProduct:
        """`reserve`, with the keys that are short for its own."""
        short: dict[str, Any] = {"gate": self.reserve_gate, "block_minutes": self.reserve_block_minutes}
        for key in ("tick_mw", "paid_as_bid"):
            if self.exchange and f"reserve_{key}" in self.exchange.model_fields_set:
                short[key] = getattr(self.exchange, f"reserve_{key}")
        return self.reserve.model_copy(
            update={key: value for key, value in short.items() if value is not None}
        )

    @property
    def reserve_products(self) -> dict[str, ReserveProduct]:
        """By the names that gates and orders use."""
        return {"reserve": self.afrr} | ({FCR_COLUMN: self.fcr} if self.fcr and self.edition > 1 else {})

    @property
    def usual_periods(self) -> int:
        return self.periods or DAY_MINUTES // self.period_minutes

    @property
    def sells_reserve_first(self) -> bool:
        """Whether reserve bids close before the day-ahead gate, which makes them one decision."""
        return self._gate_minutes["reserve"] < self._gate_minutes["day_ahead"]

    @property
    def _clock_change_periods(self) -> int:
        """The periods that a clock change adds or removes: none unless they make an hour of a full day."""
        full_day = self.usual_periods * self.period_minutes == DAY_MINUTES
        return 60 // self.period_minutes if full_day and 60 % self.period_minutes == 0 else 0

    def periods_on(self, day: dt.date) -> int:
        start, end = (self.instant(day, minutes) for minutes in (0, DAY_MINUTES))
        extra_hours = round((end - start) / pd.Timedelta(hours=1)) - 24
        return self.usual_periods + extra_hours * self._clock_change_periods

    def gate_closure(self, day: dt.date) -> pd.Timestamp:
        """The instant at which day-ahead bids for `day` close."""
        return self.instant(day, clock_minutes(self.day_ahead_gate))

    def gates(self, day: dt.date) -> dict[str, pd.Timestamp]:
        """When each market's bids for `day` close, in order of time.

        A market that comes straight after the day-ahead market closes once that has published its prices.
        """
        gates = {market: self.gate(market, day) for market in self.markets}
        return dict(sorted(gates.items(), key=lambda item: item[1]))

    def gate(self, market: str, day: dt.date) -> pd.Timestamp:
        minutes = self._gate_minutes
        is_straight_after = market != "day_ahead" and minutes[market] == minutes["day_ahead"]
        return self.instant(day, minutes[market] + is_straight_after * round(60 * self._publication_h))

    @property
    def markets(self) -> list[str]:
        return list(self._gate_minutes)

    @property
    def _gate_minutes(self) -> dict[str, int]:
        """As they are written."""
        gates = {"day_ahead": self.day_ahead_gate}
        gates |= {
            name: product.gate or self.day_ahead_gate for name, product in self.reserve_products.items()
        }
        gates |= {f"intraday_{number}": rule.gate for number, rule in enumerate(self.auctions, 1)}
        return {market: clock_minutes(gate) for market, gate in gates.items()}

    @property
    def _publication_h(self) -> float:
        """From the day-ahead gate until its prices are out, which is before any later gate."""
        gate = clock_minutes(self.day_ahead_gate)
        later = (minutes - gate for minutes in self._gate_minutes.values() if minutes > gate)
        return min(PUBLICATION_MINUTES, -gate, *later) / 60

    def period_edges(self, day: dt.date) -> pd.DatetimeIndex:
        """The local start of each period of `day`, and then the end of the last."""
        if self._clock_change_periods:
            step = pd.Timedelta(minutes=self.period_minutes)
            return pd.date_range(self.instant(day, 0), periods=self.periods_on(day) + 1, freq=step)
        edges = range(self.usual_periods + 1)
        return pd.DatetimeIndex([self.instant(day, edge * self.period_minutes) for edge in edges])

    def price_limits(self, day: dt.date, market: str = "day_ahead") -> tuple[float, float]:
        """The floor and the cap of an auction's prices in EUR/MWh. Without rules, they are Europe's."""
        return (self.exchange or Exchange()).limits_on(day, market)

    def instant(self, day: dt.date, minutes: int) -> pd.Timestamp:
        """When the local clock stands `minutes` after the start of `day`."""
        clock = pd.Timestamp(day) + pd.Timedelta(minutes=minutes)
        return clock.tz_localize(self.timezone, ambiguous=True, nonexistent="shift_forward")

    def slots(self, periods: int) -> NDArray[np.int64]:
        """For each period of a day with that many, the period of a usual day with the same clock time."""
        usual, hour = np.arange(self.usual_periods), self._clock_change_periods
        change = clock_minutes(self.clock_change) // self.period_minutes
        if periods == len(usual):
            return usual
        if periods == len(usual) - hour:
            return np.concatenate([usual[:change], usual[change + hour :]])
        if periods == len(usual) + hour:
            return np.concatenate([usual[: change + hour], usual[change:]])
        others = f" ({len(usual) - hour} or {len(usual) + hour} when the clocks change)" if hour else ""
        raise InputError(
            f"The scenarios have {periods} periods, but the calendar's day has {len(usual)} "
            f"of {self.period_minutes} minutes{others}"
        )

    def timeline(self, periods: int) -> Timeline:
        """The stages of a day. Its number of periods says whether the clocks change on it."""
        starts = self.slots(periods) * self.period_minutes

        def periods_before(minutes: int) -> int:
            return int(np.argmax(np.append(starts, DAY_MINUTES) >= minutes))

        # An auction is decided no later than the block of its first period, whose outcome it mustn't know.
        reveal = self.reveal_minutes or self.period_minutes
        spans = [
            (clock_minutes(rule.gate), clock_minutes(rule.start), clock_minutes(rule.end))
            for rule in self.auctions
        ]
        reserve_gates = [] if self.sells_reserve_first else [self._gate_minutes["reserve"]]
        gates = [*reserve_gates, *(min(gate, start - start % reveal) for gate, start, _ in spans)]
        # Each event sorts by the periods begun before it; a gate goes ahead of a delivery at the same time.
        events = [(periods_before(gate), gate) for gate in gates]
        repeats = (np.diff(starts) <= 0) & (reveal < DAY_MINUTES)
        opens_block = np.append(True, (np.diff(starts // reveal) != 0) | repeats)
        events += [(int(period), 2 * DAY_MINUTES) for period in np.flatnonzero(opens_block)]
        stage = 2 + np.argsort(sorted(range(len(events)), key=events.__getitem__))
        auctions = [
            Auction(f"intraday_{n + 1}", int(stage[len(reserve_gates) + n]), *map(periods_before, span[1:]))
            for n, span in enumerate(spans)
        ]
        return Timeline(
            periods=periods,
            period_h=self.period_minutes / 60,
            stages=len(events) + 1,
            reserve_stage=int(stage[0]) if reserve_gates else 1,
            reserve_block=self._blocks(starts, self.afrr),
            auctions=tuple(auctions),
            delivery_stage=stage[len(gates) + np.cumsum(opens_block) - 1],
            fcr_block=self._blocks(starts, fcr) if (fcr := self.reserve_products.get(FCR_COLUMN)) else None,
            has_marginal_prices=self.edition > 1 and self.afrr.paid_as_bid,
        )

    def _blocks(self, starts: NDArray[np.int64], product: ReserveProduct) -> NDArray[np.int64]:
        """Blocks keep their clock times. A repeated hour lengthens a block, unless it holds whole ones."""
        minutes = product.block_minutes or self.period_minutes
        opens = (np.diff(starts // minutes) != 0) | ((np.diff(starts) <= 0) & (minutes <= 60))
        return np.append(0, np.cumsum(opens))

    def weekdays(self, dates: pd.DatetimeIndex) -> NDArray[np.int64]:
        """0 for Monday to 6 for Sunday, which holidays count as."""
        holiday = dates.strftime("%m-%d").isin(self.holidays)
        if offsets := [days for days in map(days_after_easter, self.holidays) if days is not None]:
            easters = [pd.Timestamp(year, 1, 1) + pd.offsets.Easter() for year in dates.year.unique()]
            holiday |= dates.isin(
                [easter + pd.Timedelta(days=days) for easter in easters for days in offsets]
            )
        return np.where(holiday, 6, dates.day_of_week)


def built_in_calendars() -> list[str]:
    return sorted(path.stem for path in BUILT_IN_FOLDER.glob("*.toml"))


def load_calendar(
    name_or_path: str | Path,
    relative_to: Path | None = None,
    *,
    edition: int = 1,
    delay_hours: Mapping[str, float] | None = None,
) -> Calendar:
    """A built-in calendar by name, or a TOML file, whose path counts from the folder `relative_to`.

    `edition` and `delay_hours` are the study's. Its delays come before the calendar's own.
    """
    name, names = str(name_or_path), built_in_calendars()
    path = (
        BUILT_IN_FOLDER / f"{name}.toml"
        if name in names
        else Path(relative_to or "") / Path(name).expanduser()
    )
    if not path.is_file():
        raise InputError(
            f"The calendar {name!r} is neither built in ({', '.join(names)}) nor a file{_hint(name)}"
        )
    if not (keys := _keys_in(path)):
        raise InputError(f"{path} is empty; a calendar states at least its period_minutes")
    if delay_hours and isinstance(own := keys.get("delay_hours", {}), dict):
        keys["delay_hours"] = {**delay_hours, **{key: own[key] for key in own if key not in delay_hours}}
    problems = Problems(f"The calendar {name}" if name in names else path)
    calendar = parse_keys(Calendar, keys, problems)
    problems.raise_if_any()
    assert calendar is not None
    return calendar.in_edition(edition)


def _keys_in(path: Path) -> dict[str, Any]:
    """A file's keys over those of the calendar that it is `based_on`. Tables merge key by key."""
    keys = read_toml(path)
    if (name := keys.pop("based_on", None)) is None:
        return keys
    bases = {base.stem: base for base in BUILT_IN_FOLDER.rglob("*.toml")}
    if str(name) not in bases:
        raise InputError(f"{path}: based_on = {name!r} is not a built-in calendar{_hint(str(name))}")
    merged = _keys_in(bases[name])
    for key, value in keys.items():
        is_table = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merged[key] | value if is_table else value
    return merged


def _hint(name: str) -> str:
    nearest = difflib.get_close_matches(name.lower(), built_in_calendars(), n=1)
    return f"; did you mean {nearest[0]}?" if nearest else ""
