"""A failure leaves what was there, and no output replaces an input or a file of another kind."""

import errno
import itertools
import json
import os
import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

import stochec
from stochec.cli.application import run
from stochec.files import LEDGER
from stochec.results.store import read_document, read_tables
from stochec.trading.backtest.run import TradedDays
from stochec.workflows.study import Study

SAMPLE = Path(__file__).parents[1] / "compatibility" / "format-1" / "trading"
BACKTEST = "backtest . --from 2025-03-27 --to 2025-03-28 --policies baseline --out bt --no-report"
SOLVE = "solve . --method ef --gap 0.5 --no-report"
MERGE = "history history.csv --out"


def command(line):
    return run(shlex.split(line))


def contents():
    files = (path for path in Path().rglob("*") if path.is_file() and path.name != LEDGER)
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    for path in SAMPLE.glob("*.*"):
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)


def cut_history(end):
    lines = Path("history.csv").read_text().splitlines(keepends=True)
    Path("cut.csv").write_text("".join([lines[0], *(line for line in lines[1:] if line < end)]))


@pytest.mark.parametrize(
    "mistake",
    [
        "--history cut.csv",
        "--history cut.csv --overwrite",
        "--overwrite --from 2052-03-27 --to 2052-03-28",
        "--overwrite --from 2052-03-27 --to 2052-03-28 --set battery.power_mw=1",
    ],
)
def test_a_failed_backtest_keeps_the_finished_days(mistake, capsys):
    cut_history("2025-03-20")
    assert command(BACKTEST) == 0
    before = contents()
    assert command(f"{BACKTEST} {mistake}") == 2
    assert "could be traded" in capsys.readouterr().err
    assert contents() == before


def test_a_day_that_a_shorter_history_lacks_stays_in_the_tables(capsys):
    cut_history("2025-03-28T06")
    assert command(BACKTEST) == 0
    days = pd.read_csv("bt/days.csv")
    assert command(f"{BACKTEST} --history cut.csv") == 0
    assert "kept as they were traded on an earlier history" in capsys.readouterr().out
    pd.testing.assert_frame_equal(pd.read_csv("bt/days.csv"), days)


@pytest.mark.parametrize(
    ("second", "code"),
    [
        (f"{BACKTEST} --shard 2/2", 0),
        (f"{BACKTEST} --shard 2/2 --set battery.power_mw=1", 2),
        (f"{BACKTEST} --overwrite --set battery.power_mw=1", 2),
        (f"{SOLVE} --out bt", 2),
    ],
)
def test_only_the_shards_of_one_job_share_a_folder(second, code, monkeypatch, capsys):
    codes, do = [], TradedDays.do

    def start_the_second(*arguments):
        monkeypatch.setattr(TradedDays, "do", do)
        codes.append(command(second))
        return do(*arguments)

    monkeypatch.setattr(TradedDays, "do", start_the_second)
    assert command(f"{BACKTEST} --shard 1/2") == 0
    assert codes == [code]
    assert ("Another job is writing" in capsys.readouterr().err) == bool(code)
    assert len(pd.read_csv("bt/days.csv")) == (1 if code else 2)
    assert not list(Path("bt").glob(".stochec-job*"))


