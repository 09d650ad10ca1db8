"""Choosing a run's folder, and holding it so that no two runs write into one."""

from __future__ import annotations

import errno
import fcntl
import itertools
import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from stochec.errors import InputError
from stochec.files import PARTIAL_PREFIX
from stochec.results.store import DOCUMENT, REPORT

CHECKPOINT = "checkpoint.npz"
_LOCK = ".lock"
_SIGNS_OF_USE = (DOCUMENT, CHECKPOINT, REPORT, "schedule.csv", "bids.csv", "comparison.csv")


class FolderBusy(InputError):
    """Another run holds the folder."""


@dataclass(frozen=True)
class Destination:
    """Where results go. With no `folder`, they go to a new one in `out` beside the study."""

    folder: Path | None = None
    resume: bool = False
    overwrite: bool = False
    report: bool = True

    def __post_init__(self) -> None:
        if self.resume and self.overwrite:
            raise InputError("--resume continues a run and --overwrite discards it: give one of them")

    @contextmanager
    def claim(self, study: Path, name: str) -> Iterator[Path]:
        """Create the folder and hold it. It is removed again if nothing was written."""
        with ExitStack() as stack:
            if self.folder is not None:
                folder = stack.enter_context(holding(self.folder))
            elif self.resume or self.overwrite:
                folder = stack.enter_context(holding(_latest(default_parent(study), name)))
            else:
                folder = _hold_new(default_parent(study), name, stack)
            if is_used(folder) and not (self.resume or self.overwrite):
                raise InputError(
                    f"{folder} holds another run. Continue it with --resume, replace it with --overwrite, "
                    "or choose another --out."
                )
            for leftover in [*folder.glob(f"{PARTIAL_PREFIX}*"), *[folder / CHECKPOINT] * self.overwrite]:
                leftover.unlink(missing_ok=True)
            yield folder


def is_used(folder: Path) -> bool:
    return any((folder / name).exists() for name in _SIGNS_OF_USE)


def default_parent(study: Path) -> Path:
    """`out` beside the study or, if its folder is read-only, runs/NAME/out under the working directory."""
    home = study.parent
    # The mode counts too, because os.access lets root write anywhere.
    if os.access(home, os.W_OK) and home.stat().st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH):
        return home / "out"
    return Path("runs") / home.resolve().name / "out"


def default_name(study: Path, job: str) -> str:
    return job if study.stem == "study" else f"{study.stem}-{job}"


def _numbered(parent: Path, name: str) -> Iterator[Path]:
    return (parent / (name if number == 1 else f"{name}-{number}") for number in itertools.count(1))


def _latest(parent: Path, name: str) -> Path:
    suffixes = (
        path.name.removeprefix(f"{name}-") for path in parent.glob("*") if path.name.startswith(f"{name}-")
    )
    last = max((int(suffix) for suffix in suffixes if suffix.isdecimal()), default=None)
    return parent / (name if last is None else f"{name}-{last}")


def _hold_new(parent: Path, name: str, stack: ExitStack) -> Path:
    latest = _latest(parent, name)
    candidates = itertools.dropwhile(lambda folder: folder != latest, _numbered(parent, name))
    while True:
        folder = next(candidates)
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            continue
        try:
            return stack.enter_context(holding(folder))
        except FolderBusy:
            continue


@contextmanager
def holding(folder: Path, wait: bool = False) -> Iterator[Path]:
    """Lock a folder. The system drops the lock of a process that dies, so none is ever stale."""
    try:
        created = [path for path in (folder, *folder.parents) if not path.exists()]
        descriptor = _lock(folder, wait)
    except BlockingIOError:
        raise FolderBusy(
            f"Another run is writing into {folder}. Wait for it, or choose another --out."
        ) from None
    except OSError as error:
        reason = "a file is in the way" if error.errno in (errno.EEXIST, errno.ENOTDIR) else error.strerror
        raise InputError(f"Can't write into {folder}: {reason}") from error
    try:
        yield folder
    finally:
        with suppress(OSError):
            (folder / _LOCK).unlink()
        os.close(descriptor)
        for path in created:
            try:
                path.rmdir()
            except OSError:
                break


def _open_lock(folder: Path, retries: int = 100) -> int:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return os.open(folder / _LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    except (FileNotFoundError, FileExistsError):
        if not retries:
            raise
    # The last holder may just have removed the folder or its parents, which it left empty.
    return _open_lock(folder, retries - 1)


def _lock(folder: Path, wait: bool) -> int:
    while True:
        descriptor = _open_lock(folder)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            except OSError as error:
                # Some cluster file systems are mounted without locks.
                if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                    raise
            # The last holder may have removed the file between our opening and locking it.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), (folder / _LOCK).stat()):
                    os.write(descriptor, b"\n")  # A full disk shows now, not after solving.
                    return descriptor
        except OSError:
            os.close(descriptor)
            raise
        os.close(descriptor)
