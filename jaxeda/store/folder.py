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

Difference = Callable[[Any, dict[str, Any]], str | None]  # of a saved and a wanted identity

_LOCK = ".lock"
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


def _require_ours(manifest: Path, kind: str, identity: dict[str, Any], compare: Difference) -> Any:
    """The saved identity, if there is one."""
    folder = manifest.parent
    if manifest.exists():
        saved = files.read_json(manifest, kind).get("identity")
        if difference := compare(saved, identity):
            raise ValueError(
                f"{folder} holds a different study: {difference}. Choose another folder"
            )
        return saved
    if folder.exists():
        if not folder.is_dir():
            raise ValueError(f"{folder} is a file, but checkpoints need a folder")
        if any(not entry.name.startswith(".") for entry in folder.iterdir()):
            raise ValueError(
                f"{folder} holds other files and no {manifest.name}. Choose a new or empty folder"
            )
    return None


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
    _require_ours(manifest, kind, identity, compare)
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder):
        saved = _require_ours(manifest, kind, identity, compare)  # another may have come first
        approve()
        for leftover in folder.glob(f".*{files.UNFINISHED_SUFFIX}"):
            leftover.unlink()
        if saved != identity:
            files.write_json(manifest, kind, {"identity": identity, **notes})
        yield
