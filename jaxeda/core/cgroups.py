"""The limits that Linux control groups put on this process, as in a container or a Slurm job."""

import contextlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

MEMBERSHIP = Path("/proc/self/cgroup")
ROOT = Path("/sys/fs/cgroup")


def _groups(controller: str) -> Iterator[Path]:
    """This process's groups and all their ancestors, since the limit of each one binds.

    Version 2 has one tree. Version 1 has a tree for each controller.
    """
    own = {ROOT: "/", ROOT / controller: "/"}
    with contextlib.suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers:
                own[ROOT] = path
            elif controller in controllers.split(","):
                own[ROOT / controller] = path
    for tree, path in own.items():
        group = PurePosixPath(path.lstrip("/"))
        yield from (tree / level for level in (group, *group.parents))


def memory_limits() -> Iterator[int]:
    """The limits on memory, in bytes."""
    for group in _groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):  # "max" is no limit
                yield int((group / name).read_text())


def core_limits() -> Iterator[float]:
    """The limits on processor time, in cores."""
    for group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):  # "max" and -1 are no limit
                text = " ".join((group / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0 and period > 0:
                    yield quota / period
