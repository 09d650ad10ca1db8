"""Copying one of the ready studies in runs/."""

from __future__ import annotations

from pathlib import Path

from stochec.errors import InputError
from stochec.files import replacing
from stochec.inputs.wording import suggest

_PACKAGE = Path(__file__).parents[1]


def write_example(name: str, folder: str | Path) -> Path:
    """Write a ready study with synthetic data, as `stochec example` does, and return the path of its file.

    - `name`: "community", "battery", or a problem: "model", "bidding", "sharing", "sizing", "arbitrage",
      "storage", "flexibility" or "incentives".
    - `folder`: Where to write it. It is refused if a file there would be lost.
    """
    # A wheel holds runs/ inside the package, and a checkout beside it.
    runs = next(filter(Path.is_dir, [_PACKAGE / "runs", _PACKAGE.parent / "runs"]))
    names = sorted(study.parent.name for study in runs.glob("*/study.toml"))
    if name not in names:
        raise InputError(f"The example {name!r} is not known; {suggest(str(name), names)}")
    files = {Path(folder, path.name): path.read_bytes() for path in sorted((runs / name).glob("[!.]*.*"))}
    for path, content in files.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == content):
            raise InputError(f"{path} exists already, and would be lost. Choose an empty folder.")
    for path, content in files.items():
        with replacing(path) as partial:
            partial.write_bytes(content)
    return Path(folder, "study.toml")
