"""A file that grows by whole records, and can be read while it does.

Its first record is JSON with the keys `format` and `version`. Each record follows three unsigned
32-bit numbers, with the low byte first: its length, the checksum of that, and its own checksum.
"""

import contextlib
import json
import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxeda.store import files

_LENGTH, _HEAD = struct.Struct("<I"), struct.Struct("<III")


def _framed(record: bytes) -> bytes:
    length = len(record)
    return _HEAD.pack(length, zlib.crc32(_LENGTH.pack(length)), zlib.crc32(record)) + record


class Journal:
    """Reading stops before a last record that a kill has cut short, and writing replaces that."""

    def __init__(self, path: Path, kind: str) -> None:
        self.path, self._kind = path, kind
        self._whole_bytes = 0
        self._file: Any = None

    def read(self) -> tuple[dict[str, Any] | None, Iterator[bytes]]:
        """The description, or None if there is no file, and the records."""
        records = self._records()
        if (first := next(records, None)) is None:
            return None, records
        return files.unstamped(self.path, self._kind, json.loads(first)), records

    def _records(self) -> Iterator[bytes]:
        with contextlib.suppress(FileNotFoundError), open(self.path, "rb") as file:
            while len(head := file.read(_HEAD.size)) == _HEAD.size:
                length, of_length, of_record = _HEAD.unpack(head)
                has_length = zlib.crc32(head[: _LENGTH.size]) == of_length
                record = file.read(length if has_length else 0)
                if has_length and len(record) < length:
                    return
                if has_length and zlib.crc32(record) == of_record:
                    self._whole_bytes = file.tell()
                    yield record
                elif head.strip(b"\0") or file.read().strip(b"\0"):  # a power cut leaves zeros
                    raise ValueError(
                        f"{self.path} is damaged at byte {self._whole_bytes}. Remove it to go on "
                        "without those records"
                    )

    def open(self, description: dict[str, Any], afresh: bool) -> None:
        """Prepare to write: `afresh`, or after all records, which must have been read."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._file = open(self.path, "wb" if afresh else "r+b", buffering=0)  # noqa: SIM115
        if afresh:
            self.append(files.stamped(self._kind, description), sync=False)
        elif self._file.seek(0, os.SEEK_END) > self._whole_bytes:
            self._file.truncate(self._file.seek(self._whole_bytes))

    def append(self, record: bytes, sync: bool) -> None:
        """It survives a kill at once and, with `sync`, a power cut."""
        rest = _framed(record)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
            if sync:
                os.fsync(self._file.fileno())
        except OSError as error:
            message = (
                f"could not write {self.path}: {error.strerror}. What was saved before is intact"
            )
            raise OSError(error.errno, message) from error

    def close(self) -> None:
        """End the writing."""
        if self._file:
            self._file.close()
