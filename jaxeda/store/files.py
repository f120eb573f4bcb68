"""Files of plain arrays with a versioned description, written atomically.

A file is a NumPy `.npz` archive. Its entry `description` holds JSON with the keys `format` and
`version`. Nothing is pickled, and the archive's checksums reveal damage.
"""

import contextlib
import json
import os
import time
import uuid
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

CHECKPOINT = "jaxeda-checkpoint"
VERSIONS = {
    "jaxeda-result": 5,
    CHECKPOINT: 9,
    "jaxeda-study": 3,
    "jaxeda-optimizer": 6,
    "jaxeda-log": 1,
}
UNFINISHED_SUFFIX = ".unfinished"
_LONGEST_INDENTED = 20_000
_HELD_SECONDS, _RETRY_SECONDS = 10, 0.02
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError, OSError)


def _patiently(change: Callable[[], None]) -> None:
    """Windows refuses to replace or remove a file while another process reads it."""
    give_up = time.monotonic() + _HELD_SECONDS
    while time.monotonic() < give_up:
        with contextlib.suppress(PermissionError):
            return change()
        time.sleep(_RETRY_SECONDS)
    change()


def remove(path: Path) -> None:
    """Remove a file if it is there, once no reader holds it."""
    _patiently(lambda: path.unlink(missing_ok=True))


def write_atomically(path: Path, write: Callable[[IO[bytes]], object], mode: int = 0o666) -> None:
    """Write a file so that a crash or a full disk leaves either the old one or the new one."""
    temporary = path.with_name(f".{uuid.uuid4().hex}{UNFINISHED_SUFFIX}")
    try:
        with open(temporary, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        _patiently(lambda: os.replace(temporary, path))
    except OSError as error:
        message = f"could not write {path}: {error.strerror}. What was saved before is intact"
        raise OSError(error.errno, message) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def remove_unfinished(folder: Path) -> None:
    """Remove what a killed process was writing. The caller must hold the folder's lock."""
    for leftover in folder.glob(f".*{UNFINISHED_SUFFIX}"):
        leftover.unlink()


def stamped(kind: str, description: dict[str, Any]) -> bytes:
    """JSON with the format and the version. Only a short text is indented, which is slow."""
    whole = {"format": kind, "version": VERSIONS[kind], **description}
    text = json.dumps(whole)
    return (json.dumps(whole, indent=1) if len(text) <= _LONGEST_INDENTED else text).encode()


def unstamped(path: Path, kind: str, description: Any) -> dict[str, Any]:
    """A description that was read, once its format and its version have been checked."""
    if not isinstance(description, dict) or description.pop("format", None) != kind:
        raise ValueError(f"{path} is not a {kind} file")
    version = description.pop("version", None)
    if not isinstance(version, int | float) or version < 1:
        raise ValueError(f"{path} is damaged: its format version is {version!r}")
    if version not in range(1, VERSIONS[kind] + 1):
        raise ValueError(
            f"{path} has format version {version}, but this jaxeda reads up to version "
            f"{VERSIONS[kind]}. Upgrade jaxeda"
        )
    return description


def write_json(path: Path, kind: str, description: dict[str, Any]) -> None:
    """Write a description alone."""
    write_atomically(path, lambda file: file.write(stamped(kind, description)))


def read_json(path: Path, kind: str) -> dict[str, Any]:
    """Read what `write_json` wrote."""
    try:
        description = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    return unstamped(path, kind, description)


def version_of(path: Path) -> Any:
    """That of a sound file that `write_json` wrote."""
    return json.loads(path.read_bytes())["version"]


def write_arrays(
    path: Path,
    kind: str,
    description: dict[str, Any],
    arrays: dict[str, Any],
    compressed: bool = False,
) -> None:
    """Write named arrays with their description."""
    text = np.frombuffer(stamped(kind, description), np.uint8)
    save = np.savez_compressed if compressed else np.savez
    write_atomically(path, lambda file: save(file, description=text, **arrays))


def read_arrays(
    path: Path, kind: str, only: str | tuple[str, ...] = "", with_version: bool = False
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Read what `write_arrays` wrote, or `only` the arrays whose names begin so."""
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                if not only and (entry := archive.zip.testzip()):  # type: ignore[union-attr]
                    raise ValueError(f"wrong checksum in {entry}")
                description = json.loads(archive["description"].tobytes())
                names = [name for name in archive if name != "description"]
                arrays = {name: archive[name] for name in names if name.startswith(only)}
        except _DAMAGE as error:
            raise ValueError(f"{path} is damaged, or is not a {kind} file ({error})") from None
    version = (
        {"version": description.get("version")}
        if with_version and isinstance(description, dict)
        else {}
    )
    return unstamped(path, kind, description) | version, arrays


def under(prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays whose names have this prefix, without it."""
    return {name[len(prefix) :]: a for name, a in arrays.items() if name.startswith(prefix)}


def prefixed(prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays with a prefix on their names."""
    return {prefix + name: array for name, array in arrays.items()}
