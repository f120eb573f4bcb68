"""Saving runs to a folder as they go, and resuming them. `saved` describes the files.

The folder of a `run` also has `checkpoint.json`, which identifies the job, and `objective.json`,
which lists what a host objective depends on.
"""

import collections
import contextlib
import functools
import itertools
import threading
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxeda.core import checks
from jaxeda.engine.calls.log import CallLog
from jaxeda.engine.calls.log_file import LogFile, log_path
from jaxeda.engine.chunk import Chunk
from jaxeda.engine.compiled.program import Program
from jaxeda.engine.group import Group
from jaxeda.engine.job import BUDGETS, Job
from jaxeda.engine.joining import gather
from jaxeda.engine.problem_job import ProblemJob
from jaxeda.engine.result import Result, with_logs
from jaxeda.engine.saving.chunks import SavedRows, arrays_of, restored, with_rows_of
from jaxeda.engine.saving.description import describe_machine
from jaxeda.engine.saving.identity import Identity
from jaxeda.engine.saving.older import has_older_rules, migrated
from jaxeda.engine.saving.saved import (
    MANIFEST,
    Place,
    SavedRuns,
    advising_removal,
    part_of,
    places_in,
)
from jaxeda.protocol.traits import name_of
from jaxeda.store import files
from jaxeda.store.folder import claim
from jaxeda.store.parts import Part, read_parts, write_parts

CAPTURES = "objective.json"
_FREE_BYTES = 2**28  # for the states of a group's runs that ended too soon to earn their room
_MOST_UNSAVED_BYTES = 2**26  # of ended runs; no file of over twice that is compressed


