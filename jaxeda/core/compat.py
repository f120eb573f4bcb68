"""Everything that differs between the versions that we run on, from JAX 0.7.2 to the newest."""

import contextlib
import enum
import functools
import inspect
import os
import sys
import weakref
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import filelock
import jax
import jax.experimental
import jax.extend
import numpy as np


class Effort(enum.Enum):
    """How hard XLA tries to make a CPU's code fast. Each rounds in its own way."""

    LEAST = enum.auto()
    MODERATE = enum.auto()
    FULL = enum.auto()


# `xla_cpu_copy_insertion_use_region_analysis` is tempting, since it saves copies, but with it
# JAX 0.10 lets an inner loop read a value that has already been overwritten.
_ALWAYS: dict[str, Any] = {
    # The library's fused reductions halve the speed of objectives that sum short rows.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_prefer_vector_width": 512,
}
_QUICKLY = _ALWAYS | {
    # The older emitter takes half the time. From JAX 0.11 on it is gone.
    "xla_cpu_use_fusion_emitters": False,
    "xla_llvm_disable_expensive_passes": True,
    # These passes split kernels, which pays only with large arrays and long loops.
    "xla_disable_hlo_passes": (
        "tree_reduction_rewriter,cpu-parallel-task-assigner,while-loop-invariant-code-motion"
    ),
}
_CPU_OPTIONS = {
    Effort.LEAST: _QUICKLY | {"xla_backend_optimization_level": 0},
    Effort.MODERATE: _QUICKLY | {"xla_backend_optimization_level": 1},
    Effort.FULL: _ALWAYS,
}


def _x64(enabled: bool) -> AbstractContextManager[Any]:
    home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental
    return home.enable_x64(enabled)


def enable_x64(enabled: bool) -> AbstractContextManager[Any]:
    """A block in which this thread computes in float64, or in float32."""
    config: Any = jax.config
    if jax.__version_info__ >= (0, 8) and enabled != config.jax_enable_x64:
        _mend_conversions()
    return _x64(enabled)


@functools.cache
def _mend_conversions() -> None:
    """Make JAX remember its conversion of a NumPy array for each precision apart.

    JAX 0.10 to 0.12 reuse a conversion in the other precision. A jitted function over NumPy data
    then fails in a run if it was called before, and fails after the run if it was not. There is no
    public way to mend that, so the private one is taken, but only where a probe shows the fault,
    and once a second precision is in use. JAX's own cache cannot be put back afterwards.
    """
    try:
        from jax._src.dtypes import canonicalize_value, canonicalize_value_handlers
    except ImportError:
        return
    probe = np.zeros(1)
    with _x64(True):
        wide = canonicalize_value(probe)
    with _x64(False):
        if canonicalize_value(probe) is not wide:
            return
    originals: Any = weakref.WeakValueDictionary()
    conversions: Any = weakref.WeakValueDictionary()

    def convert(array: np.ndarray) -> Any:
        dtype = jax.dtypes.canonicalize_dtype(array.dtype)
        key = id(array), dtype
        converted = conversions.get(key)
        if converted is None or originals.get(key) is not array:
            converted = conversions[key] = type(wide)(np.asarray(array, dtype))
            originals[key] = array
        return converted

    canonicalize_value_handlers[np.ndarray] = convert


def without_constants(closed: jax.extend.core.ClosedJaxpr) -> jax.extend.core.Jaxpr:
    """A jaxpr that holds no values, and takes the constants as its first inputs."""
    jaxpr = closed.jaxpr
    return jaxpr.replace(constvars=[], invars=[*jaxpr.constvars, *jaxpr.invars])


def is_tracing() -> bool:
    """Whether this thread is inside a transformation, such as `jit` or `vmap`."""
    home: Any = jax.extend.core if hasattr(jax.extend.core, "find_top_trace") else jax.core
    return type(home.find_top_trace(())).__name__ != "EvalTrace"


def single_device_sharding(device: Any) -> jax.sharding.Sharding:
    """The sharding of arrays that lie whole on one device."""
    make = getattr(jax.sharding, "make_single_device_sharding", None)
    return (make or jax.sharding.SingleDeviceSharding)(device)


def inner_jaxprs(equation: Any) -> Iterator[Any]:
    """The bodies, conditions and branches of one equation of a jaxpr."""
    for parameter in equation.params.values():
        for value in parameter if isinstance(parameter, tuple | list) else (parameter,):
            if isinstance(value, jax.extend.core.ClosedJaxpr):
                yield value.jaxpr
            elif isinstance(value, jax.extend.core.Jaxpr):
                yield value


@functools.cache
def _is_known(option: str, value: Any) -> bool:
    on_cpu = single_device_sharding(jax.local_devices(backend="cpu")[0])
    program = jax.jit(lambda x: x).lower(jax.ShapeDtypeStruct((), bool, sharding=on_cpu))
    try:
        program.compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def cpu_options(effort: Effort) -> dict[str, Any]:
    """Our compiler options for a CPU, apart from those that the user has set in XLA_FLAGS."""
    flags = os.environ.get("XLA_FLAGS", "")
    return {option: value for option, value in _CPU_OPTIONS[effort].items() if option not in flags}


def compile_with(lowered: Any, options: dict[str, Any]) -> Any:
    """Compile with those of the options that this version of XLA knows."""
    return lowered.compile({name: v for name, v in options.items() if _is_known(name, v)})


@functools.cache
def load_lapack() -> None:
    """JAX finds LAPACK only when it lowers a call of it. A saved program would crash without."""
    matrix = jax.ShapeDtypeStruct((1, 1), np.float32)
    jax.jit(jax.lax.linalg.cholesky).trace(matrix).lower(lowering_platforms=("cpu",))


@contextlib.contextmanager
def quick_tracing() -> Iterator[None]:
    """A block in which this thread lowers programs without a traceback for each operation.

    JAX makes that setting public only for the whole process.
    """
    setting = getattr(sys.modules.get("jax._src.config"), "traceback_in_locations_limit", None)
    with setting(0) if setting is not None else contextlib.nullcontext():
        yield


def has_started_jax() -> bool:
    """Whether JAX has made its devices, which has no public test."""
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def system_lock(path: Path) -> filelock.BaseFileLock:
    """A lock that the operating system holds, never a marker file that a crash leaves behind."""
    if "fallback_to_soft" in inspect.signature(filelock.BaseFileLock.__init__).parameters:
        return filelock.FileLock(path, fallback_to_soft=False)
    return filelock.FileLock(path)
