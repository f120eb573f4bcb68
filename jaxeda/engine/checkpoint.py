"""A folder from which the runs of one job resume.

`checkpoint.json` identifies the job. Each `done-*.npz` is a result file of finished seeds, and
each `running-*.npz` holds the arrays of one unfinished chunk.
"""

import contextlib
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from jaxeda.engine.chunk import PADDING, Chunk, named_leaves
from jaxeda.engine.description import describe_job, describe_machine, fingerprint
from jaxeda.engine.job import Job
from jaxeda.engine.loop import Run, Spent
from jaxeda.engine.result import Result, gather, read_result
from jaxeda.store import files
from jaxeda.store.folder import claim

T = TypeVar("T")

MANIFEST = "checkpoint.json"
_KIND = "jaxeda-checkpoint"


def identify(job: Job) -> dict[str, Any]:
    """What must be equal for two jobs to share a folder."""
    return {**describe_job(job), "objective": fingerprint(job.problem)}


def _read_each(folder: Path, pattern: str, read: Callable[[Path], T]) -> dict[Path, T]:
    try:
        return {path: read(path) for path in sorted(folder.glob(pattern))}
    except ValueError as error:
        raise ValueError(f"{error}. Remove that file to compute its seeds again") from None


def read_finished(folder: Path) -> list[Result]:
    """The finished runs in a checkpoint folder."""
    return list(_read_each(folder, "done-*.npz", read_result).values())


def save_finished(folder: Path, result: Result) -> None:
    """Add finished runs to a checkpoint folder."""
    result.save(folder / f"done-{uuid.uuid4().hex}.npz")


class Checkpoint:
    """The saved work of a job. Its methods may be called from several threads."""

    def __init__(self, folder: Path, interval: float) -> None:
        self.folder = folder
        self.interval = interval  # the least seconds between saves
        self._machine = describe_machine()
        self.finished = read_finished(folder)
        self._done = {seed for part in self.finished for seed in part.seeds.tolist()}
        self._found = _read_each(folder, "running-*.npz", lambda p: files.read_arrays(p, _KIND))
        self._running = {path: _seeds_in(saved[1]["seeds"]) for path, saved in self._found.items()}
        self._unsaved: list[Result] = []
        self._saved_at = time.monotonic()
        self._lock = threading.RLock()

    def missing(self, seeds: np.ndarray) -> np.ndarray:
        """Those of `seeds` that have not finished."""
        return np.array([seed for seed in seeds.tolist() if seed not in self._done], np.int64)

    def unfinished(self, seeds: np.ndarray, template: Run) -> list[Chunk]:
        """Saved runs of these seeds, regrouped into chunks of the template's size."""
        wanted, chunks = set(seeds.tolist()), []
        size = len(template.best_cost)
        layout = (template, Spent(*np.zeros((3, size), np.int64)))
        by_progress = sorted(self._found.items(), key=lambda item: -item[1][0]["seconds"])
        for path, (description, arrays) in by_progress:
            leaves = [_saved_leaf(path, arrays, *item) for item in _named(*layout).items()]
            rows = np.flatnonzero([seed in wanted for seed in arrays["seeds"].tolist()])
            wanted -= _seeds_in(arrays["seeds"])
            for first in range(0, len(rows), size):
                own = rows[first : first + size]
                padded = np.resize(own, size)
                runs, totals = jax.tree.unflatten(
                    jax.tree.structure(layout), [leaf[padded] for leaf in leaves]
                )
                lanes = np.where(np.arange(size) < len(own), arrays["seeds"][padded], PADDING)
                chunks.append(Chunk(lanes, runs, totals, description["seconds"]))
        return chunks

    def save_running(self, chunk: Chunk) -> None:
        """Save an unfinished chunk, then drop the older files that it outdates."""
        path = self.folder / f"running-{uuid.uuid4().hex}.npz"
        arrays = {"seeds": chunk.seeds, **jax.device_get(_named(chunk.runs, chunk.totals))}
        files.write_arrays(path, _KIND, {"seconds": chunk.seconds, **self._machine}, arrays)
        with self._lock:
            self._drop_covered(_seeds_in(chunk.seeds))
            self._running[path] = _seeds_in(chunk.seeds)

    def add(self, result: Result) -> None:
        """Take finished runs. They are written in groups, to keep the number of files low."""
        with self._lock:
            self._unsaved.append(result)
            self.flush_if_due()

    def flush_if_due(self) -> None:
        """Write the finished runs if the last write was a while ago."""
        if time.monotonic() - self._saved_at >= self.interval:
            self.flush()

    def flush(self) -> None:
        """Write the finished runs that are not on disk yet."""
        with self._lock:
            if self._unsaved:
                group = gather(self._unsaved)
                save_finished(self.folder, group)
                self._done.update(group.seeds.tolist())
                self._unsaved, self._saved_at = [], time.monotonic()
            self._drop_covered(set())

    def _drop_covered(self, newer: set[int]) -> None:
        for path, seeds in list(self._running.items()):
            if all(seed in newer or seed in self._done for seed in seeds):
                path.unlink(missing_ok=True)
                del self._running[path]


def _seeds_in(lanes: np.ndarray) -> set[int]:
    return set(lanes.tolist()) - {PADDING}


def _named(runs: Run, totals: Spent) -> dict[str, Any]:
    return named_leaves({"run": runs, "totals": totals})


def _saved_leaf(path: Path, arrays: dict[str, np.ndarray], name: str, like: Any) -> np.ndarray:
    saved = arrays.get(name)
    if saved is None or saved.shape[1:] != like.shape[1:] or saved.dtype != like.dtype:
        raise ValueError(
            f"{path} does not fit this algorithm's state at {name}. "
            "Remove that file to compute its seeds again"
        )
    return saved


@contextlib.contextmanager
def open_checkpoint(folder: Path, job: Job, interval: float) -> Iterator[Checkpoint]:
    """Claim the folder for a job. Finished runs are written however the block ends."""
    with claim(folder / MANIFEST, _KIND, identify(job), **describe_machine()):
        checkpoint = Checkpoint(folder, interval)
        try:
            yield checkpoint
        finally:
            checkpoint.flush()
