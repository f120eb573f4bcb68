"""The runs of a group that wait for a lane."""

import threading
from collections.abc import Callable, Mapping

import numpy as np

from jaxeda.engine.chunk import PADDING, Chunk
from jaxeda.engine.compiled.program import Program
from jaxeda.engine.saving.checkpoint import Checkpoint
from jaxeda.engine.saving.saved import Place

Wanted = Mapping[int, np.ndarray]  # seeds, by the number of their job in a group


class Waiting:
    """Saved runs come first, file by file. New ones follow, from the largest budget down."""

    def __init__(self, program: Program, wanted: Wanted, checkpoint: Checkpoint | None) -> None:
        self._program, self._checkpoint = program, checkpoint
        group = program.group
        saved: list[tuple[Place, int, int]] = []
        new = dict(wanted)
        for number, seeds in wanted.items() if checkpoint else ():
            assert checkpoint is not None
            if places := checkpoint.places(group.names[number], group.jobs[number], seeds):
                saved += [(place, number, seed) for seed, place in places.items()]
                new[number] = seeds[~np.isin(seeds, list(places))]
        saved.sort(key=lambda run: (run[0].path, run[0].part, run[0].row))
        if program.job.max_seconds is not None:
            saved.sort(key=lambda run: -run[0].seconds)
        self._places = [place for place, _, _ in saved]
        jobs = np.repeat(list(new), [len(seeds) for seeds in new.values()])
        order = np.argsort(-group.limits(jobs).evaluations, kind="stable")
        first = np.array([run[1:] for run in saved], np.int64).reshape(-1, 2)
        self._jobs = np.concatenate([first[:, 0], jobs[order]])
        self._seeds = np.concatenate([first[:, 1], np.concatenate(list(new.values()))[order]])
        self._next = 0
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._seeds) - self._next

    def _end_of_chunk(self, first: int, size: int) -> int:
        """Under `max_seconds`, only runs that have had the same time share a chunk."""
        end = min(first + size, len(self._seeds))
        if self._program.job.max_seconds is None or first >= len(self._places):
            return end
        seconds = self._places[first].seconds
        return first + sum(place.seconds == seconds for place in self._places[first:end])

    def chunks(self, size: int) -> int:
        """How many chunks of this size they make."""
        count, first = 0, self._next
        while first < len(self._places) and self._program.job.max_seconds is not None:
            count, first = count + 1, self._end_of_chunk(first, size)
        return count + -(-(len(self._seeds) - first) // size)

    def take(self, lanes: np.ndarray) -> Callable[[], Chunk] | None:
        """A function that makes a chunk with the next runs in these lanes, if any are left."""
        with self._lock:
            first = self._next
            end = self._next = self._end_of_chunk(first, len(lanes))
        return (
            None if first == end else lambda: self._chunk(slice(first, end), lanes[: end - first])
        )

    def _chunk(self, runs: slice, lanes: np.ndarray) -> Chunk:
        size = self._program.layout.chunk_size
        seeds, jobs = np.full(size, PADDING), np.full(size, self._jobs[runs.start])
        seeds[lanes], jobs[lanes] = self._seeds[runs], self._jobs[runs]
        program, places = self._program, dict(zip(lanes.tolist(), self._places[runs], strict=False))
        new = np.where(np.isin(np.arange(size), list(places)), PADDING, seeds)
        begun = program.start(new, jobs) if len(places) < len(lanes) else program.template
        chunk = program.unspent(seeds, jobs, begun)
        if self._checkpoint and places:
            return self._checkpoint.restored(chunk, places, program)
        return chunk
