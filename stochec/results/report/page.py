"""Writing the page."""

from __future__ import annotations

from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from stochec.files import write_text
from stochec.results.store import REPORT, as_json


def write_report(folder: Path, document: dict[str, Any], tables: dict[str, pd.DataFrame]) -> Path:
    body = "".join(table.head(20).to_html() for table in tables.values())
    write_text(
        folder / REPORT, f"<!doctype html><meta charset=utf-8><pre>{escape(as_json(document))}</pre>{body}"
    )
    return folder / REPORT
