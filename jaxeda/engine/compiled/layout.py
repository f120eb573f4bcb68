"""How runs are grouped into chunks and spread over cores and devices."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np

from jaxeda.core.machine import core_count, device_memory, require_memory
from jaxeda.engine.compiled.footprint import Footprint, footprint
from jaxeda.engine.compiled.placement import Placement
from jaxeda.engine.group import Group
from jaxeda.engine.job import ENDLESS, Job
from jaxeda.engine.traces.log import require_room_for_records
from jaxeda.engine.traces.watch import record_bytes

_CACHE_BYTES = 2**21
_MANY_RUNS = 16
_BYTES_IN_TURN = 2**18  # a larger state is not worth copying into its lane in every round
_CALL_WORK = 200_000  # takes about as long as the host's two calls in a round; see `Demands`
_LARGE_BATCH = 64  # runs
_FEW_CHUNKS = 4
_MOST_UNEVEN_LANES = 48  # of a refilled batch on a CPU, whose loops do more than a trace shows
# The numbers for each operation beside which the cost of starting it is small. The second is an
# estimate: a T4 moves that many in a few times the microseconds that a kernel takes to launch.
_FILLS_A_CORE, _FILLS_AN_ACCELERATOR = 2**13, 2**20
# Estimates of the objective's work in a round beside which gathering its values costs little.
_WORTH_SHARING_ON_CPU, _WORTH_SHARING = 2**18, 2**21
# The host serves about this many rounds of a chunk while one operation of an algorithm compiles.
STEPS_FOR_AN_OPERATION = 16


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
        seeds: How many runs a new chunk gets. Its other lanes stay empty.
        fused_from: The round from which the objective is compiled into the algorithm's loop.
        refills: Whether a lane whose run has ended gets a waiting one.
        sharers: How many of the devices have the same runs, and share their evaluations.
    """

    lanes: int
    vmapped: bool
    batched: bool
    devices: tuple[Any, ...]
    threads: int
    memory: int
    seeds: int = 1
    fused_from: int = 0
    refills: bool = False
    sharers: int = 1

    @property
    def chunk_size(self) -> int:
        """The runs of one chunk on all devices."""
        return self.lanes * len(self.devices) // self.sharers


