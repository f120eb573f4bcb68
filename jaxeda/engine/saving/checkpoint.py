"""A folder from which the runs of one job resume.

`checkpoint.json` identifies the job. Each `done-*.npz` is a result file of finished seeds. Each
`running-*.npz` holds the arrays of one unfinished chunk, and each `ended-*.npz` those of a
finished one, for a larger budget. `objective.json` lists what a host objective depends on.
"""

import contextlib
import functools
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxeda.core import checks
from jaxeda.engine.chunk import PADDING, Chunk
from jaxeda.engine.compiled.program import Program
from jaxeda.engine.problem_job import ProblemJob
from jaxeda.engine.result import Result, best_run, gather, read_result, result_arrays, result_from
from jaxeda.engine.saving.chunks import Arrays, arrays_of, chunk_from, prefixed, under
from jaxeda.engine.saving.description import describe_machine
from jaxeda.engine.saving.identity import Identity, still_final, with_budgets
from jaxeda.engine.saving.older import has_older_rules, migrated
from jaxeda.protocol.traits import name_of
from jaxeda.store import files
from jaxeda.store.folder import claim

MANIFEST = "checkpoint.json"
CAPTURES = "objective.json"
_FREE_BYTES = 2**28  # for the states of runs that ended too soon to earn their room
_MOST_COMPRESSED_BYTES = 2**26


@contextlib.contextmanager
def _advising_removal() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{error}. Remove that file to compute its seeds again") from None


@_advising_removal()
def _read_done(folder: Path) -> list[Result]:
    return [read_result(path) for path in sorted(folder.glob("done-*.npz"))]


def _final_runs(folder: Path, parts: list[Result], options: Any = None) -> list[Result]:
    if not parts:
        return []
    if options is None:
        identity = files.read_json(folder / MANIFEST, files.CHECKPOINT).get("identity", {})
        options = identity.get("options", parts[0].description["options"])
    kept = [(part, part.seeds[still_final(part, options)]) for part in parts]
    return [with_budgets(gather([part], seeds), options) for part, seeds in kept if len(seeds)]


def algorithm_in(folder: Path) -> str | None:
    """The name of the algorithm that a folder belongs to, if it is a checkpoint."""
    try:
        return str(
            files.read_json(folder / MANIFEST, files.CHECKPOINT)["identity"]["algorithm"]["name"]
        )
    except (OSError, ValueError, KeyError, TypeError):
        return None  # opening the folder will say what is wrong with it


def read_finished(folder: Path, options: dict[str, Any] | None = None) -> list[Result]:
    """The runs in a checkpoint folder that have finished, under these or its own options."""
    return _final_runs(folder, _read_done(folder), options)


def read_so_far(folder: Path) -> list[Result]:
    """All that the runs in a checkpoint folder have found, whether they have finished or not."""
    parts = []
    for path in chunk_files(folder):
        with contextlib.suppress(FileNotFoundError):  # a run under way has replaced it
            description, arrays = files.read_arrays(path, files.CHECKPOINT, only="result.")
            if "result" in description:
                parts.append(result_from(path, description["result"], under("result.", arrays)))
    return [*_read_done(folder), *parts]


def seeds_with_states(folder: Path) -> set[int]:
    """The seeds that can go on from a saved state."""
    seeds: set[int] = set()
    for path in chunk_files(folder):
        with contextlib.suppress(FileNotFoundError):
            seeds.update(_glance_at(path).lanes.tolist())
    return seeds - {PADDING}


def has_work(folder: Path) -> bool:
    """Whether the folder holds any evaluation."""
    if any(folder.glob("done-*.npz")):
        return True
    parts = read_so_far(folder)  # the unfinished runs of version 1 hold no result
    return any(part.evaluations.any() for part in parts) if parts else bool(chunk_files(folder))


def save_finished(folder: Path, result: Result) -> None:
    """Add finished runs to a checkpoint folder."""
    result.save(folder / f"done-{uuid.uuid4().hex}.npz")


def chunk_files(folder: Path) -> list[Path]:
    """The files that hold the states of runs."""
    return sorted([*folder.glob("running-*.npz"), *folder.glob("ended-*.npz")])


class _Saved(NamedTuple):
    """What is known of a chunk's file without reading its states."""

    lanes: np.ndarray
    seconds: float


@_advising_removal()
def _glance_at(path: Path) -> _Saved:
    description, arrays = files.read_arrays(path, files.CHECKPOINT, only="seeds")
    if "seeds" not in arrays or "seconds" not in description:
        raise ValueError(f"{path} is damaged: it does not say which runs it holds")
    return _Saved(arrays["seeds"], description["seconds"])


