"""The AMPL data files in which the bidding paper's authors publish their scenario trees.

`nRVSG` gives the number of random values of each stage, `Scen0` all of them for each scenario, and `Prob0`
the probabilities. The first stage is the day-ahead market, the second the reserve market and the last the
ratio of imbalance to day-ahead price. Between them, a stage of two values is a period's wind and PV, and any
other is an intraday auction for the rest of the day. The nodes follow from the values, as in any table.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd

from stochec.errors import InputError
from stochec.inputs.decoding import decode, read_bytes

IMBALANCE_CAP_EUR_MWH = 180.3

_SIGNATURE = re.compile(rb"\bparam\s+(nS|nSG|nRVSG|Scen0|ScenF|Prob0)\s*:=")
_SIGNATURE_BYTES = 20_000


def starts_like_ampl_tree(content: bytes) -> bool:
    return bool(_SIGNATURE.search(content[:_SIGNATURE_BYTES].replace(b"\0", b"")))  # UTF-16 has the zeros.


def is_ampl_tree(path: str | Path) -> bool:
    """Whether the file starts like such a tree. A file that can't be read is left to the table reader."""
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as stream:
            return starts_like_ampl_tree(stream.read(_SIGNATURE_BYTES))
    except OSError:
        return False


def read_ampl_tree(path: str | Path, notes: list[str]) -> pd.DataFrame:
    """The tree as a scenario table. Scenarios keep their numbers, and those of probability 0 are left out."""
    name = Path(path).name
    text = re.sub("#.*", "", decode(name, read_bytes(Path(path))))
    sizes, probability = _parameter(name, text, "nRVSG", 1), _parameter(name, text, "Prob0", 1)
    if (probability < 0).any() or not probability.any():
        raise InputError(f"{name}: the probabilities in Prob0 can't be negative, nor all 0")
    values = _parameter(name, text, "Scen0", 2).T
    if values.shape != (len(probability), sizes.sum()):
        raise InputError(
            f"{name}: Scen0 has {values.shape[1]} values for each of {len(values)} scenarios, "
            f"but nRVSG and Prob0 call for {sizes.sum():g} for each of {len(probability)}"
        )
    _check_stages(name, sizes)

    numbers = np.flatnonzero(probability) + 1
    if unlikely := len(probability) - len(numbers):
        notes.append(
            f"{name}: {unlikely} of {len(probability)} scenarios have probability 0, and are left out"
        )
    notes.append(
        f"{name}: imbalance prices are made from the last stage's ratios, capped at "
        f"{IMBALANCE_CAP_EUR_MWH} EUR/MWh, and averaged to the node that settles each period"
    )
    probability = probability[numbers - 1]
    columns = _columns(np.split(values[numbers - 1], np.cumsum(sizes[:-1], dtype=int), axis=1), probability)
    periods = int(sizes[0])
    keys = {
        "scenario": np.repeat(numbers, periods),
        "probability": np.repeat(probability, periods),
        "period": np.tile(np.arange(1, periods + 1), len(numbers)),
    }
    return pd.DataFrame(keys | {column: cells.ravel() for column, cells in columns.items()})


def _parameter(name: str, text: str, parameter: str, dimensions: int) -> np.ndarray:
    """A parameter listed as `index... value`, with every index from 1 up, in any order."""
    statement = re.search(rf"\bparam\s+{parameter}\s*:=([^;]*);", text)
    if not statement:
        raise InputError(f"{name} has no complete statement `param {parameter} := ... ;`")
    line = text.count("\n", 0, statement.start()) + 1
    place = f"{name}, line {line}: {parameter}"
    try:
        words = np.array(re.sub(r"[\[\],]", " ", statement[1]).split(), dtype=float)
    except ValueError as error:
        raise InputError(f"{place} holds {str(error).rpartition(': ')[2]}, which is not a number") from error
    if not len(words) or len(words) % (dimensions + 1) or not np.isfinite(words).all():
        raise InputError(f"{place} must list {dimensions + 1} finite numbers for each entry")
    entries = words.reshape(-1, dimensions + 1)
    entries = entries[np.lexsort(entries[:, :-1].T[::-1])]
    shape = [len(np.unique(indices)) for indices in entries[:, :-1].T]
    if (
        np.prod(shape) != len(entries)
        or (np.indices(shape).reshape(dimensions, -1) + 1 != entries[:, :-1].T).any()
    ):
        raise InputError(f"{place} must give each index, counted from 1, exactly once")
    return entries[:, -1].reshape(shape)


def _check_stages(name: str, sizes: np.ndarray) -> None:
    periods = sizes[0]
    whole = np.isin(sizes, np.arange(1, periods + 1)).all()
    if not (len(sizes) > 3 and whole and sizes[1] == sizes[-1] == (sizes[2:-1] == 2).sum() == periods):
        raise InputError(
            f"{name}: nRVSG does not describe a day-ahead market, a reserve market, intraday auctions, "
            f"wind and PV in each of {periods:g} periods, and imbalance ratios"
        )


def _columns(stages: list[np.ndarray], probability: np.ndarray) -> dict[str, np.ndarray]:
    """Each column by scenario and period, from each stage's values by scenario."""
    day_ahead, reserve, *within_day, ratio = stages
    scaled = np.minimum(ratio * day_ahead, IMBALANCE_CAP_EUR_MWH)
    surplus, shortfall = np.where(ratio < 1, scaled, day_ahead), np.where(ratio > 1, scaled, day_ahead)
    wind, pv = np.empty_like(day_ahead), np.empty_like(day_ahead)
    auctions: dict[str, np.ndarray] = {}
    node = _branch(np.zeros(len(probability)), np.hstack([day_ahead, reserve]))
    period = 0
    for stage in within_day:
        node = _branch(node, stage)
        if stage.shape[1] != 2:
            untraded = np.full((len(stage), day_ahead.shape[1] - stage.shape[1]), np.nan)
            auctions[f"intraday_{len(auctions) + 1}"] = np.hstack([untraded, stage])
            continue
        wind[:, period], pv[:, period] = stage.T
        share = probability / np.bincount(node, probability)[node]
        for prices in (surplus, shortfall):
            prices[:, period] = np.bincount(node, share * prices[:, period])[node]
        period += 1
    settled = {"surplus_price": surplus, "shortfall_price": shortfall, "wind_cf": wind, "pv_cf": pv}
    return {"day_ahead": day_ahead, "reserve": reserve} | auctions | settled


def _branch(node: np.ndarray, revealed: np.ndarray) -> np.ndarray:
    return np.unique(np.column_stack([node, revealed]), axis=0, return_inverse=True)[1].ravel()
