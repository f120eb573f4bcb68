"""Everything that differs between the versions that we run on, from JAX 0.7.2 to the newest."""

import functools
import inspect
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import filelock
import jax
import jax.experimental
import jax.extend

# `xla_cpu_copy_insertion_use_region_analysis` is tempting, since it saves copies, but with it
# JAX 0.10 lets an inner loop read a value that has already been overwritten.
_CPU_OPTIONS: dict[str, Any] = {
    # The library's fused reductions halve the speed of objectives that sum short rows.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_prefer_vector_width": 512,
}


def enable_x64(enabled: bool) -> AbstractContextManager[Any]:
    """A block in which this thread computes in float64, or in float32."""
    home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental
    return home.enable_x64(enabled)


def inner_jaxprs(equation: Any) -> Iterator[Any]:
    """The bodies, conditions and branches of one equation of a jaxpr."""
    for parameter in equation.params.values():
        for value in parameter if isinstance(parameter, tuple | list) else (parameter,):
            if isinstance(value, jax.extend.core.ClosedJaxpr):
                yield value.jaxpr
            elif isinstance(value, jax.extend.core.Jaxpr):
                yield value


def _is_known(option: str) -> bool:
    on_cpu = jax.sharding.SingleDeviceSharding(jax.local_devices(backend="cpu")[0])
    program = jax.jit(lambda x: x).lower(jax.ShapeDtypeStruct((), bool, sharding=on_cpu))
    try:
        program.compile({option: _CPU_OPTIONS[option]})
    except jax.errors.JaxRuntimeError:
        return False
    return True


@functools.cache
def cpu_options() -> dict[str, Any]:
    """Those of our compiler options for a CPU that this version of XLA knows."""
    return {option: value for option, value in _CPU_OPTIONS.items() if _is_known(option)}


def system_lock(path: Path) -> filelock.BaseFileLock:
    """A lock that the operating system holds, never a marker file that a crash leaves behind."""
    if "fallback_to_soft" in inspect.signature(filelock.BaseFileLock.__init__).parameters:
        return filelock.FileLock(path, fallback_to_soft=False)
    return filelock.FileLock(path)
