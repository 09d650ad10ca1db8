"""What every format is given, and what it gives back."""

from __future__ import annotations

import datetime as dt
import json
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stochec.errors import InputError
from stochec.inputs.dialect import split_text
from stochec.inputs.periods import Periods
from stochec.inputs.tables import Table


class NoSeriesError(InputError):
    """The file is not a time series that a history can use. In a folder or a zip, it is passed over."""


@dataclass
class Download:
    """One text file, or one sheet. `zone` is the user's, for times that the file doesn't place."""

    name: str
    text: str
    zone: dt.tzinfo | None
    notes: list[str]

    @property
    def head(self) -> str:
        """The start of the text in lower case, by which formats are recognised."""
        return self.text[:8_000].lstrip().lower()

    def table(self, expect: Collection[str]) -> Table:
        return Table(Path(self.name), split_text(self.name, self.text, expect), expect)

    def json(self) -> Any:
        try:
            return json.loads(self.text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{self.name} is not valid JSON: {error}") from error


@dataclass
class Series:
    """One quantity in a file. Only the chosen ones are loaded, so a fault elsewhere does no harm."""

    label: str
    load: Callable[[], Periods]
    column: str | None = None
    """The history column that it belongs in, if the file shows that."""
    area: str | None = None
    is_share: bool = False
    """Whether it is already divided by capacity."""
    revision: tuple[object, int] | None = None
    """What it is a version of, and which version."""
    file: str = ""
