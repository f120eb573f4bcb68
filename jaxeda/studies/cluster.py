"""Running the cells of a sweep on a Dask cluster.

Workers only compute. This process keeps the checkpoints, and states travel with the tasks, so
workers need no shared disk. Dask repeats the tasks of a worker that is lost.
"""

import contextlib
import math
import pickle
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxeda.core.compat import enable_x64
from jaxeda.engine.compiled.layout import choose_layout
from jaxeda.engine.compiled.placement import Placement
from jaxeda.engine.display.progress import Best, Progress
from jaxeda.engine.host.shipping import pickled
from jaxeda.engine.problem_job import ProblemJob
from jaxeda.engine.result import Result, completed, gather
from jaxeda.engine.run import run_job
from jaxeda.engine.saving.checkpoint import Checkpoint, chunk_files, open_checkpoint
from jaxeda.protocol.states import register_again
from jaxeda.studies.manifest import Cell
from jaxeda.studies.outcomes import Outcomes

States = dict[str, bytes]  # the files of saved runs, by name

_TASKS_PER_CELL = 16
_MOST_SEEDS = 1024
_CONNECT_SECONDS = 10


class _Parcel:
    """Keeps Dask from looking inside a job, so each worker unpickles and compiles it once.

    A user's algorithm travels with its code. A worker may lack its module, or hold an older one.
    """

    def __init__(self, job: ProblemJob, placement: Placement) -> None:
        self.job, self.placement = job, placement

    def __reduce__(self) -> tuple[Any, ...]:
        code = self.job.own_code
        if code is None:
            return _Parcel, (self.job, self.placement)
        return _unpacked, (pickled((code.nodes, self.job), code.modules), self.placement)


def _unpacked(data: bytes, placement: Placement) -> _Parcel:
    with enable_x64(True):  # or JAX's float64 arrays arrive as float32
        nodes, job = pickle.loads(data)
    for kind in nodes:
        register_again(kind)
    return _Parcel(job, placement)


def _hold(parcel: _Parcel) -> _Parcel:
    return parcel


def _task_memory() -> int | None:
    """This task's part of its worker's `--memory-limit`, at which Dask would kill the worker."""
    from distributed import get_worker

    worker = get_worker()
    limit = worker.memory_manager.memory_limit
    return limit // worker.state.nthreads if limit else None


def _full_batch(parcel: _Parcel, runs: int) -> int | None:
    """On a worker: check the job, and say how many of `runs` seeds fill its batches, if any."""
    try:
        layout = choose_layout(parcel.job, runs, parcel.placement, _task_memory())
    except ValueError as error:
        advice = " A worker also has its --memory-limit." * ("of memory" in str(error))
        raise ValueError(f"on a Dask worker: {error}{advice}") from None
    return layout.chunk_size * layout.threads if layout.batched else None


def _run_task(parcel: _Parcel, seeds: np.ndarray, states: States | None) -> tuple[Result, States]:
    """On a worker: run the seeds, from their `states` if the sweep has a folder.

    The new states go back with the result or, as an attribute, with the error.
    """
    job, placement = parcel.job, parcel.placement
    with Progress("", len(seeds), show=False) as bar, tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if states:
            with open_checkpoint(folder, job, placement.checkpoint_seconds) as checkpoint:
                for file, content in states.items():
                    checkpoint.adopt(file, content)

        def new_states() -> States:
            paths = [path for path in chunk_files(folder) if path.name not in (states or ())]
            return {path.name: path.read_bytes() for path in paths}

        saving = None if states is None else folder
        try:
            result = run_job(
                job, seeds, placement, saving, bar, _task_memory(), verify_objective=False
            )
        except Exception as error:
            with contextlib.suppress(AttributeError):  # an exception may be frozen
                error.saved_states = new_states()  # type: ignore[attr-defined]
            raise
        return result, new_states()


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


