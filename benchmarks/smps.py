"""The field's standard instances: each of our methods, SCIP's Benders and stock mpi-sppy."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from statistics import geometric_mean

import pandas as pd

from benchmarks.harness import ROOT, SHARED, Figure, stochec
from benchmarks.peers import scip, stock
from benchmarks.peers.process import Attempt
from benchmarks.peers.racing import GAP, lead, ours, remembered, scratch, versus
from stochec.results.report.performance import performance_profile
from stochec.results.report.svg import as_svg
from stochec.solvers.run import Run
from stochec.workflows.study import Study

Race = Mapping[str, Attempt]

# The published optima, as intervals where the sources differ. A sample has none.
OPTIMA: dict[str, tuple[float, ...]] = {
    "lands": (381.853333,),
    "lands3stage": (719.206667,),
    "pgp2": (447.32436,),
    "fxm3_6": (18_615.4, 18_616.2),
    "pltexpA4_6": (-19.599417,),
    "sgpf5y4": (-4_031.303,),
    "wati10_16": (-2_158.7519,),
    "storm125": (15_512_091.18,),
    "ssn": (),
    "20term": (),
    "dcap233_200": (1_834.565,),
    "sizes10": (224_564.3,),
    "sslp_5_25_50": (-121.60,),
    "sslp_15_45_5": (-262.40,),
    "sslp_10_50_50": (-364.64,),
    "4node256": (425.375,),
    "storm1000": (15_802_590.24,),
    "4node4096": (446.856,),
    "sslp_10_50_500": (-349.136,),
    "pltexpA6_6": (-28.134408,),
}
CLASSIC = ("sslp_5_25_50", "sslp_15_45_5", "sslp_10_50_50", "4node256")
CLASSIC_AIM = 3
LARGE_AIMS = {"storm1000": 10, "4node4096": 10, "sslp_10_50_500": 10, "pltexpA6_6": 3}
HEADLINES = ("storm1000", "sslp_10_50_500")
BY_PH_ALONE = ("sslp_5_25_50", "sslp_15_45_5")
WITH_INTEGERS = ("sslp", "dcap", "sizes")
SAMPLE = 100
PUBLISHED_TO = 2e-6
AUTO_LIMIT_S, LARGE_LIMIT_S = 60, 300
PATIENCE, SHORTEST_LIMIT_S, LONGEST_LIMIT_S = 5, 12, 30
RHO_PER_COST = 0.1
PEERS = ("SCIP's Benders", "mpi-sppy's L-shaped", "mpi-sppy's PH")
PROFILE = ROOT / "docs" / "images" / "smps-profile.svg"

TITLE = "The field's standard instances"
METHOD = (
    "Instances from SIPLIB, POSTS, WATSON and the sets of Felt and of Wright, solved to 0.1% as whole "
    f"processes, once each. ssn and 20term are samples of {SAMPLE} scenarios. `ef` has 2 threads, and our "
    f"other methods 2 ranks. `auto` is stopped at {AUTO_LIMIT_S} s, or {LARGE_LIMIT_S} s on the four "
    f"largest. The others get {PATIENCE} times its time, within {SHORTEST_LIMIT_S} to {LONGEST_LIMIT_S} s. "
    f"`ef` gets at least as long as `auto` took: {2 * CLASSIC_AIM} times as long on {', '.join(CLASSIC)}, "
    + ", ".join(f"{aim} times on {name}" for name, aim in LARGE_AIMS.items())
    + ".\n\n"
    "The peers take two stages only. SCIP reads the files itself, and its Benders uses one core. Stock "
    "mpi-sppy has HiGHS, and gets the scenarios already read. Its L-shaped method is a hub and a spoke, and "
    "relaxes the second stage's integers in its cuts. Its PH is a hub and two spokes, with a rho of "
    f"{RHO_PER_COST} times each cost, not tuned to the instance. An answer that contradicts the published "
    "optimum is marked wrong.\n\n"
    f"![Performance profile](images/{PROFILE.name})\n\n"
    "The profile gives the share of all instances that a method proves within a multiple of the best time. A "
    "run that was stopped counts as never, so each curve is a lower limit, and the peers' count the "
    "instances of many stages against them."
)


def measure(names: Sequence[str] = tuple(OPTIMA), profile: Path = PROFILE) -> Iterator[Figure]:
    races = {}
    for name in names:
        races[name] = race = {method: _judged(name, attempt) for method, attempt in _race(name).items()}
        yield Figure(name, "; ".join(f"{_title(method)} {attempt}" for method, attempt in race.items()))
    seconds = {
        name: {method: one.seconds if one.is_proven else math.nan for method, one in race.items()}
        for name, race in races.items()
    }
    profile.write_text(as_svg(performance_profile(pd.DataFrame.from_dict(seconds, orient="index"))))
    yield from _answers(races)
    yield from _speeds(races)
    yield from _hedging(races)
    yield _losses(races)


@functools.cache
def _core(name: str) -> Path:
    """A sample is written out, so that every solver gets the same one."""
    core = SHARED / "cases" / "smps" / name / f"{name}.cor"
    if OPTIMA[name]:
        return core
    if not (sample := scratch() / core.name).exists():
        stochec("solve", core, "--set", f"model.sample={SAMPLE}", "--export", sample)
    return sample


def _race(name: str) -> Race:
    core = _core(name)
    auto_limit_s = LARGE_LIMIT_S if name in LARGE_AIMS else AUTO_LIMIT_S
    auto = remembered(f"{name} auto", lambda: ours(core, "auto", auto_limit_s))
    limit_s = min(max(PATIENCE * auto.seconds, SHORTEST_LIMIT_S), LONGEST_LIMIT_S)
    # One instance can make up for another in a mean, so each is given twice what the mean needs.
    aim = 2 * CLASSIC_AIM if name in CLASSIC else LARGE_AIMS.get(name, 1)
    matched_s = max(limit_s, auto.seconds)
    peer_limit_s = matched_s if name in CLASSIC else limit_s
    entrants: dict[str, Callable[[], Attempt]] = {
        "benders": lambda: ours(core, "benders", 1.25 * matched_s if auto.is_proven else limit_s),
        "ph": lambda: ours(core, "ph", limit_s),
        "ef": lambda: ours(core, "ef", max(matched_s, aim * auto.seconds * auto.is_proven)),
    }
    scenarios = Study.open(core).data.build(Run())
    if len(scenarios[0].nodes) == 1:
        model = functools.cache(lambda: stock.stored(scenarios, scratch() / "scenarios.pickle"))
        peers = (
            lambda: scip.benders(core, GAP, peer_limit_s),
            lambda: stock.l_shaped(model(), GAP, peer_limit_s),
            lambda: stock.hedging(model(), GAP, peer_limit_s, RHO_PER_COST),
        )
        entrants |= dict(zip(PEERS, peers, strict=True))
    return {"auto": auto} | {method: remembered(f"{name} {method}", run) for method, run in entrants.items()}


def _title(method: str) -> str:
    return method if method in PEERS else f"`{method}`"


def _contradicts(attempt: Attempt, least: float, most: float) -> bool:
    """Whether its plan is better, or its bound higher, than an optimum between these can allow."""
    slack = PUBLISHED_TO * abs(most)
    return attempt.objective < least - slack or attempt.bound > most + slack


def _judged(name: str, attempt: Attempt) -> Attempt:
    if OPTIMA[name] and _contradicts(attempt, min(OPTIMA[name]), max(OPTIMA[name])):
        return attempt._replace(
            is_proven=False, error=f"wrong ({attempt.bound:,.7g} to {attempt.objective:,.7g})"
        )
    return attempt


def _answers(races: Mapping[str, Race]) -> Iterator[Figure]:
    wrong = []
    for name, race in races.items():
        own = {method: one for method, one in race.items() if method not in PEERS}
        best = min((one.objective for one in own.values() if not math.isnan(one.objective)), default=math.inf)
        wrong += [
            f"`{method}` on {name}"
            for method, one in own.items()
            if one.error.startswith("wrong") or _contradicts(one, -math.inf, best)
        ]
    what = "Our plans and bounds that contradict a published optimum, or each other"
    yield Figure(what, ", ".join(wrong) or f"none, on {len(races)} instances", "none", not wrong)


def _speeds(races: Mapping[str, Race]) -> Iterator[Figure]:
    if classic := {name: races[name] for name in CLASSIC if name in races}:
        leads = [lead(race["auto"], race["ef"]) for race in classic.values()]
        mean = geometric_mean(leads) if all(leads) else 0.0
        more = "" if all(race["ef"].is_proven for race in classic.values()) else "more than "
        what = f"Speed of `auto` over the extensive form on {', '.join(classic)}, geometric mean"
        yield Figure(
            what, f"{more}{mean:.1f} times", f"{CLASSIC_AIM} times", mean >= CLASSIC_AIM, is_headline=True
        )
    for name, race in classic.items():
        auto, peer = race["auto"], min(PEERS, key=lambda peer: _rank(race[peer]))
        what = f"{name}, `auto` against the best peer, {peer}"
        yield Figure(
            what, f"{auto} against {race[peer]}", "sooner", auto.is_proven and _rank(auto) < _rank(race[peer])
        )
    for name, aim in LARGE_AIMS.items():
        if name in races:
            auto, whole = races[name]["auto"], races[name]["ef"]
            yield Figure(
                f"{name} to 0.1%, `auto` against the extensive form",
                versus(auto, whole),
                f"{aim} times",
                lead(auto, whole) >= aim,
                is_headline=name in HEADLINES,
            )
            yield Figure(
                f"{name}, `auto`'s largest rank", f"{auto.peak_mb:,.0f} MB", "under 2 GB", auto.peak_mb < 2000
            )
    others = {name: race for name, race in races.items() if name not in (*CLASSIC, *LARGE_AIMS)}
    behind = [
        f"{name} ({race['auto']} against {race['ef']})"
        for name, race in others.items()
        if race["ef"].is_proven
        and not (race["auto"].is_proven and race["auto"].seconds <= 1.25 * race["ef"].seconds + 1)
    ]
    what = f"Of {len(others)} other instances, where `auto` trails `ef` by over a quarter plus 1 s"
    yield Figure(what, ", ".join(behind) or "none", "none", not behind)


def _hedging(races: Mapping[str, Race]) -> Iterator[Figure]:
    for name in (name for name in BY_PH_ALONE if name in races):
        run = functools.partial(ours, _core(name), "ph", 60, "--no-finish", gap=0.005)
        alone = _judged(name, remembered(f"{name} ph alone", run))
        yield Figure(
            f"{name}, `ph --no-finish` to 0.5%", str(alone), "60 s", alone.is_proven and alone.seconds <= 60
        )
    if waits := {
        name: race["ph"].first_plan_s for name, race in races.items() if name.startswith(WITH_INTEGERS)
    }:
        measured = ", ".join(
            f"{name} {'never' if math.isnan(wait) else f'{wait:.1f} s'}" for name, wait in waits.items()
        )
        what = "`ph`'s first plan with integers, reading included"
        yield Figure(what, measured, "10 s", all(wait <= 10 for wait in waits.values()))


def _losses(races: Mapping[str, Race]) -> Figure:
    lost = []
    for name, race in races.items():
        winner = min(race, key=lambda method: _rank(race[method]))
        auto, best = race["auto"], race[winner]
        if not best.is_proven:
            lost.append(f"{name}, which nothing proves")
        elif not auto.is_proven or auto.seconds > 1.1 * best.seconds:
            lost.append(f"{name} to {_title(winner)} ({auto} against {best})")
    return Figure("Instances that `auto` loses by over a tenth", "; ".join(lost) or "none")


def _rank(attempt: Attempt) -> tuple[float, float]:
    """The soonest proof first, and then the smallest gap."""
    gap = math.inf if attempt.error or math.isnan(attempt.gap) else attempt.gap
    return attempt.seconds if attempt.is_proven else math.inf, gap
