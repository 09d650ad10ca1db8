"""Run benchmarks, rewrite their sections of docs/benchmarks.md, and copy its headlines into the README.

python -m benchmarks [NAME ...]
"""

from __future__ import annotations

import compileall
import importlib
import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

from benchmarks.harness import ROOT, SHARED, Figure

NAMES = (
    "main_job",
    "smps",
    "models",
    "ranks",
    "intervals",
    "real_days",
    "backtest",
    "battery",
    "forecasts",
    "trees",
    "sharing",
    "sizing",
    "bidding",
    "scale",
    "arbitrage",
    "storage",
    "flexibility",
    "kills",
    "month",
)
PAGE = ROOT / "docs" / "benchmarks.md"
README = ROOT / "README.md"
HEADLINE = " <!-- headline -->"
HEADLINES = "<!-- headlines, from `make benchmarks` -->"
INTRODUCTION = """\
# Benchmarks

`make benchmarks` measures everything here and writes this page. Run it with nothing else running. Ratios
compare timings from the same run, since absolute times vary with the machine and its load. "Steal" is the
share of processor time that a virtual machine's host withheld, which slows two ranks more than one. The real
studies and histories are not part of stochec: `STOCHEC_SHARED` names their folder.
"""


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    versions = ", ".join(f"{name} {version(name)}" for name in ("highspy", "pyomo", "mpi-sppy"))
    processor = model[1] if model else platform.machine()
    return f"{os.cpu_count()} cores ({processor}), Python {platform.python_version()}, {versions}"


def processor_ticks() -> tuple[int, int]:
    """The ticks that this machine has worked, and those for which its host kept it waiting."""
    stat = Path("/proc/stat")
    ticks = [int(field) for field in stat.read_text().split()[1:9]] if stat.exists() else [0] * 8
    return sum(ticks[:3]), ticks[7]


def as_row(figure: Figure) -> str:
    return f"| {figure.what}{HEADLINE * figure.is_headline} | {figure.measured} |"


def run(name: str) -> str:
    benchmark = importlib.import_module(f"benchmarks.{name}")
    rows, before = [], processor_ticks()
    for figure in benchmark.measure():
        verdict = "" if figure.met is None else f" {'Met' if figure.met else 'MISSED'}: {figure.target}"
        print(as_row(figure) + verdict, flush=True)
        if figure.is_published:
            rows.append(as_row(figure))
    table = "\n".join(["| What | Measured |", "| --- | --- |", *rows])
    worked, stolen = (now - then for now, then in zip(processor_ticks(), before, strict=True))
    command = f"`python -m benchmarks {name}`, on {machine()}. Steal {stolen / max(worked + stolen, 1):.0%}."
    print(command, flush=True)
    return f"<!-- {name} -->\n## {benchmark.TITLE}\n\n{benchmark.METHOD}\n\n{table}\n\n{command}\n"


def publish(name: str, section: str) -> None:
    parts = re.split(r"(?m)^(?=<!-- \w+ -->$)", PAGE.read_text() if PAGE.exists() else "")[1:]
    sections = {part.split()[1]: part.rstrip() + "\n" for part in parts} | {name: section}
    PAGE.write_text("\n".join([INTRODUCTION, *(sections[key] for key in NAMES if key in sections)]))
    README.write_text(with_headlines(README.read_text(), PAGE.read_text()))


def with_headlines(readme: str, page: str) -> str:
    """The README, with the page's headline rows between its two markers."""
    rows = ["| Benchmark | What | Measured |", "| --- | --- | --- |"]
    for title, section in re.findall(r"(?ms)^## ([^\n]*)(.*?)(?=^## |\Z)", page):
        anchor = re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
        for what, measured in re.findall(rf"(?m)^\| (.*){HEADLINE} \| (.*) \|$", section):
            rows.append(f"| [{title}](docs/benchmarks.md#{anchor}) | {what} | {measured} |")
    before, _, after = readme.split(HEADLINES)
    return f"{before}{HEADLINES}\n" + "\n".join(rows) + f"\n{HEADLINES}{after}"


if __name__ == "__main__":
    wanted = sys.argv[1:] or NAMES
    if unknown := set(wanted) - set(NAMES):
        sys.exit(f"No benchmark is named {', '.join(unknown)}. There are {', '.join(NAMES)}.")
    if not (SHARED / "cases").is_dir():
        sys.exit(f"The real studies and histories are not in {SHARED}. Set STOCHEC_SHARED.")
    compileall.compile_dir(ROOT / "stochec", quiet=1)  # As pip does for an installed package.
    for name in wanted:
        publish(name, run(name))
