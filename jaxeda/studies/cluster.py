"""Running the cells of a sweep on a Dask cluster.

Workers only compute. This process writes the checkpoints, so they need no shared disk, and Dask
repeats the tasks of a worker that is lost.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxeda.engine.checkpoint import open_checkpoint, save_finished
from jaxeda.engine.job import Job
from jaxeda.engine.progress import add_progress, progress_bar
from jaxeda.engine.result import Result, gather
from jaxeda.engine.run import run_job
from jaxeda.studies.study import Cell

_TASKS_PER_CELL, _MOST_SEEDS, _CONNECT_SECONDS = 16, 1024, 10


class _Parcel:
    """Keeps Dask from looking inside a job, so each worker unpickles and compiles it once."""

    def __init__(self, job: Job, chunk_size: int | None) -> None:
        self.job, self.chunk_size = job, chunk_size


def _hold(parcel: _Parcel) -> _Parcel:
    return parcel


def _run_task(parcel: _Parcel, seeds: np.ndarray) -> Result:
    with progress_bar("", len(seeds), show=False) as bar:
        return run_job(parcel.job, seeds, parcel.chunk_size, None, bar)


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise ValueError("a scheduler needs Dask. Install jaxeda with its 'dask' extra") from None
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise OSError(f"no Dask scheduler answered at {address}") from error


def run_on_cluster(
    address: str,
    jobs: Mapping[Cell, Job],
    seeds: np.ndarray,
    chunk_size: int | None,
    folders: Mapping[Cell, Path | None],
    bar: Any,
) -> dict[Cell, Result]:
    """Run the seeds that the folders lack, and save each task's result as it arrives."""
    parts: dict[Cell, list[Result]] = {cell: [] for cell in jobs}
    size = min(math.ceil(len(seeds) / _TASKS_PER_CELL), _MOST_SEEDS)
    size = max(size, chunk_size or 1)
    with _connect(address) as client:
        from distributed import KilledWorker, as_completed

        cell_of = {}
        for cell, job in jobs.items():
            missing = seeds
            if folder := folders[cell]:
                with open_checkpoint(folder, job) as checkpoint:
                    parts[cell], missing = checkpoint.finished, checkpoint.missing(seeds)
            add_progress(bar, len(seeds) - len(missing))
            parcel = client.submit(_hold, _Parcel(job, chunk_size), pure=False)
            for first in range(0, len(missing), size):
                cell_of[
                    client.submit(_run_task, parcel, missing[first : first + size], pure=False)
                ] = cell
        for future in as_completed(list(cell_of), loop=client.loop):
            cell = cell_of.pop(future)
            try:
                result = future.result()
            except KilledWorker as error:
                raise OSError(
                    f"every worker that tried {cell} died, perhaps for lack of memory"
                ) from error
            future.release()
            if folder := folders[cell]:
                save_finished(folder, result)
            parts[cell].append(result)
            add_progress(bar, len(result.seeds))
    return {cell: gather(found, seeds) for cell, found in parts.items()}
