"""The log of a run in its checkpoint folder, to which each call is added as it ends.

It is a journal. A record holds a count of calls, their numbers, their points, and any texts.
"""

import json
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxeda.core.machine import host_memory
from jaxeda.engine.calls.log import COUNTED, SECONDS, VALUE, CallLog, Calls, Rows
from jaxeda.store.journal import Journal

_KIND = "jaxeda-log"
_COUNT, _PLAIN = struct.Struct("<Q"), struct.Struct("<Q5d")
_DEAR_SECONDS = 1.0  # a call this long is worth a wait for the disk
_SHARE_OF_MEMORY = 16


def log_path(folder: Path, name: str, seed: int | str) -> Path:
    """`name` is that of a study's job."""
    return folder / "logs" / f"{name}{'-' * bool(name)}seed-{seed}.log"


def log_paths(folder: Path, name: str) -> list[Path]:
    """Those of all seeds."""
    start = log_path(folder, name, "").stem
    found = sorted((folder / "logs").glob("*.log"))
    return [p for p in found if p.stem.startswith(start) and p.stem[len(start) :].isdigit()]


class LogFile:
    """A reader sees all calls that had ended when it came."""

    def __init__(self, path: Path) -> None:
        self._journal = Journal(path, _KIND)
        self.shape, self._records = self._journal.read()

    def __iter__(self) -> Iterator[Rows]:
        """It can be read once."""
        for record in self._records:
            assert self.shape is not None
            (count,) = _COUNT.unpack_from(record)
            width, dim = VALUE + 1 + len(self.shape["readings"]), self.shape["dim"]
            numbers = np.frombuffer(record, "<f8", count * width, _COUNT.size)
            start = _COUNT.size + numbers.nbytes
            points = np.frombuffer(record, _point_type(self.shape), count * dim, start)
            texts = record[start + points.nbytes :]
            yield Rows(
                numbers.reshape(count, width),
                points.reshape(count, dim),
                json.loads(texts) if texts else None,
            )

    def fits(self, log: CallLog) -> bool:
        """Whether there is a file, and it has the columns of this log."""
        return self.shape == _shape_of(log)

    def open(self, log: CallLog) -> None:
        """Prepare to write. A file that `fits` must have been read, and any other is replaced."""
        self._journal.open(_shape_of(log), afresh=not self.fits(log))
        self.shape = _shape_of(log)

    def append(self, rows: Rows) -> None:
        """Add calls."""
        numbers = rows.numbers.astype("<f8", copy=False).tobytes()
        points = rows.points.astype(_point_type(self.shape), copy=False).tobytes()
        texts = json.dumps(rows.texts).encode() if rows.texts else b""
        record = b"".join([_COUNT.pack(len(rows.numbers)), numbers, points, texts])
        self._journal.append(record, sync=rows.numbers[0, SECONDS] >= _DEAR_SECONDS)

    def append_plain(self, numbers: tuple[float, ...], point: np.ndarray) -> None:
        """Add one call that has no readings and no text, which is quicker."""
        record = _PLAIN.pack(1, *numbers) + point.astype(_point_type(self.shape)).tobytes()
        self._journal.append(record, sync=numbers[SECONDS] >= _DEAR_SECONDS)

    def close(self) -> None:
        """End the writing."""
        self._journal.close()


def _shape_of(log: CallLog) -> dict[str, Any]:
    points = log.nothing.points
    return {"readings": list(log.readings), "dim": points.shape[1], "bits": points.itemsize == 1}


def _point_type(shape: Any) -> str:
    return "u1" if shape["bits"] else "<f8"


def calls_in(path: Path, runs: int) -> Calls | None:
    """The log in a file, if there is one. The logs of so many runs must fit in memory together."""
    file = LogFile(path)
    if (shape := file.shape) is None:
        return None
    room = host_memory() // (_SHARE_OF_MEMORY * runs)
    log = CallLog(shape["readings"], shape["dim"], shape["bits"], room)
    for rows in file:
        log.add(rows)
    return log.calls()


def first_value(path: Path) -> tuple[np.ndarray, float] | None:
    """The first point in a file that has a value, and that value."""
    for numbers, points, _ in LogFile(path):
        for place in np.flatnonzero((numbers[:, COUNTED] > 0) & ~np.isnan(numbers[:, VALUE])):
            point = points[place]
            return point.astype(np.int32 if point.itemsize == 1 else float), numbers[place, VALUE]
    return None
