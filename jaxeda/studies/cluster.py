"""Running the cells of a sweep on a Dask cluster.

Workers only compute. This process keeps the checkpoint, and states travel with the tasks, so
workers need no shared disk. Dask repeats the tasks of a worker that is lost.
"""

import collections
import contextlib
import dataclasses
import math
import queue
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxeda.core.waits import TICK_SECONDS
from jaxeda.engine.compiled.layout import choose_layout
from jaxeda.engine.compiled.placement import Placement
from jaxeda.engine.display.progress import Progress
from jaxeda.engine.group import Group
from jaxeda.engine.group_runs import GroupRuns
from jaxeda.engine.host.remote import Failure
from jaxeda.engine.result import Result, completed
from jaxeda.engine.saving.checkpoint import Checkpoint
from jaxeda.engine.saving.saved import SavedRuns
from jaxeda.engine.waiting import Wanted
from jaxeda.store import files
from jaxeda.store.parts import Part, read_parts
from jaxeda.studies.outcomes import Outcomes
from jaxeda.studies.parcels import Parcel
from jaxeda.studies.together import Runner

_TASKS_PER_GROUP = 16
_MOST_RUNS = 1024  # of a task whose runs go one at a time
_BATCHES_PER_TASK = 16  # where lanes are refilled
_CONNECT_SECONDS = 10


@dataclasses.dataclass
class _Delivery:
    """What a task sends back: by the names of its cells, and by the kinds of its files."""

    results: dict[str, Result] = dataclasses.field(default_factory=dict)
    failures: dict[str, Failure] = dataclasses.field(default_factory=dict)
    states: dict[str, list[Part]] = dataclasses.field(default_factory=dict)

    def succeed(self, name: str, result: Result) -> None:
        self.results[name] = dataclasses.replace(result, _space=None)

    def fail(self, name: str, error: Exception) -> None:
        self.failures[name] = Failure(error)


def _hold(parcel: Parcel) -> Parcel:
    return parcel


def _task_memory() -> int | None:
    """This task's part of its worker's `--memory-limit`, at which Dask would kill the worker."""
    from distributed import get_worker

    worker = get_worker()
    limit = worker.memory_manager.memory_limit
    return limit // worker.state.nthreads if limit else None


def _full_batch(parcel: Parcel, runs: int) -> int | None:
    """On a worker: check the group, and say how many of `runs` fill its batches, if any."""
    try:
        groups, _, placement = parcel.opened
        layout = choose_layout(groups[0], runs, placement, _task_memory())
    except ValueError as error:
        advice = " A worker also has its --memory-limit." * ("of memory" in str(error))
        raise ValueError(f"on a Dask worker: {error}{advice}") from None
    batches = layout.threads * (_BATCHES_PER_TASK if layout.refills else 1)
    return min(runs, layout.chunk_size * batches) if layout.batched else None


def _run_task(parcel: Parcel, seeds: dict[str, np.ndarray], states: list[Part] | None) -> _Delivery:
    """On a worker: make the runs, from their `states` if the sweep has a folder."""
    (_, places, placement), delivery = parcel.opened, _Delivery()
    work: dict[Group, dict[int, np.ndarray]] = collections.defaultdict(dict)
    for name, own in seeds.items():
        group, number = places[name]
        work[group][number] = own
    with Progress("", 0, show=False) as bar, tempfile.TemporaryDirectory() as folder:
        saved, checkpoint, given = SavedRuns(Path(folder)), None, []
        if states is not None:
            checkpoint = Checkpoint(saved, math.inf)
            if states:
                checkpoint.save_states("ended", states)
            given = saved.state_files()
        runner = Runner(placement, checkpoint, bar, delivery, _task_memory())
        for group, wanted in work.items():
            runner.run(group, wanted)
        if checkpoint:
            checkpoint.flush()
        for path in set(saved.state_files()) - set(given):
            kind = path.name.partition("-")[0]
            delivery.states.setdefault(kind, []).extend(read_parts(path, files.CHECKPOINT))
    return delivery


def connect(address: str) -> Any:
    """A client of the scheduler at this address."""
    try:
        import distributed
    except ImportError:
        raise ValueError("a scheduler needs Dask. Install jaxeda with its 'dask' extra") from None
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise OSError(f"no Dask scheduler answered at {address}") from error


class Plan(NamedTuple):
    """For a group."""

    parcel: Any  # its future
    runs: int  # of each task


