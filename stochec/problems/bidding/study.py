"""Loading a bidding study, with all of its problems reported at once, and describing it."""

from __future__ import annotations

from stochec.community.grid import Grid
from stochec.community.roster import named_series, read_tables, sound_assets
from stochec.errors import Problems
from stochec.inputs.study_file import StudyFile
from stochec.problems.bidding.model import BiddingStudy
from stochec.problems.bidding.scenario_source import Forecaster, Scenarios, tree_from_history
from stochec.problems.bidding.schema import Market, study_schema
from stochec.scenarios.calendar import DEFAULT_CALENDAR, Calendar, built_in_calendars, load_calendar
from stochec.scenarios.table import ScenarioTable, read_scenarios
from stochec.scenarios.timeline import market_of
from stochec.scenarios.tree import ScenarioTree, check_market_table


def load(source: StudyFile) -> BiddingStudy:
    problems = source.problems
    keys = source.parse(study_schema(source))
    # From those keys that are sound, so that the files are checked even if others aren't.
    assets, scenarios = sound_assets(source), source.section("scenarios", Scenarios)
    series = named_series([*assets, source.section("grid", Grid) or Grid()])
    is_two_price = (source.section("market", Market) or Market()).imbalance_pricing == "two-price"
    calendar = table = timeline = None

    def check_values(table: ScenarioTable, problems: Problems) -> None:
        if calendar:
            check_market_table(table, calendar.timeline(table.periods), series, problems, source.notes)

    with problems.collecting():
        calendar = calendar_of(source)
    with problems.collecting():
        if isinstance(name := source.peek("scenarios", "file"), str):
            table = read_scenarios(source.resolve(name), source.notes, check_values)
        elif scenarios and calendar:
            table = tree_from_history(source, Forecaster(scenarios, series, is_two_price), calendar)
    if calendar and table:
        with problems.collecting():
            check_values(table, problems)
            timeline = calendar.timeline(table.periods)
            if (day := keys and keys.scenarios.day) and calendar.periods_on(day) != table.periods:
                problems.add(
                    f"{table.source} has {table.periods} periods, but {day} has {calendar.periods_on(day)}"
                )
    tables = read_tables(assets, source)
    problems.raise_if_any()
    assert keys and calendar and table and timeline
    study = BiddingStudy(keys, calendar, ScenarioTree.implied(table, timeline), keys.scenarios.day, tables)
    with problems.collecting():
        source.notes += study_notes(study)
    problems.raise_if_any()
    if "edition" not in keys.model_fields_set and keys.market.calendar.endswith("-2025"):
        source.notes.append(
            "Without `edition = 2` at its top, this study has the paper's defaults, which don't suit "
            f"{keys.market.calendar}. `edition = 1` keeps them without this note"
        )
    return study


def study_notes(study: BiddingStudy) -> list[str]:
    return [note for part in study.parts for note in part.notes]


def _edition(source: StudyFile) -> int:
    return 2 if str(source.peek("edition")).strip() in ("2", "2.0") else 1


def calendar_of(source: StudyFile) -> Calendar:
    name = str(source.peek("market", "calendar") or DEFAULT_CALENDAR)
    keys = source.section("scenarios", Scenarios)
    if name not in built_in_calendars():
        source.resolve(name)
    return load_calendar(
        name, source.path.parent, edition=_edition(source), delay_hours=keys.delay_hours if keys else None
    )


def describe(study: BiddingStudy) -> dict[str, str]:
    tree, risk = study.tree, study.keys.risk
    stages = tree.timeline.stages + 1
    sizes = [len(bundle) for bundle in study.bundles]
    markets = [
        "day-ahead",
        *dict.fromkeys(market_of(product).replace("fcr", "FCR") for product in study.offers),
    ]
    if study.auctions:
        markets.append(f"{len(study.auctions)} intraday auction{'s' * (len(study.auctions) > 1)}")
    span = " to ".join(map(str, sorted({min(sizes), max(sizes)})))
    assets = [
        (f"{asset.name}: " if asset.name else "") + asset.describe(model)
        for asset, model in zip(study.assets, study.fleet.models, strict=True)
    ]
    lines = {
        "Day": f"{study.periods} periods of {60 * study.period_h:g} minutes, in {stages} stages",
        "Tree": f"{len(study.probability):,} scenarios, {tree.nodes_per_stage.sum():,} nodes",
        "Bundles": f"{len(sizes)} day-ahead nodes of {span} scenarios",
        "Markets": ", ".join(markets),
        "Assets": "; ".join(assets) or "none",
        "Grid": study.grid.describe(),
        "Risk": f"weight {risk.beta:g} on the worst {1 - risk.alpha:.4g} of the probability" if risk else "",
    }
    return {name: text for name, text in lines.items() if text}
