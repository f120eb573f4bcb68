"""How runs are grouped into chunks and spread over cores and devices."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxeda.core.compat import enable_x64, inner_jaxprs
from jaxeda.core.lanes import on_path
from jaxeda.core.machine import core_count, device_memory, require_memory
from jaxeda.core.problem import objective_of
from jaxeda.engine import loop
from jaxeda.engine.evaluation import evaluate
from jaxeda.engine.job import Job
from jaxeda.engine.placement import Placement

_CACHE_BYTES = 2**21
_MANY_RUNS = 16
# The results of these operations are stored; element-wise ones are fused away.
_STORED = ("dot_general", "while", "scan", "cond", "sort", "scatter", "cum", "reduce", "cholesky")


@dataclasses.dataclass(frozen=True)
class Layout:
    """The shape of a chunk.

    Attributes:
        lanes: The runs of one chunk on one device.
        vmapped: Whether they run side by side, or one after another.
        batched: Whether they take the batched path. A CPU also vmaps many small runs on the
            single path, whose loops cost it no wait.
        devices: The devices that share each chunk.
        threads: How many chunks are under way at once.
        memory: The bytes that each device has for them.
    """

    lanes: int
    vmapped: bool
    batched: bool
    devices: tuple[Any, ...]
    threads: int = dataclasses.field(compare=False)
    memory: int

    @property
    def chunk_size(self) -> int:
        """The runs of one chunk on all devices."""
        return self.lanes * len(self.devices)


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


def run_bytes(job: Job, batched: bool, memory: int) -> int:
    """Estimate the memory of one run from shapes alone, and refuse a run that cannot fit."""
    algorithm, space = job.traced_algorithm(), job.problem.space
    what = f"One run of {job.algorithm!r} with dim={space.dim}"
    remedy = "Lower population_size, or the other sizes."
    # No device holds this population, and tracing it would overflow the int32 indices.
    size = getattr(algorithm, "population_size", None) or 1
    require_memory(what, size * (16 + space.dim // 4), remedy, memory)
    key = jax.eval_shape(jax.random.key, 0)
    state = jax.eval_shape(lambda key: algorithm.init(key, space, job.x0), key)
    require_memory(what, 3 * _bytes(state), remedy, memory)

    def step(algorithm: Any, objective: Any, key: Any, state: Any) -> Any:
        batch = algorithm.ask(state)
        if objective is None:
            return loop.tell(algorithm, key, state, batch.valid.astype(float))
        return loop.tell(algorithm, key, state, evaluate(objective, key, batch))

    objective = None if job.problem.host else objective_of(job.problem)
    with on_path(batched):
        traced = jax.make_jaxpr(step)(algorithm, objective, key, state)
    needed = 3 * _bytes(state) + 2 * max(_stored_sizes(traced.jaxpr), default=0)
    require_memory(what, needed, remedy, memory)
    return needed


def _suits_cpu_batch(job: Job, each: int, runs: int) -> bool:
    """A CPU gains from vmap only while a chunk stays in cache and its lanes do the same work."""
    even = not getattr(job.algorithm, "uneven", False)
    return even and min(_CACHE_BYTES // each, runs) >= _MANY_RUNS


def choose_layout(
    job: Job, runs: int, placement: Placement, host_share: int | None = None
) -> Layout:
    """Lay out `runs` runs. `host_share` is a further limit on main memory, such as a worker's."""
    wanted = min(runs, placement.chunk_size or runs)
    devices = placement.devices()[: 1 if job.problem.host else wanted]
    on_cpu = devices[0].platform == "cpu"
    memory = min(device_memory(device) for device in devices)
    if on_cpu:
        memory = min(memory, host_share or memory) // len(devices)  # CPU devices share it
    on_batched_path = not on_cpu if placement.batched is None else placement.batched

    def bytes_of_a_run(batched: bool) -> int:
        with enable_x64(job.precision == "float64"), jax.default_device(devices[0]):
            return run_bytes(job, batched, memory)

    each = bytes_of_a_run(on_batched_path)
    if job.problem.host:
        return Layout(1, False, on_batched_path, devices, 1, memory)
    cpu_chooses = on_cpu and placement.batched is None
    chunk_lanes = math.ceil(wanted / len(devices)) if placement.chunk_size else 1
    if cpu_chooses and chunk_lanes > 1 and not _suits_cpu_batch(job, each, chunk_lanes):
        on_batched_path = True
        each = bytes_of_a_run(True)

    fitting = max(1, memory // (2 * each))
    threads = min(max(1, core_count() // len(devices)), fitting) if on_cpu else 1
    per_thread = math.ceil(runs / (threads * len(devices)))
    vmapped = on_batched_path
    if placement.chunk_size is not None:
        lanes = chunk_lanes
        what = f"chunk_size={placement.chunk_size}"
        require_memory(what, lanes * each, "Lower chunk_size.", memory)
        threads = max(1, min(threads, fitting // lanes))
        vmapped |= cpu_chooses and lanes > 1
    elif on_batched_path:
        chunks = math.ceil(per_thread / (fitting // threads))
        lanes = math.ceil(per_thread / chunks)
    elif cpu_chooses and _suits_cpu_batch(job, each, per_thread):
        vmapped = True
        lanes = 2 ** int(np.log2(min(_CACHE_BYTES // each, per_thread)))
    else:
        # Very many short runs go in turn inside one call, which spares the host a call for each.
        in_turn = each <= _CACHE_BYTES and per_thread >= _MANY_RUNS**2
        lanes = _MANY_RUNS if in_turn else 1
    return Layout(lanes, vmapped, on_batched_path, devices, threads, memory)
