"""Writes docs/study-reference.md from the studies' schemas. `make reference` runs it."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import get_origin

from pydantic.fields import FieldInfo

from stochec.inputs.study_file import Section, section_in
from stochec.problems import PROBLEM_NAMES, find_problem

PAGE = Path(__file__).with_name("study-reference.md")
INTRODUCTION = """\
# Study reference

A study is a TOML file whose `problem` is one of the headings below. Paths count from the study's folder. An
unknown key is an error, and an asset whose table is left out is absent. `--set KEY=VALUE` overrides a key;
in a list, a step is an entry's name, its place from 1, or `*`, as in `prosumers.*.trade_max_kwh`.

This page is generated from the schemas by `make reference`.
"""
SIGNS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def row(key: str, field: FieldInfo) -> str:
    limits = [
        f"{sign} {getattr(m, name):,}"
        for m in field.metadata
        for name, sign in SIGNS.items()
        if hasattr(m, name)
    ]
    default = field.get_default(call_default_factory=True)
    shown = "required" if field.is_required() else "none" if default is None else f"`{json.dumps(default)}`"
    return f"| `{key}` | {shown} | {', '.join(limits)} | {field.description} |"


def tables(schema: type[Section], path: str = "") -> Iterator[str]:
    for key, field in schema.model_fields.items():
        if section := section_in(field.annotation):
            name = path + key
            header = f"[[{name}]]" if get_origin(field.annotation) is list else f"[{name}]"
            yield f"### `{header}`{'' if field.is_required() else ' (optional)'}"
            yield field.description or (section.__doc__ or "").split("\n\n")[0]
            rows = [row(*item) for item in section.model_fields.items() if not section_in(item[1].annotation)]
            yield "\n".join(["| Key | Default | Range | Meaning |", "| --- | --- | --- | --- |", *rows])
            yield from tables(section, f"{name}.")


def reference() -> str:
    parts = [INTRODUCTION.rstrip()]
    for name in PROBLEM_NAMES:
        parts += [f"## {name}", *filter(None, tables(find_problem(name).schema))]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