class Checkpoint:
    """The saved work of a job. Its methods may be called from several threads."""

    def __init__(self, folder: Path, interval: float) -> None:
        self.folder = folder
        self.interval = interval  # the least seconds between saves
        self._machine = describe_machine()
        parts = _read_done(folder)
        self.finished = _final_runs(folder, parts)
        self._done = {seed for part in self.finished for seed in part.seeds.tolist()}
        self._ended_before = {seed for part in parts for seed in part.seeds.tolist()}
        self._chunks = {path: _glance_at(path) for path in chunk_files(folder)}
        self._unsaved: list[Result] = []
        self._saved_at = time.monotonic()
        self._lock = threading.RLock()
        self._free_bytes = _FREE_BYTES

    def missing(self, seeds: np.ndarray) -> np.ndarray:
        """Those of `seeds` that have not finished."""
        return np.array([seed for seed in seeds.tolist() if seed not in self._done], np.int64)

    def unfinished(
        self, seeds: np.ndarray, program: Program, size: int
    ) -> tuple[list[Callable[[], Chunk]], np.ndarray]:
        """Functions that read the saved runs of these seeds, `size` at a time, and the others."""

        @functools.lru_cache(maxsize=1)
        def states_in(path: Path) -> Arrays:
            description, arrays = files.read_arrays(path, files.CHECKPOINT, with_version=True)
            return migrated(arrays, description["version"], program)

        @_advising_removal()
        def read(path: Path, seconds: float, rows: np.ndarray) -> Chunk:
            try:
                return chunk_from(path, states_in(path), seconds, rows, program)
            except KeyError as error:
                raise ValueError(f"{path} is damaged: it lacks {error}") from None

        wanted = set(seeds.tolist())
        readers: list[Callable[[], Chunk]] = []
        for path, saved in sorted(self._chunks.items(), key=lambda item: -item[1].seconds):
            rows = np.flatnonzero([seed in wanted for seed in saved.lanes.tolist()])
            wanted -= set(saved.lanes.tolist())
            for first in range(0, len(rows), size):
                readers.append(functools.partial(read, path, saved.seconds, rows[first:][:size]))
        if program.job.problem.host and (lost := wanted & self._ended_before):
            checks.warn(
                f"{self.folder} holds the results of the seeds {sorted(lost)} but not their "
                "states, so with the larger budget they start again"
            )
        if any(has_older_rules(part, program.job.algorithm) for part in self.finished):
            checks.warn(
                f"{self.folder} holds runs that an earlier release finished under other rules of "
                f"{name_of(program.job.algorithm)}, and runs under today's now join them. "
                "For today's alone, choose another folder or, in a study, another label"
            )
        return readers, seeds[[seed in wanted for seed in seeds.tolist()]]

    def save_running(self, chunk: Chunk, so_far: Result) -> None:
        """Save an unfinished chunk, then drop the older files that it outdates."""
        self._save("running", chunk, so_far)

    def _save(self, kind: str, chunk: Chunk, so_far: Result) -> None:
        path = self.folder / f"{kind}-{uuid.uuid4().hex}.npz"
        description = {"seconds": chunk.seconds, "result": so_far.description, **self._machine}
        arrays = arrays_of(chunk) | prefixed("result.", result_arrays(so_far))
        is_small = sum(array.nbytes for array in arrays.values()) <= _MOST_COMPRESSED_BYTES
        files.write_arrays(
            path, files.CHECKPOINT, description, arrays, kind == "ended" and is_small
        )
        self._register(path, _Saved(chunk.seeds, chunk.seconds))

    def _register(self, path: Path, saved: _Saved) -> None:
        with self._lock:
            self._drop_covered(set(saved.lanes.tolist()))
            self._chunks[path] = saved

    def has_room(self, size: int) -> bool:
        """Take this many bytes from the allowance for the states of short runs, if it has them."""
        with self._lock:
            self._free_bytes -= size
            return self._free_bytes >= 0

    def states_of(self, seeds: np.ndarray) -> list[Path]:
        """The files that hold states of these seeds."""
        return [path for path, saved in self._chunks.items() if np.isin(saved.lanes, seeds).any()]

    def adopt(self, name: str, content: bytes) -> None:
        """Take a file of states from another checkpoint of the same job."""
        path = self.folder / Path(name).name
        files.write_atomically(path, lambda file: file.write(content))
        self._register(path, _glance_at(path))

    def add(self, result: Result, chunk: Chunk | None) -> None:
        """Take finished runs, and any chunk from which they can go on.

        Results are written in groups, to keep the number of files low.
        """
        with self._lock:
            self._unsaved.append(result)
        if chunk:
            self._save("ended", chunk, result)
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
        for path, saved in list(self._chunks.items()):
            done = self._done if path.name.startswith("running") else ()
            if all(s == PADDING or s in newer or s in done for s in saved.lanes.tolist()):
                path.unlink(missing_ok=True)
                del self._chunks[path]


@contextlib.contextmanager
def open_checkpoint(
    folder: Path, job: ProblemJob, interval: float, verify_objective: bool = True
) -> Iterator[Checkpoint]:
    """Claim the folder for a job. Finished runs are written however the block ends.

    Without `verify_objective`, the caller has made sure that a host objective is the saved one.
    """
    identity = Identity(job)
    guard = identity.guard(folder / CAPTURES)

    def approve() -> None:
        if verify_objective:
            guard.require_same(lambda: witnesses(folder))

    def compare(saved: Any) -> str | None:
        return identity.difference(saved, guarded=guard.has_notes or not verify_objective)

    with claim(
        folder / MANIFEST, files.CHECKPOINT, identity.data, compare, approve, **describe_machine()
    ):
        guard.note()
        checkpoint = Checkpoint(folder, interval)
        try:
            yield checkpoint
        finally:
            checkpoint.flush()
            guard.note()


def witnesses(folder: Path) -> list[tuple[np.ndarray, float]]:
    """Saved points of a host objective with their values: an early one and the last, if known."""
    for path in chunk_files(folder):
        notes = under("host.", files.read_arrays(path, files.CHECKPOINT, only="host.")[1])
        if len(notes.get("values", ())):
            rows = np.unique([0, len(notes["values"]) - 1])
            return list(zip(notes["points"][rows], notes["values"][rows], strict=True))
    parts = [part for part in read_so_far(folder) if not np.isnan(part.fun)][:2]
    return [(part.best_x[best_run(part)], part.fun) for part in parts]