def algorithm_in(folder: Path) -> dict[str, Any]:
    """The name and settings of the algorithm that a folder belongs to, if it is a checkpoint."""
    try:
        return dict(files.read_json(folder / MANIFEST, files.CHECKPOINT)["identity"]["algorithm"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}  # opening the folder will say what is wrong with it


class Checkpoint:
    """The saved work of one job or of a study. Its methods may be called from several threads.

    Runs that have ended are written together, at most `interval` seconds later. A file of states
    is removed once all its runs have later ones or, if it is of running ones, have finished.
    """

    def __init__(self, saved: SavedRuns, interval: float) -> None:
        self.saved, self.folder, self.interval = saved, saved.folder, interval
        self._machine = describe_machine()
        self._places, self._done = saved.states, saved.done  # a damaged file is named at once
        self._uses = collections.Counter(dict.fromkeys(saved.state_files(), 0))
        self._uses.update(p.path for own in self._places.values() for p in own.values())
        self._results: list[tuple[str, Result]] = []
        self._ended: list[Part] = []
        self._ended_bytes = 0
        self._saved_at = time.monotonic()
        self._timer: threading.Timer | None = None
        self._lock = threading.RLock()
        self._free_bytes = _FREE_BYTES
        self._parts_in = functools.lru_cache(2)(lambda path: read_parts(path, files.CHECKPOINT))

    def finished(self, name: str, job: Job) -> list[Result]:
        """The runs that earlier calls have finished, and that the job's budgets leave so."""
        parts = self.saved.finished(name, {budget: getattr(job, budget) for budget in BUDGETS})
        with self._lock:
            for part in parts:
                self._outdate_running(name, part)
        return parts

    def places(self, name: str, job: Job, seeds: np.ndarray) -> dict[int, Place]:
        """Where the states of those of these seeds are that have one."""
        with self._lock:
            own = dict(self._places.get(name, {}))
        if ended := self._done.get(name):
            lost = set(seeds.tolist()).intersection(s for r in ended for s in r.seeds.tolist())
            self._warn(job, sorted(lost - own.keys()), self.finished(name, job))
        return {seed: own[seed] for seed in seeds.tolist() if seed in own} if own else {}

    def _warn(self, job: Job, lost: list[int], finished: list[Result]) -> None:
        if job.problem.host and lost:
            checks.warn(
                f"{self.folder} holds the results of the seeds {lost} but not their "
                "states, so with the larger budget they start again"
            )
        if any(has_older_rules(part, job.algorithm) for part in finished):
            checks.warn(
                f"{self.folder} holds runs that an earlier release finished under other rules of "
                f"{name_of(job.algorithm)}, and runs under today's now join them. "
                "For today's alone, choose another folder or, in a study, another label"
            )

    @advising_removal()
    def restored(self, new: Chunk, places: Mapping[int, Place], program: Program) -> Chunk:
        """A chunk of new runs, with the saved states that `places` gives for some lanes."""
        saved = []
        for part, lanes in self._by_part(places):
            description, arrays = part
            path, rows = places[lanes[0]].path, [places[lane].row for lane in lanes]
            try:
                arrays = migrated(arrays, description["version"], program, new.jobs[lanes[0]])
            except KeyError as error:
                raise ValueError(f"{path} is damaged: it lacks {error}") from None
            if program.job.maskable_rows:
                arrays = with_rows_of(program.template, arrays)
            saved.append(SavedRows(path, arrays, description["seconds"], rows, lanes))
        return restored(new, saved)

    def _by_part(self, places: Mapping[Any, Place]) -> Iterator[tuple[Part, list[Any]]]:
        def home(key: Any) -> tuple[Path, int]:
            return places[key].path, places[key].part

        for (path, number), keys in itertools.groupby(sorted(places, key=home), home):
            yield self._parts_in(path)[number], list(keys)

    @advising_removal()
    def states_at(self, places: Mapping[tuple[str, int], Place]) -> list[Part]:
        """The states of runs, given by their job's name and seed, for another checkpoint."""
        parts = []
        for (description, arrays), runs in self._by_part(places):
            rows = [places[run].row for run in runs]
            states = {key: a for key, a in arrays.items() if not key.startswith("result.")}
            own = {key: a if key.startswith("host.") else a[rows] for key, a in states.items()}
            kept = {key: description[key] for key in ("version", "seconds")}
            parts.append(Part(kept | {"jobs": [name for name, _ in runs]}, own))
        return parts

    def _states_of(self, group: Group, chunk: Chunk) -> Part:
        description = {"seconds": chunk.seconds, **self._machine}
        if any(group.names):
            description["jobs"] = [group.names[job] for job in chunk.jobs[chunk.is_used]]
        return Part(description, arrays_of(chunk))

    def save_running(self, group: Group, chunk: Chunk, so_far: Mapping[int, Result]) -> None:
        """Save an unfinished chunk, with the result of each of its jobs. Logs have files apart."""
        results = [part_of(group.names[n], with_logs(result, None)) for n, result in so_far.items()]
        self.save_states("running", [self._states_of(group, chunk), *results])

    def save_states(self, kind: str, parts: Sequence[Part]) -> None:
        """Write a file of "running" or "ended" runs, then drop the older ones that it outdates."""
        path = self._new_path(kind)
        is_small = sum(part.bytes for part in parts) <= 2 * _MOST_UNSAVED_BYTES
        write_parts(path, files.CHECKPOINT, parts, compressed=kind == "ended" and is_small)
        with self._lock:
            for name, seed, place in places_in(path, parts):
                self._forget(name, seed)
                self._places[name][seed] = place
                self._uses[path] += 1
            self._remove_unused()

    def _new_path(self, kind: str) -> Path:
        self.folder.mkdir(exist_ok=True)
        return self.folder / f"{kind}-{uuid.uuid4().hex}.npz"

    def _forget(self, name: str, seed: int) -> None:
        if place := self._places[name].pop(seed, None):
            self._uses[place.path] -= 1

    def _outdate_running(self, name: str, finished: Result) -> None:
        if own := self._places.get(name):
            for seed in finished.seeds.tolist():
                if seed in own and own[seed].path.name.startswith("running"):
                    self._forget(name, seed)

    def _remove_unused(self) -> None:
        for path in [path for path, uses in self._uses.items() if not uses]:
            with contextlib.suppress(PermissionError):  # a reader holds it, so it goes later
                path.unlink(missing_ok=True)
                del self._uses[path]

    def begin_group(self) -> None:
        """Renew the allowance of `has_room`."""
        self._free_bytes = _FREE_BYTES

    def has_room(self, size: int) -> bool:
        """Take this many bytes from the allowance for the states of short runs, if it has them."""
        with self._lock:
            self._free_bytes -= size
            return self._free_bytes >= 0

    def add_chunk(self, group: Group, results: Mapping[int, Result], chunk: Chunk | None) -> None:
        """Take finished runs by their job's number, and any chunk from which they can go on."""
        named = [(group.names[number], result) for number, result in results.items()]
        self.add(named, [self._states_of(group, chunk)] if chunk else [])

    def add(self, results: Sequence[tuple[str, Result]], states: Sequence[Part]) -> None:
        """Take finished runs with the names of their jobs, and any states of them."""
        with self._lock:
            self._results += results
            self._ended += states
            self._ended_bytes += sum(part.bytes for part in states)
            wait = self._saved_at + self.interval - time.monotonic()
            if wait <= 0 or self._ended_bytes > _MOST_UNSAVED_BYTES:
                self.flush()
            elif self._timer is None:  # what comes next may take an hour
                self._timer = threading.Timer(min(wait, threading.TIMEOUT_MAX), self._flush_quietly)
                self._timer.daemon = True
                self._timer.start()

    def _flush_quietly(self) -> None:
        with contextlib.suppress(OSError):  # the next flush tries again, and raises
            self.flush()

    def flush(self) -> None:
        """Write the finished runs that are not on disk yet."""
        with self._lock:
            if self._timer:
                self._timer.cancel()
                self._timer = None
            if self._ended:
                ended, self._ended, self._ended_bytes = self._ended, [], 0
                self.save_states("ended", ended)
            if self._results:
                self._save_results()
                self._results, self._saved_at = [], time.monotonic()
            self._remove_unused()

    def _save_results(self) -> None:
        by_name = collections.defaultdict(list)
        for name, result in self._results:
            by_name[name].append(result)
        joined = {name: gather(own) for name, own in by_name.items()}
        if "" in joined:
            joined[""].save(self._new_path("done"))
        else:
            parts = [part_of(name, result) for name, result in joined.items()]
            write_parts(self._new_path("done"), files.CHECKPOINT, parts)
        for name, result in joined.items():
            self._outdate_running(name, result)
            if name:
                self._remove_log_files(name, result)

    def _remove_log_files(self, name: str, saved: Result) -> None:
        """A study has many small runs, whose results hold their whole logs."""
        for seed, calls in zip(saved.seeds.tolist(), saved._calls or (), strict=False):
            with contextlib.suppress(OSError):
                if not calls.dropped:
                    log_path(self.folder, name, seed).unlink()

    def log_file(self, name: str, seed: int, log: CallLog) -> LogFile:
        """That of a run on the host. If it is gone, it is made anew from the run's result."""
        path = log_path(self.folder, name, seed)
        ended = [part for part in self._done.get(name, ()) if part._calls and seed in part.seeds]
        if ended and not path.exists():
            (calls,) = gather(ended, np.array([seed]))._calls or ()
            with contextlib.closing(LogFile(path)) as file:
                file.open(log)
                if not calls.dropped and len(calls.rows.numbers):
                    file.append(calls.rows)
        return LogFile(path)


@contextlib.contextmanager
def open_checkpoint(folder: Path, job: ProblemJob, interval: float) -> Iterator[Checkpoint]:
    """Claim the folder for a job. Finished runs are written however the block ends."""
    identity, saved = Identity(job), SavedRuns(folder)
    guard = identity.guard(folder / CAPTURES)

    def approve() -> None:
        guard.require_same(lambda: saved.witnesses(""))

    def compare(saved: Any) -> str | None:
        return identity.difference(saved, guarded=guard.has_notes)

    with claim(
        folder / MANIFEST, files.CHECKPOINT, identity.data, compare, approve, **describe_machine()
    ):
        guard.note()
        checkpoint = Checkpoint(saved, interval)
        try:
            yield checkpoint
        finally:
            checkpoint.flush()
            guard.note()