def _suits_cpu_batch(job: Job, each: int, runs: int) -> bool:
    """A CPU gains from vmap only while a chunk stays in cache and its lanes do the same work."""
    return not job.traits.uneven and min(_CACHE_BYTES // each, runs) >= _MANY_RUNS


def choose_layout(
    group: Group, runs: int, placement: Placement, host_share: int | None = None
) -> Layout:
    """Lay out `runs` runs. `host_share` is a further limit on main memory, such as a worker's."""
    job, wanted = group.first, min(runs, placement.chunk_size or runs)
    devices = placement.devices()[: 1 if job.problem.host else wanted]
    on_cpu = devices[0].platform == "cpu"
    memory = min(device_memory(device) for device in devices)
    if on_cpu:
        memory = min(memory, host_share or memory) // len(devices)  # CPU devices share it
    on_batched_path = not on_cpu if placement.batched is None else placement.batched

    def needs_of_a_run(batched: bool) -> Footprint:
        with job.in_precision(), jax.default_device(devices[0]):
            needs = footprint(job, batched, memory)
        return needs._replace(bytes=needs.bytes + 2 * group.terms("objective").lane_bytes)

    needs = needs_of_a_run(on_batched_path)
    _require_room_for_trace(group, needs, runs)
    if job.problem.host:
        return Layout(1, False, on_batched_path, devices, 1, memory)
    if (sharers := _sharers(needs, runs, placement)) > 1:
        devices = placement.devices()[: runs * sharers]
        return Layout(
            1, on_batched_path, on_batched_path, devices, 1, memory, runs, sharers=sharers
        )
    cpu_chooses = on_cpu and placement.batched is None
    chunk_lanes = math.ceil(wanted / len(devices)) if placement.chunk_size else 1
    if cpu_chooses and chunk_lanes > 1 and not _suits_cpu_batch(job, needs.bytes, chunk_lanes):
        on_batched_path = True
        needs = needs_of_a_run(True)

    each = needs.bytes
    fitting = max(1, memory // (2 * each))
    threads = min(max(1, core_count() // (needs.cores * len(devices))), fitting) if on_cpu else 1
    per_thread = math.ceil(runs / (threads * len(devices)))
    vmapped = on_batched_path
    may_refill = group.ends_unevenly and job.max_seconds is None
    if placement.chunk_size is not None:
        lanes = chunk_lanes
        what = f"chunk_size={placement.chunk_size}"
        require_memory(what, lanes * each, "Lower chunk_size.", memory)
        threads = max(1, min(threads, fitting // lanes))
        vmapped |= cpu_chooses and lanes > 1
    elif on_batched_path:
        most = _lanes_that_fill(job, needs, on_cpu) if may_refill else fitting
        lanes = _evenly(per_thread, min(most, fitting // threads))
    elif cpu_chooses and _suits_cpu_batch(job, each, per_thread):
        vmapped = True
        lanes = 2 ** int(np.log2(min(_CACHE_BYTES // each, per_thread)))
    else:
        most = min(_lanes_in_turn(needs), max(1, fitting // threads))
        lanes = _evenly(per_thread, most)
        lanes = max(lanes, min(_lanes_to_spare_the_host(needs, runs // len(devices)), most))
    seeds = lanes * len(devices)
    if not vmapped and len(devices) == 1:  # one program serves any number of seeds
        lanes = max(lanes, _lanes_in_turn(needs))
    chunks = math.ceil(runs / (lanes * len(devices)))
    # Steps that other groups compile too are worth more than they would be for this one alone.
    counted = runs // len(group.jobs) if group.shares_steps else runs
    is_large = counted >= _LARGE_BATCH and not on_batched_path
    fused_from = 0 if is_large else _rounds_by_steps(needs, chunks)
    refills = may_refill and vmapped and lanes > 1 and chunks > threads
    if refills and fused_from:  # its runs are of all ages, so it keeps one form of the program
        fused_from = ENDLESS if lanes * needs.work >= _CALL_WORK else 0
    where = devices, threads, memory
    return Layout(lanes, vmapped, on_batched_path, *where, seeds, fused_from, refills)


def _require_room_for_trace(group: Group, needs: Footprint, runs: int) -> None:
    """No run makes fewer rounds than its budget has full batches, unless it ends early."""
    if needs.record is None:
        return
    limits, rows = group.limits(np.arange(len(group.jobs))), len(needs.outline.batch.valid)
    is_bounded = np.minimum(limits.generations, limits.evaluations) < ENDLESS // 2
    rounds = np.minimum(limits.generations, -(-limits.evaluations // rows))
    records = int(np.where(is_bounded, -(-rounds // group.first.trace_every), 1).mean()) * runs
    what = f"A trace of {records:,} records"
    require_room_for_records(what, records * record_bytes(needs.record))


def _sharers(needs: Footprint, runs: int, placement: Placement) -> int:
    """Spare devices share a run's evaluations if the user has listed them, or if that pays."""
    devices = placement.devices()
    least = _WORTH_SHARING_ON_CPU if devices[0].platform == "cpu" else _WORTH_SHARING
    if not (placement.lists_devices or needs.objective.work >= least):
        return 1
    if (placement.chunk_size or runs) < runs:
        return 1
    return min(len(devices) // runs, len(needs.outline.batch.valid))


def _lanes_that_fill(job: Job, needs: Footprint, on_cpu: bool) -> int:
    """Beyond these, lanes make a round longer in proportion, and only wait for the last runs."""
    numbers = _FILLS_A_CORE if on_cpu else _FILLS_AN_ACCELERATOR
    lanes = max(_MANY_RUNS, numbers * needs.tell.operations // max(needs.work, 1))
    return min(lanes, _MOST_UNEVEN_LANES) if on_cpu and job.traits.uneven else lanes


def _evenly(runs: int, most: int) -> int:
    """The size of the fewest equal chunks that hold the runs."""
    return math.ceil(runs / math.ceil(runs / most))


def _lanes_in_turn(needs: Footprint) -> int:
    """Runs that go in turn inside one call share its cost. Only their size decides how many."""
    return _MANY_RUNS if needs.state_bytes <= _BYTES_IN_TURN else 1


def _lanes_to_spare_the_host(needs: Footprint, runs: int) -> int:
    """Python makes one call at a time, so with light rounds more threads would only wait."""
    return math.isqrt(runs * _CALL_WORK // max(needs.work, _CALL_WORK // 2) // 2)


def _rounds_by_steps(needs: Footprint, chunks: int) -> int:
    """The rounds in which the host's calls cost about as much as compiling everything anew.

    Neither the budget nor the clock has a say, since they must not change how a run rounds.
    """
    if needs.outline.batch.source is not None:  # both steps would hold the code that draws rows
        return 0
    rounds = STEPS_FOR_AN_OPERATION * needs.tell.operations // max(chunks, _FEW_CHUNKS)
    return rounds and 2 ** int(math.log2(rounds))
