"""The cores, memory and devices at hand, and the refusal of work that cannot fit in them."""

import contextlib
import math
import os
from typing import Any

import jax

from jaxeda.core import cgroups


def core_count() -> int:
    """The cores that this process may use."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min([visible or 1, *cgroups.core_limits()]))


def host_memory() -> int:
    """Bytes of main memory, or the limit of the container or job where that is lower."""
    return min([_installed_memory(), *cgroups.memory_limits()])


def _installed_memory() -> int:
    with contextlib.suppress(AttributeError, ValueError, OSError):  # it spares an import
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    import psutil

    return int(psutil.virtual_memory().total)


def default_devices() -> tuple[Any, ...]:
    """All local devices of the default kind, unless `jax.default_device` has chosen others."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return tuple(jax.local_devices(backend=chosen))
    return (chosen,)


def device_memory(device: Any) -> int:
    """Bytes that a device can hold."""
    return (device.memory_stats() or {}).get("bytes_limit") or host_memory()


def format_bytes(count: int) -> str:
    """A size for people to read."""
    if count >= 10**18:
        return f"1e{math.log10(count) - 9:.0f} GB"
    return f"{count / 1e9:,.1f} GB" if count >= 1e8 else f"{count / 1e6:.1f} MB"


def require_memory(what: str, needed: int, remedy: str, limit: int | None = None) -> None:
    """Raise ValueError if `needed` bytes exceed `limit`, by default the default device's memory."""
    limit = device_memory(default_devices()[0]) if limit is None else limit
    if needed > limit:
        raise ValueError(
            f"{what} needs about {format_bytes(needed)} of memory, but the limit is "
            f"{format_bytes(limit)}. {remedy}"
        )