def plan_tasks(
    client: Any, jobs: Mapping[Cell, ProblemJob], runs: int, placement: Placement
) -> dict[Cell, int]:
    """Check every job on the workers, and say how many seeds each cell's tasks get.

    Runs that go one at a time are cut into many tasks, which evens out the workers' loads. A
    batch is as large as a worker holds, and is cut further only to give every worker a task.
    """
    if not placement.portable:
        raise ValueError("with a scheduler, give device as a name, such as 'gpu'")
    workers = list(client.nthreads())
    share = math.ceil(runs / max(1, math.ceil(len(workers) / max(len(jobs), 1))))
    small = max(min(math.ceil(runs / _TASKS_PER_CELL), _MOST_SEEDS), placement.chunk_size or 1)

    def ask_workers(job: ProblemJob) -> list[Any]:
        parcel = client.submit(_hold, _Parcel(job, placement), pure=False)
        # With no worker yet, the question waits for the first to come.
        pins = [{"workers": [worker], "allow_other_workers": True} for worker in workers] or [{}]
        return [client.submit(_full_batch, parcel, share, pure=False, **pin) for pin in pins]

    answers = client.gather([ask_workers(job) for job in jobs.values()])
    sizes = [max(batch or small for batch in batches) for batches in answers]
    return dict(zip(jobs, sizes, strict=True))


def run_on_cluster(
    client: Any,
    jobs: Mapping[Cell, ProblemJob],
    seeds: np.ndarray,
    sizes: Mapping[Cell, int],
    placement: Placement,
    outcomes: Outcomes,
    bar: Progress,
) -> None:
    """Run the seeds that the folders lack, and save each task's work as it arrives."""
    from distributed import KilledWorker, as_completed

    parts: dict[Cell, list[Result]] = {cell: [] for cell in jobs}
    checkpoints: dict[Cell, Checkpoint] = {}  # the study's lock covers them once they are closed
    cell_of = {}
    for cell, job in jobs.items():
        outcomes.begin(cell)
        missing, checkpoint = seeds, None
        if folder := outcomes.folder(cell):
            interval = placement.checkpoint_seconds
            with open_checkpoint(folder, job, interval, verify_objective=False) as checkpoint:
                checkpoints[cell] = checkpoint
                parts[cell], missing = checkpoint.finished, checkpoint.missing(seeds)
        bar.add(len(seeds) - len(missing), 0, Best())
        parcel = client.submit(_hold, _Parcel(job, placement), pure=False)
        for first in range(0, len(missing), sizes[cell]):
            own = missing[first : first + sizes[cell]]
            states = checkpoint and {p.name: p.read_bytes() for p in checkpoint.states_of(own)}
            cell_of[client.submit(_run_task, parcel, own, states, pure=False)] = cell
    for future in as_completed(list(cell_of), loop=client.loop):
        cell = cell_of.pop(future)
        result, new_states = None, {}
        try:
            result, new_states = future.result()
        except KilledWorker:
            cause = f"every worker that tried {cell} died, perhaps for lack of memory"
            outcomes.fail(cell, OSError(cause))
        except Exception as error:
            new_states = vars(error).pop("saved_states", {})
            outcomes.fail(cell, error)
        future.release()
        try:
            if cell in checkpoints:
                _save(checkpoints[cell], result, new_states)
        except OSError as error:
            outcomes.fail(cell, error)
        if result:
            parts[cell].append(result)
            bar.begin(" on ".join(cell))
            bar.add_finished(result)
    for cell, job in jobs.items():
        if cell not in outcomes.failures:
            outcomes.results[cell] = completed(gather(parts[cell], seeds), job.problem)
        elif parts[cell] and np.isin(seeds, gather(parts[cell]).seeds).all():
            result = completed(gather(parts[cell], seeds), job.problem)
            outcomes.keep_unsaved(cell, result, len(seeds))


def _save(checkpoint: Checkpoint, result: Result | None, states: Mapping[str, bytes]) -> None:
    for name, content in states.items():
        checkpoint.adopt(name, content)
    if result:
        checkpoint.add(result, None)
        checkpoint.flush()
