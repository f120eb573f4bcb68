"""A folder of things that are slow to compute. Whatever goes wrong with it costs only time.

Entries are pickles and machine code, so only a file that nobody else can have written is read.
"""

import contextlib
import hashlib
import math
import os
import stat
import time
from pathlib import Path

import platformdirs

from jaxeda.store.files import UNFINISHED_SUFFIX, write_atomically

_DEFAULT_MEGABYTES = 1000
_MOST_ENTRIES = 2000  # each write lists them all
_SUFFIX = ".entry"
_ABANDONED_SECONDS = 3600


def most_bytes() -> float:
    """The limit on the folder's size. With 0 it is neither read nor written."""
    given = os.environ.get("JAXEDA_CACHE_MB") or _DEFAULT_MEGABYTES
    with contextlib.suppress(ValueError):
        if 0 <= float(given) < math.inf:
            return float(given) * 1e6
    raise ValueError(f"JAXEDA_CACHE_MB must be a number of megabytes, or 0 for none; got {given!r}")


def _folder() -> Path:
    """The folder, made if need be, and closed to others. An OSError if it cannot be ours."""
    home = os.environ.get("JAXEDA_CACHE_DIR") or platformdirs.user_cache_dir("jaxeda", False)
    folder = Path(os.path.expanduser(home), "programs")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.stat()
    if not _is_ours(status):
        raise PermissionError(f"{folder} belongs to another user")
    if _is_open(status, stat.S_IRWXG | stat.S_IRWXO):
        folder.chmod(0o700)
    return folder


def _is_ours(status: os.stat_result) -> bool:
    """Windows has no such owners. There the user's profile keeps the folder private."""
    return not hasattr(os, "geteuid") or status.st_uid == os.geteuid()


def _is_open(status: os.stat_result, permissions: int) -> bool:
    return hasattr(os, "geteuid") and bool(status.st_mode & permissions)


def _path(name: str) -> Path:
    return _folder() / (hashlib.sha256(name.encode()).hexdigest() + _SUFFIX)


def _checksum(name: str, content: bytes) -> bytes:
    """It also tells an entry from the sound entry of another name."""
    return hashlib.sha256(name.encode() + content).digest()


def read(name: str) -> bytes | None:
    """What was written under this name, if it is still there and whole."""
    if not most_bytes():
        return None
    try:
        path = _path(name)
        with open(path, "rb") as file:
            status = os.fstat(file.fileno())
            if not _is_ours(status) or _is_open(status, stat.S_IWGRP | stat.S_IWOTH):
                return None
            checksum, content = file.read(hashlib.sha256().digest_size), file.read()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return content if checksum == _checksum(name, content) else None


def write(name: str, content: bytes) -> None:
    """Keep `content`, in place of the entries that have gone unused for longest."""
    entry = _checksum(name, content) + content
    room = most_bytes() - len(entry)
    if room < 0:
        return
    with contextlib.suppress(OSError):
        path = _path(name)
        _shrink(path.parent, room)
        write_atomically(path, lambda file: file.write(entry), mode=0o600)


def _shrink(folder: Path, room: float) -> None:
    """Other processes may be removing the same files."""
    entries = []
    for file in os.scandir(folder):
        with contextlib.suppress(OSError):
            status = file.stat()
            is_old = status.st_mtime < time.time() - _ABANDONED_SECONDS
            if file.name.endswith(_SUFFIX):
                entries.append((status.st_mtime_ns, status.st_size, file.path))
            elif file.name.endswith(UNFINISHED_SUFFIX) and is_old:
                os.unlink(file.path)
    for count, (_, size, path) in enumerate(sorted(entries, reverse=True), start=1):
        room -= size
        if room < 0 or count >= _MOST_ENTRIES:
            with contextlib.suppress(OSError):
                os.unlink(path)
