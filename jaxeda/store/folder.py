"""Taking sole charge of a folder that belongs to one study."""

import contextlib
import errno
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import filelock

from jaxeda.core.compat import system_lock
from jaxeda.store import files

Difference = Callable[[Any], str | None]  # how a saved identity differs from the wanted one

_LOCK = ".lock"
_WAIT_SECONDS = 0.5  # `is_in_use` holds the lock for a moment
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


def _require_ours(manifest: Path, kind: str, compare: Difference) -> Any:
    """The saved identity, if there is one."""
    folder = manifest.parent
    if manifest.exists():
        saved = files.read_json(manifest, kind).get("identity")
        if difference := compare(saved):
            raise ValueError(
                f"{folder} holds a different study: {difference}. Choose another folder"
            )
        return saved
    require_unused(manifest)
    return None


def require_unused(manifest: Path) -> None:
    """Refuse a folder that lacks this manifest and is neither new nor empty."""
    folder = manifest.parent
    if manifest.exists() or not folder.exists():
        return
    if not folder.is_dir():
        raise ValueError(f"{folder} is a file, but checkpoints need a folder")
    if any(not entry.name.startswith(".") for entry in folder.iterdir()):
        raise ValueError(
            f"{folder} holds other files and no {manifest.name}. Choose a new or empty folder"
        )


def is_in_use(folder: Path) -> bool:
    """Whether a process holds the folder's lock. It is False if that cannot be found out."""
    if not (folder / _LOCK).exists():
        return False
    try:
        with system_lock(folder / _LOCK).acquire(blocking=False):
            return False
    except filelock.Timeout:
        return True
    except (OSError, NotImplementedError):
        return False


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make and lock the folder. The lock ends with its process, so a crash leaves none behind."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = system_lock(folder / _LOCK)
    try:
        lock.acquire(timeout=_WAIT_SECONDS)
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
def claim(
    manifest: Path,
    kind: str,
    identity: dict[str, Any],
    compare: Difference,
    approve: Callable[[], None] = lambda: None,
    **notes: Any,
) -> Iterator[None]:
    """Lock the folder of `manifest`, which must be new, empty or made for such an `identity`.

    `approve` may still refuse the locked folder. After that, the manifest holds `identity`.
    """
    folder = manifest.parent
    _require_ours(manifest, kind, compare)
    with locked(folder):
        saved = _require_ours(manifest, kind, compare)  # another may have come first
        approve()
        files.remove_unfinished(folder)
        if saved != identity:
            files.write_json(manifest, kind, {"identity": identity, **notes})
        yield
