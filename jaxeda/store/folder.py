"""Taking sole charge of a folder that belongs to one study."""

import contextlib
import errno
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from jaxeda.core.compat import system_lock
from jaxeda.store import files

_LOCK = ".lock"
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


def first_difference(saved: Any, wanted: Any, where: str = "") -> str | None:
    """Name the first setting in which two descriptions differ.

    A key that only `wanted` has is a setting newer than the folder, and is no difference.
    """
    if isinstance(saved, dict) and isinstance(wanted, dict):
        pairs = [(saved[key], wanted.get(key), f"{where}.{key}".lstrip(".")) for key in saved]
    elif isinstance(saved, list) and isinstance(wanted, list) and len(saved) == len(wanted):
        pairs = [
            (a, b, f"{where}[{i}]") for i, (a, b) in enumerate(zip(saved, wanted, strict=True))
        ]
    else:
        # Probed values of the objective may differ by rounding between devices and versions.
        probed = "objective.values" in where and all(isinstance(v, float) for v in (saved, wanted))
        same = math.isclose(saved, wanted, rel_tol=1e-9) if probed else saved == wanted
        return None if same else f"{where} is {saved!r:.200} there and {wanted!r:.200} here"
    return next(filter(None, (first_difference(*pair) for pair in pairs)), None)


def _require_ours(manifest: Path, kind: str, identity: dict[str, Any]) -> None:
    folder = manifest.parent
    if manifest.exists():
        saved = files.read_json(manifest, kind).get("identity")
        if difference := first_difference(saved, identity):
            raise ValueError(
                f"{folder} holds a different study: {difference}. Choose another folder"
            )
    elif folder.exists():
        if not folder.is_dir():
            raise ValueError(f"{folder} is a file, but checkpoints need a folder")
        if any(not entry.name.startswith(".") for entry in folder.iterdir()):
            raise ValueError(
                f"{folder} holds other files and no {manifest.name}. Choose a new or empty folder"
            )


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The operating system drops the lock when the process dies, so a crash leaves none behind."""
    lock = system_lock(folder / _LOCK)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(
            f"{folder} is in use by another run. Wait for it to end, or choose another folder"
        ) from None
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
        warnings.warn(
            "the file system of the checkpoint folder has no locks. The work is saved as usual, "
            "but nothing stops a second run from using the folder at the same time",
            stacklevel=1,
        )
    try:
        yield
    finally:
        lock.release()


@contextlib.contextmanager
def claim(manifest: Path, kind: str, identity: dict[str, Any], **notes: Any) -> Iterator[None]:
    """Lock the folder of `manifest`, which must be new, empty or made for the same `identity`."""
    folder = manifest.parent
    _require_ours(manifest, kind, identity)
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder):
        _require_ours(manifest, kind, identity)  # another process may have come first
        for leftover in folder.glob(f".*{files.UNFINISHED_SUFFIX}"):
            leftover.unlink()
        if not manifest.exists():
            files.write_json(manifest, kind, {"identity": identity, **notes})
        yield