@pytest.mark.parametrize("ledger_names_kinds", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_no_output_replaces_an_input_or_another_kind(ledger_names_kinds, capsys):
    replan = "replan r --history h.csv --at '2025-03-28 09:00' --no-report"
    own_kinds = [
        f"{MERGE} h.csv",
        "tree h.csv --day 2025-03-28 --calendar calendar.toml --scenarios 2 --out t.csv",
        "settle r --history h.csv --out s.csv",
        "orders r --out o.csv",
    ]
    for line in [
        own_kinds[0],
        f"{SOLVE} --out bids",
        f"{replan.replace(' r ', ' bids ')} --out r",
        *own_kinds[1:],
    ]:
        assert command(line) == 0
    for ledger in [] if ledger_names_kinds else Path().rglob(LEDGER):
        ledger.write_text(re.sub(r"\t.*", "", ledger.read_text()))
    before = contents()
    names = ["h.csv", "t.csv", "s.csv", "o.csv"]
    for line, own in zip(own_kinds, names, strict=True):
        for other in {*names, "r/submitted.csv", "r/scenarios.csv", "r/result.json"} - {own}:
            assert command(f"{line.removesuffix(own)}{other}") == 2, (line, other)
            assert "write the table somewhere else" in (said := capsys.readouterr().err) or "lost" in said
    assert command(f"{replan} --out r --overwrite") == 2
    assert command("evaluate bids --scenarios t.csv --out bids --overwrite") == 2
    assert contents() == before
    assert [command(line) for line in own_kinds] == [0] * 4


def test_a_run_does_not_replace_a_tree_that_was_written_by_itself(capsys):
    assert command("tree history.csv --day 2025-03-28 --calendar calendar.toml --out r/scenarios.csv") == 0
    assert command(f"{SOLVE} --out r --overwrite") == 2
    assert "holds a scenario table" in capsys.readouterr().err


def test_the_old_run_resumes_after_an_overwrite_was_killed(monkeypatch):
    old = stochec.solve(".", "ef", gap=0.5, out="r")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("stochec.workflows.solve.conclude", lambda *_: 1 / 0)
        stochec.solve(".", "ef", gap=0.5, out="r", overwrite=True, overrides={"scenarios.seed": 5})
    resumed = stochec.solve(".", "ef", gap=0, out="r", resume=True)
    pd.testing.assert_frame_equal(resumed.tables["scenarios"], old.tables["scenarios"], check_dtype=False)


# Each command, and what makes it write other contents the second time.
OTHER = "--overwrite --set battery.power_mw=1"
QUICK = {
    f"{SOLVE} --out x": OTHER,
    "solve . --export x.lp": OTHER,
    f"{MERGE} x.csv": "--update",
    "tree history.csv --day 2025-03-28 --calendar calendar.toml --scenarios 2 --out x.csv": "--seed 1",
    "orders r --out x.csv": "--market day_ahead",
    "slurm . --out x": "--overwrite --ranks 2",
    "report r": "",
}
SLOW = {
    "compare . --methods baseline,ef --gap 0.5 --no-report --out x": OTHER,
    "sweep . wind.capacity_mw=5 --method baseline --out x": OTHER,
    "batch . --from 2025-03-27 --to 2025-03-27 --method baseline --out x": OTHER,
    BACKTEST: OTHER,
    "evaluate r --scenarios r/scenarios.csv --gap 0.5 --out x": "--overwrite",
    "validate r --replications 2 --size 1 --gap 0.5 --method ef --out x": "--overwrite",
    "replan r --history history.csv --at '2025-03-28 09:00' --out x": "--overwrite --state stored_mwh=3",
    "settle r --history history.csv --out x.csv": "",
    "bill street --out x --no-report": "--overwrite",
    "simulate history.csv --calendar calendar.toml --simulations 2 --out x": "--seed 1",
    "diagnose may/history.csv --days 2 --simulations 2 --out x": "--overwrite --seed 1",
}


def assert_whole(before):
    """Each earlier file is as it was, unless all the results that it belongs to have a whole successor."""
    after = contents()
    # --overwrite may discard the unfinished work of the attempt before.
    finished = [path for path in before if not any(word in str(path) for word in ("pending", "unfinished"))]
    for path in (path for path in finished if after.get(path) != before[path]):
        document = path.with_name("result.json")
        if path.parent.name in ("by-day", "by-replication"):
            assert json.loads(path.read_bytes()).keys() & {"policies", "value"}
        else:
            assert after.get(document) != before.get(document) or path.name == "report.html", path
            stored = read_document(path.parent)
            assert read_tables(path.parent, stored).keys() == stored["tables"].keys()
            assert path in after or path.name in ("report.html", "checkpoint.npz")
    assert not [path for path in after if path.name.startswith(".partial")]


@pytest.mark.parametrize(
    "line",
    [
        pytest.param(line, id=line.split()[0], marks=[pytest.mark.slow] * (line in SLOW))
        for line in QUICK | SLOW
    ],
)
def test_a_command_that_fails_at_any_stage_leaves_every_earlier_file_whole(line, monkeypatch):
    if " r" in line:
        assert command(f"{SOLVE} --out r") == 0
    for example, folder in (("bidding", "may"), ("sharing", "street")):
        if f" {folder}" in line:
            stochec.write_example(example, folder)
    assert command(line) == 0
    again, before = f"{line} {(QUICK | SLOW)[line]}", contents()

    if OTHER in again:
        with monkeypatch.context() as patch:  # A bug, before there is anything to write.
            patch.setattr(Study, "data", property(lambda _: 1 / 0))
            patch.setattr(TradedDays, "do", lambda *_: 1 / 0)
            assert command(again) == 1
        assert command(f"{again} --set wind.capacity_mw=-1 --set pv.capacity_mw=-1") == 2
        assert contents() == before

    for stage in itertools.count():  # The disk fills at each of the command's writes in turn.
        writes = itertools.count()

        def fill(_descriptor, writes=writes, stage=stage):
            if next(writes) >= stage:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fill)
            code = command(again)
        if next(writes) <= stage:
            break
        assert code == 2
        assert_whole(before)
        before = contents()
    assert code == 0
    assert stage > 0