def plan_tasks(
    client: Any, groups: Sequence[Group], seeds: int, placement: Placement
) -> list[Plan]:
    """Send every group to the workers, check it there, and say how many runs its tasks get.

    Runs that go one at a time are cut into many tasks, which evens out the workers' loads. A
    batch is as large as a worker holds, and is cut further only to give every worker a task.
    """
    if not placement.portable:
        raise ValueError("with a scheduler, give device as a name, such as 'gpu'")
    workers = list(client.nthreads())
    # With no worker yet, a question waits for the first to come.
    pins = [{"workers": [worker], "allow_other_workers": True} for worker in workers] or [{}]
    cells = sum(len(group.jobs) for group in groups)
    parcels = [client.submit(_hold, Parcel.of(group, placement), pure=False) for group in groups]

    def ask_workers(group: Group, parcel: Any) -> list[Any]:
        tasks = max(1, math.ceil(len(workers) * len(group.jobs) / cells))
        share = math.ceil(len(group.jobs) * seeds / tasks)
        return [client.submit(_full_batch, parcel, share, pure=False, **pin) for pin in pins]

    def size(group: Group, batches: list[int | None]) -> int:
        tasks = max(_TASKS_PER_GROUP, min(len(group.jobs), 4 * len(workers)))
        small = min(math.ceil(len(group.jobs) * seeds / tasks), _MOST_RUNS)
        return max(batch or max(small, placement.chunk_size or 1) for batch in batches)

    answers = client.gather(list(map(ask_workers, groups, parcels)))
    return list(map(Plan, parcels, map(size, groups, answers)))


def _tasks(runs: GroupRuns, size: int) -> Iterator[dict[int, np.ndarray]]:
    """The missing runs, `size` at a time."""
    task: dict[int, np.ndarray] = {}
    room = size
    for number in runs.wanted:
        seeds = runs.missing(number)
        while len(seeds):
            task[number], seeds = seeds[:room], seeds[room:]
            if not (room := room - len(task[number])):
                yield task
                task, room = {}, size
    if task:
        yield task


def _states_of(checkpoint: Checkpoint, group: Group, wanted: Wanted) -> list[Part]:
    places = {
        (group.names[number], seed): place
        for number, seeds in wanted.items()
        for seed, place in checkpoint.places(group.names[number], group.jobs[number], seeds).items()
    }
    return checkpoint.states_at(places)


def _delivery_of(future: Any, names: list[str]) -> _Delivery:
    from distributed import KilledWorker

    try:
        delivery: _Delivery = future.result()
    except KilledWorker:
        lost = OSError("every worker that tried the cell died, perhaps for lack of memory")
        return _Delivery(failures=dict.fromkeys(names, Failure(lost)))
    except Exception as error:
        return _Delivery(failures=dict.fromkeys(names, Failure(error)))
    finally:
        future.release()
    return delivery


def _as_completed(futures: Iterable[Any]) -> Iterator[Any]:
    """Dask's own waits without a timeout, so that on Windows Ctrl-C could not end it."""
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    listed = list(futures)
    for future in listed:
        future.add_done_callback(done.put)
    left = len(listed)
    while left:
        with contextlib.suppress(queue.Empty):
            future, left = done.get(timeout=TICK_SECONDS), left - 1
            yield future


def run_on_cluster(
    client: Any,
    groups: Sequence[Group],
    plans: Sequence[Plan],
    seeds: np.ndarray,
    outcomes: Outcomes,
    bar: Progress,
) -> None:
    """Make the runs that the checkpoint lacks, and save each task's work as it arrives."""
    checkpoint, under_way = outcomes.checkpoint, {}
    tasks_left: collections.Counter[str] = collections.Counter()
    outcomes.begin(name for group in groups for name in group.names)

    def conclude(runs: GroupRuns, number: int) -> None:
        name = runs.group.names[number]
        if not tasks_left[name] and not len(runs.missing(number)):
            outcomes.succeed(name, runs.result(number))

    for group, plan in zip(groups, plans, strict=True):
        runs = GroupRuns(group, dict.fromkeys(range(len(group.jobs)), seeds))
        if checkpoint:
            runs.take_saved(checkpoint, bar)
        for wanted in _tasks(runs, plan.runs):
            states = checkpoint and _states_of(checkpoint, group, wanted)
            named = {group.names[number]: own for number, own in wanted.items()}
            future = client.submit(_run_task, plan.parcel, named, states, pure=False)
            under_way[future] = runs, {group.names[number]: number for number in wanted}
            tasks_left.update(list(named))
        for number in runs.wanted:
            conclude(runs, number)
    bar.begin("sweep", shows_best=False)
    for future in _as_completed(under_way):
        runs, numbers = under_way.pop(future)
        delivery = _delivery_of(future, list(numbers))
        for name, result in delivery.results.items():
            result = delivery.results[name] = completed(
                result, runs.group.jobs[numbers[name]].problem
            )
            runs.finished[numbers[name]].append(result)
            bar.add_finished(result)
        try:
            if checkpoint:
                _save(checkpoint, delivery)
        except OSError as error:
            delivery.failures = dict.fromkeys(numbers, Failure(error)) | delivery.failures
        for name, failure in delivery.failures.items():
            outcomes.fail(name, failure.error)
        tasks_left.subtract(list(numbers))
        for number in numbers.values():
            conclude(runs, number)


def _save(checkpoint: Checkpoint, delivery: _Delivery) -> None:
    if running := delivery.states.get("running"):
        checkpoint.save_states("running", running)
    checkpoint.add(list(delivery.results.items()), delivery.states.get("ended", []))
