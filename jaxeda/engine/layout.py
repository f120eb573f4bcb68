"""How runs are grouped into chunks and spread over cores and devices."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np

from jaxeda.core.compat import enable_x64
from jaxeda.core.machine import core_count, device_memory, require_memory
from jaxeda.engine.footprint import Footprint, footprint
from jaxeda.engine.job import Job
from jaxeda.engine.placement import Placement

_CACHE_BYTES = 2**21
_MANY_RUNS = 16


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

    def needs_of_a_run(batched: bool) -> Footprint:
        with enable_x64(job.precision == "float64"), jax.default_device(devices[0]):
            return footprint(job, batched, memory)

    each, cores = needs_of_a_run(on_batched_path)
    if job.problem.host:
        return Layout(1, False, on_batched_path, devices, 1, memory)
    cpu_chooses = on_cpu and placement.batched is None
    chunk_lanes = math.ceil(wanted / len(devices)) if placement.chunk_size else 1
    if cpu_chooses and chunk_lanes > 1 and not _suits_cpu_batch(job, each, chunk_lanes):
        on_batched_path = True
        each, cores = needs_of_a_run(True)

    fitting = max(1, memory // (2 * each))
    threads = min(max(1, core_count() // (cores * len(devices))), fitting) if on_cpu else 1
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
