"""The answers of independent solves, kept as each ends, so that a killed job doesn't repeat them."""

from __future__ import annotations

import hashlib
import os
import struct
import uuid
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from stochec.errors import InputError
from stochec.solvers.backends.answer import Answer
from stochec.solvers.journal import Journal

if TYPE_CHECKING:
    from stochec.solvers.backends.matrix import Matrix

# Before each answer's numbers: the program's digest, their length in bytes, and their checksum.
_HEAD = struct.Struct("<32sQI")
_FLOAT = np.dtype("<f8")


class FolderJournal(Journal):
    """Each process appends to a file of its own and reads all, so a job resumes on any number of ranks.

    An answer is found by its program's numbers, and so can't be mistaken for another's.
    """

    def __init__(self, folder: Path) -> None:
        self._own = folder / f"{uuid.uuid4().hex}.answers"
        self._places: dict[bytes, tuple[Path, int, int, int]] = {}
        for path in folder.glob("*.answers"):
            with path.open("rb") as file:
                end = path.stat().st_size
                while len(head := file.read(_HEAD.size)) == _HEAD.size:
                    digest, length, checksum = _HEAD.unpack(head)
                    if file.tell() + length > end:  # A kill cut it short.
                        break
                    self._places[digest] = path, file.tell(), length, checksum
                    file.seek(length, os.SEEK_CUR)

    def recall(self, matrix: Matrix, solve: Callable[[], Answer]) -> Answer:
        if (digest := _digest(matrix)) in self._places:
            path, offset, length, checksum = self._places[digest]
            numbers = np.fromfile(path, _FLOAT, length // _FLOAT.itemsize, offset=offset)
            if zlib.crc32(numbers.tobytes()) == checksum:
                return Answer("optimal", numbers[2:], float(numbers[0]), float(numbers[1]))
        answer = solve()
        if answer.status == "optimal" and answer.values is not None:
            content = np.append([answer.objective, answer.bound], answer.values).astype(_FLOAT).tobytes()
            try:
                self._own.parent.mkdir(exist_ok=True)
                with self._own.open("ab") as file:
                    file.write(_HEAD.pack(digest, len(content), zlib.crc32(content)) + content)
            except OSError as error:
                raise InputError(f"Can't write into {self._own.parent}: {error.strerror}") from error
        return answer


def _digest(matrix: Matrix) -> bytes:
    rows, digest = matrix.rows, hashlib.sha256(repr(matrix.rows.shape).encode())
    for numbers in (vars(matrix) | {"rows": rows.data, "starts": rows.indptr, "at": rows.indices}).values():
        digest.update(np.asarray(numbers).tobytes())
    return digest.digest()
