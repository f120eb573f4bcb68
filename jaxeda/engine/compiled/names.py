"""Names under which a program may be found again by another process, without tracing it."""

import contextlib
import dataclasses
import functools
import hashlib
import os
import platform
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np

# The settings of JAX that can change what a traced function computes, or how it is compiled.
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_random_seed_offset",
    "jax_disable_most_optimizations",
    "jax_exec_time_optimization_effort",
    "jax_memory_fitting_effort",
    "jax_memory_fitting_level",
    "jax_optimization_level",
    "jax_use_shardy_partitioner",
)
_CPU_TRAITS = ("model name", "flags", "Features", "CPU part", "isa")


def _digest_of_source() -> str | None:
    """None if the package is not in plain files, as in a frozen application."""
    try:
        files = sorted(Path(__file__).parents[2].rglob("*.py"))
        source = b"\0".join(file.read_bytes() for file in files)
    except OSError:
        return None
    return hashlib.sha256(source).hexdigest() if source else None


# It is read at once, since an upgrade may replace the files under a running process.
_SOURCE = _digest_of_source()


def settings() -> tuple[Any, ...]:
    """The present values of those of JAX's settings on which a program depends."""
    return tuple(getattr(jax.config, name, None) for name in _SETTINGS)


@functools.cache
def _processor() -> str:
    """Where its instruction sets are not listed, the machine's name stands for them."""
    with contextlib.suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
        if traits := [line for line in first.splitlines() if line.startswith(_CPU_TRAITS)]:
            return str(traits)
    return f"{platform.machine()} {platform.node()}"


def surroundings(devices: Sequence[Any]) -> str:
    """The versions, settings and hardware for which a program is compiled."""
    versions = (
        platform.python_version(),
        jax.__version__,
        jaxlib.version.__version__,
        np.__version__,
    )
    hardware = [(d.platform, d.id, d.device_kind, d.client.platform_version) for d in devices]
    flags = os.environ.get("XLA_FLAGS"), os.environ.get("LIBTPU_INIT_ARGS")
    return repr((_SOURCE, versions, settings(), flags, hardware, _processor(), os.cpu_count()))


class _ForeignError(Exception):
    """The value holds code or data that our source does not determine."""


def portable_name(value: Any) -> str | None:
    """A text that determines plain data and jaxeda's own functions, classes and pytrees."""
    try:
        return _SOURCE and _text(value)
    except _ForeignError:
        return None


def _text(value: Any) -> str:
    kind = type(value)
    if value is None or kind in (bool, int, float, str) or isinstance(value, np.dtype):
        return repr(value)
    if kind in (tuple, list):
        return f"({', '.join(map(_text, value))})"
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _text((value.node_data(), value.children()))
    if isinstance(value, tuple):
        return _text((kind, *value))
    if dataclasses.is_dataclass(kind):
        return _text((kind, *(getattr(value, field.name) for field in dataclasses.fields(value))))
    if any(value is container for container in (tuple, list, dict, type(None))):
        return str(value.__name__)
    module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", "<")
    if str(module).startswith("jaxeda.") and "<" not in name and not hasattr(value, "__self__"):
        return f"{module}.{name}"
    raise _ForeignError
