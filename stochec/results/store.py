"""Writing and reading a folder of results: a result.json that names its `kind`, and CSV tables beside it."""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochec.errors import InputError
from stochec.files import is_own, replacing_all, write_text
from stochec.inputs.tables import read_written_table, write_table
from stochec.results.ownership import CHECKPOINT, DOCUMENT, REPORT, looks_like_result, require_free
from stochec.results.result import FORMAT, Result, from_document


def as_json(document: Mapping[str, Any]) -> str:
    return json.dumps(_plain(document), indent=2, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def write_folder(
    folder: Path,
    document: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    inputs: Collection[Path] = (),
    texts: Mapping[str, str] | None = None,
) -> None:
    """Write everything before replacing anything, so that a full disk leaves earlier results whole.

    Files of earlier results that these don't replace are removed, unless they are among the `inputs`.
    """
    require_free(folder, tables, report=False, inputs=inputs)
    read = {path.resolve() for path in inputs}
    earlier = [folder / Path(f"{name}.csv").name for name in _table_names(folder) if name not in tables]
    if document.get("kind") != "run":
        earlier.append(folder / CHECKPOINT)
    # Judged now, while the earlier result.json still vouches for them.
    stale = [path for path in [folder / REPORT, *earlier] if is_own(path, looks_like_result)]
    # result.json moves into place last, and then vouches for its tables.
    paths = [folder / DOCUMENT, *(folder / f"{name}.csv" for name in tables)]
    texts = texts or {}
    with replacing_all([*paths, *(folder / name for name in texts)], looks_like_result) as (
        summary,
        *partials,
    ):
        catalogue = {name: {"text_columns": text_columns(table)} for name, table in tables.items()}
        write_text(summary, as_json({"format": FORMAT, **document, "tables": catalogue}))
        for table, partial in zip(tables.values(), partials, strict=False):
            write_table(table, partial)
        for text, partial in zip(texts.values(), partials[len(tables) :], strict=True):
            partial.write_text(text, encoding="utf-8")
    for path in stale:
        if path.resolve() not in read:
            path.unlink(missing_ok=True)


def text_columns(table: pd.DataFrame) -> list[str]:
    return [column for column, dtype in table.dtypes.items() if dtype.kind in "OSUT"]


def _table_names(folder: Path) -> list[str]:
    try:
        return list(read_document(folder).get("tables", []))
    except InputError:
        return []


def read_document(folder: Path) -> dict[str, Any]:
    path = folder / DOCUMENT
    try:
        document = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} is not a folder of results: it has no {DOCUMENT}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Can't read {path}: {error}") from error
    if not isinstance(document, dict) or "format" not in document or "kind" not in document:
        raise InputError(f"{path} was not written by stochec: it lacks `format` or `kind`")
    if document["format"] != FORMAT:
        raise InputError(f"{path} has format {document['format']}, which needs a newer stochec")
    return document


def read_tables(folder: Path, document: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    catalogue = document.get("tables", {}).items()
    return {
        name: read_written_table(folder / f"{name}.csv", entry["text_columns"]) for name, entry in catalogue
    }


def read_result(folder: str | Path, *, tables: bool = True) -> Result:
    """Open the folder of a finished solve.

    - `folder`: The folder that holds the run's result.json.
    - `tables`: Whether to read its CSV files too.

    Raises `InputError` if the folder holds no run, or a damaged one.
    """
    folder = Path(folder)
    document = read_document(folder)
    if document["kind"] != "run":
        hint = "; its runs are in its subfolders" * (document["kind"] in ("comparison", "sweep", "batch"))
        raise InputError(f"{folder} holds a {document['kind']}, not one run{hint}")
    try:
        return from_document(document, read_tables(folder, document) if tables else {}, folder)
    except KeyError as error:
        raise InputError(f"{folder / DOCUMENT} is damaged: it lacks {error}") from None
