"""How runs are grouped into chunks and spread over cores and devices."""

import dataclasses
import math
import os
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxeda.core.compat import inner_jaxprs
from jaxeda.core.memory import device_memory, require_memory
from jaxeda.core.problem import objective_of
from jaxeda.engine import loop
from jaxeda.engine.job import Job

_CPU_BLOCK = 1024
_CACHE_BYTES = 2**21
_MANY_RUNS = 16
# The results of these operations are stored; element-wise ones are fused away.
_STORED = ("dot_general", "while", "scan", "cond", "sort", "scatter", "cum", "reduce", "cholesky")


@dataclasses.dataclass(frozen=True)
class Layout:
    """The shape of a chunk.

    Attributes:
        lanes: The runs of one chunk on one device.
        batched: Whether the lanes run under `vmap`, or one after another.
        devices: The devices that share each chunk.
        threads: How many chunks are under way at once.
        block: The most points that the objective is given at once.
    """

    lanes: int
    batched: bool
    devices: tuple[Any, ...]
    threads: int = dataclasses.field(compare=False)
    block: int

    @property
    def chunk_size(self) -> int:
        """The runs of one chunk on all devices."""
        return self.lanes * len(self.devices)


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _devices() -> tuple[Any, ...]:
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return tuple(jax.local_devices(backend=chosen))
    return (chosen,)


def _bytes(tree: Any) -> int:
    leaves = jax.tree.leaves(tree)
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in leaves)


def _stored_sizes(jaxpr: Any) -> Iterator[int]:
    for equation in jaxpr.eqns:
        if equation.primitive.name.startswith(_STORED):
            yield _bytes([variable.aval for variable in equation.outvars])
        if equation.primitive.name == "dot_general":
            yield _bytes([variable.aval for variable in equation.invars])
        for inner in inner_jaxprs(equation):
            yield from _stored_sizes(inner)


def run_bytes(job: Job, block: int) -> int:
    """Estimate the memory of one run from shapes alone, and refuse a run that cannot fit."""
    algorithm, space = job.traced_algorithm(), job.problem.space
    what = f"One run of {job.algorithm!r} with dim={space.dim}"
    remedy = "Lower population_size, or the other sizes."
    # No device holds this population, and tracing it would overflow the int32 indices.
    size = getattr(algorithm, "population_size", None) or 1
    require_memory(what, size * (16 + space.dim // 4), remedy)
    key = jax.eval_shape(jax.random.key, 0)
    state = jax.eval_shape(lambda key: algorithm.init(key, space, job.x0), key)
    require_memory(what, 3 * _bytes(state), remedy)

    def step(algorithm: Any, objective: Any, key: Any, state: Any) -> Any:
        batch = algorithm.ask(state)
        if objective is None:
            return loop.tell(algorithm, key, state, batch.valid.astype(float))
        return loop.tell(algorithm, key, state, loop.evaluate(objective, key, batch, block))

    objective = None if job.problem.host else objective_of(job.problem)
    traced = jax.make_jaxpr(step)(algorithm, objective, key, state)
    needed = 3 * _bytes(state) + 2 * max(_stored_sizes(traced.jaxpr), default=0)
    require_memory(what, needed, remedy)
    return needed


def choose_layout(job: Job, runs: int, chunk_size: int | None) -> Layout:
    """Lay out `runs` runs. An explicit `chunk_size` is vmapped as it is."""
    devices = _devices()[: 1 if job.problem.host else min(runs, chunk_size or runs)]
    on_cpu = devices[0].platform == "cpu"
    block = _CPU_BLOCK if on_cpu else loop.SEGMENT_LIMIT
    each = run_bytes(job, block)
    if job.problem.host:
        return Layout(1, False, devices, 1, block)
    fitting = max(1, device_memory() // (2 * each))
    threads = min(max(1, core_count() // len(devices)), fitting) if on_cpu else 1
    per_worker = math.ceil(runs / (threads * len(devices)))
    if chunk_size is not None:
        lanes = math.ceil(min(chunk_size, runs) / len(devices))
        require_memory(f"chunk_size={chunk_size}", lanes * each, "Lower chunk_size.")
        return Layout(lanes, lanes > 1, devices, max(1, min(threads, fitting // lanes)), block)
    if not on_cpu:
        lanes = math.ceil(per_worker / math.ceil(per_worker / fitting))
        return Layout(lanes, lanes > 1, devices, threads, block)
    # A CPU gains from vmap only while a chunk stays in cache and its lanes do the same work.
    lanes = min(_CACHE_BYTES // each, per_worker)
    if lanes >= _MANY_RUNS and not getattr(job.algorithm, "uneven", False):
        return Layout(2 ** int(np.log2(lanes)), True, devices, threads, block)
    # Very many short runs go in turn inside one call, which spares the host a call for each.
    in_turn = each <= _CACHE_BYTES and per_worker >= _MANY_RUNS**2
    return Layout(_MANY_RUNS if in_turn else 1, False, devices, threads, block)
