"""Driving chunks to their end on all cores, with an eye on the clock, the user and the disk."""

import collections
import concurrent.futures
import dataclasses
import functools
import math
import threading
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxeda.core.waits import wait_for_all
from jaxeda.engine.chunk import Chunk
from jaxeda.engine.compiled.program import Program
from jaxeda.engine.compiled.refills import Refills
from jaxeda.engine.compiled.segments import Pace, Segments
from jaxeda.engine.display.progress import Progress
from jaxeda.engine.host.asynchronous import Asynchronous
from jaxeda.engine.host.ledger import Ledger
from jaxeda.engine.host.segments import HostSegments
from jaxeda.engine.host.waves import Waves
from jaxeda.engine.host.workers import Workers
from jaxeda.engine.job import ENDLESS
from jaxeda.engine.joining import gather
from jaxeda.engine.reading import Reading
from jaxeda.engine.result import UNFINISHED, Result
from jaxeda.engine.saving.checkpoint import Checkpoint
from jaxeda.engine.saving.description import describe_runs
from jaxeda.engine.waiting import Waiting, Wanted

Callback = Callable[[Result], Any]
Found = dict[int, list[Result]]

_SAVING_SHARE = 0.01


@dataclasses.dataclass(eq=False)
class _UnderWay:
    """A chunk that a thread is working on."""

    segments: Segments | HostSegments
    seconds: float  # its share of the time
    save_at: float
    shown: float = 0.0  # its part of the progress bar
    shown_evaluations: int = 0


class Driver:
    """Runs a compiled group. `workers` call an objective on the host.

    Attributes:
        finished: The runs that have ended, by the number of their job.
        unfinished: Those that an error, Ctrl-C or the callback has stopped, as they stand.
    """

    def __init__(
        self,
        program: Program,
        checkpoint: Checkpoint | None,
        bar: Progress,
        workers: Workers | None = None,
        callback: Callback | None = None,
    ) -> None:
        self.program, self.group, self.job = program, program.group, program.job
        self.checkpoint, self.bar = checkpoint, bar
        self.workers, self.callback = workers, callback
        self.description = functools.cache(
            lambda number: describe_runs(program.group.jobs[number], program.layout.batched)
        )
        self.finished: Found = collections.defaultdict(list)
        self.unfinished: Found = collections.defaultdict(list)
        self.abort, self.lock = threading.Event(), threading.Lock()
        self.called_off = False  # by the callback
        self.pace = Pace()
        self.refills = Refills() if program.layout.refills and not callback else None
        self.deadline = math.inf

    def run(self, wanted: Wanted) -> None:
        """Finish these runs."""
        layout = self.program.layout
        self.waiting = Waiting(self.program, wanted, self.checkpoint)
        self._runs = sum(map(len, wanted.values()))
        if self.checkpoint:
            self.checkpoint.begin_group()
        if self.job.max_seconds is not None:
            if self.workers:
                self.workers.pool.wait_until_ready()
            self.deadline = time.monotonic() + self.job.max_seconds
        if self.workers or self.callback:
            self._work(threads=1)  # the user's code may not expect another thread
            return
        with concurrent.futures.ThreadPoolExecutor(layout.threads) as pool:
            try:
                threads = [pool.submit(self._work, layout.threads) for _ in range(layout.threads)]
                wait_for_all(threads)
            finally:
                self.abort.set()

    def _work(self, threads: int) -> None:
        layout = self.program.layout
        # A callback follows one run after another, unless they are vmapped.
        size = 1 if self.callback and not layout.vmapped else layout.seeds
        with self.job.in_precision(), jax.default_device(layout.devices[0]):  # for each thread
            while not self.abort.is_set():
                with self.lock:
                    rounds = math.ceil(self.waiting.chunks(size) / threads)
                    make_chunk = self.waiting.take(np.arange(size))
                if make_chunk is None:
                    return
                # The chunks that are still to come share the time that is left.
                left = self.deadline + self.program.paused - time.monotonic()
                share = 0 if self.called_off else left / max(rounds, 1)
                self._finish(make_chunk(), share)

    def _segments_of(self, chunk: Chunk) -> Segments | HostSegments:
        every_round, checkpoint = self.callback is not None, self.checkpoint
        if not self.workers:
            return Segments(self.program, chunk, self.pace, every_round, bool(checkpoint))
        name, log = self.group.names[0], self.job.new_log(self._runs)
        file = checkpoint.log_file(name, chunk.seeds[0], log) if checkpoint else None
        kind = Asynchronous if self.job.asynchronous else Waves
        segments = kind(
            self.program, chunk, self.workers, every_round, Ledger(log, file, chunk.notes)
        )
        if checkpoint and not (name or chunk.seconds):  # so that `load` finds the first call
            checkpoint.save_running(self.group, segments.resumable(), self._so_far(segments.chunk))
        return segments

    def _finish(self, chunk: Chunk, seconds: float) -> None:
        segments = self._segments_of(chunk)
        interval = self.checkpoint.interval if self.checkpoint else math.inf
        work = _UnderWay(segments, seconds, save_at=chunk.seconds + interval)
        try:
            self._plan_refill(segments)
            segments.advance(seconds, lambda round_over: self._pause(work, round_over))
        except BaseException:
            self._leave(segments, UNFINISHED)
            raise
        if self._has_ended(work, segments.chunk) and not self._is_called_off(segments.chunk):
            self._show(work, segments.chunk)
            self._conclude(segments, segments.chunk.is_used)
        else:
            self._leave(segments, "callback" if self.called_off else UNFINISHED)

    def _has_ended(self, work: _UnderWay, chunk: Chunk) -> bool:
        return chunk.seconds >= work.seconds or bool(np.all(chunk.status(self.group) != ""))

    def _is_called_off(self, chunk: Chunk) -> bool:
        return self.called_off and bool(np.any(chunk.status(self.group) == ""))

    def _pause(self, work: _UnderWay, round_over: bool) -> bool:
        """What happens between segments. True stops the chunk."""
        chunk = work.segments.chunk
        self._show(work, chunk)
        if self.refills and isinstance(work.segments, Segments) and not self.abort.is_set():
            self._refill(work, work.segments, self.refills)
            chunk = work.segments.chunk
        if self.checkpoint and chunk.seconds >= work.save_at and not self._has_ended(work, chunk):
            began = time.monotonic()
            self.checkpoint.flush()
            self.checkpoint.save_running(self.group, work.segments.resumable(), self._so_far(chunk))
            rest = (time.monotonic() - began) / _SAVING_SHARE
            work.save_at = chunk.seconds + max(self.checkpoint.interval, rest)
        if self.callback and round_over and not self.called_off:
            ended = self.finished[0]
            ended[:] = [gather(ended)] if len(ended) > 1 else ended
            so_far = gather([*ended, *self._so_far(chunk).values()])
            self.called_off = _says_stop(self.callback, so_far)
        return self.called_off or self.abort.is_set()

    def _refill(self, work: _UnderWay, segments: Segments, refills: Refills) -> None:
        """Conclude the runs that have ended, and give their lanes to waiting ones."""
        chunk = segments.chunk
        if chunk.is_used.all():
            refills.note_segment(segments.last)
        ended = chunk.is_used & (chunk.status(self.group) != "")
        if ended.any() and np.any(chunk.is_used & ~ended):
            self._conclude(segments, ended)
            work.shown -= ended.sum()
            work.shown_evaluations -= int(chunk.totals.evaluations[ended].sum())
            segments.refill(ended, None)
            if make_chunk := self.waiting.take(np.flatnonzero(ended)):
                began = time.monotonic()
                segments.refill(ended, make_chunk())
                refills.note_refill(time.monotonic() - began)
        self._plan_refill(segments)

    def _plan_refill(self, segments: Segments | HostSegments) -> None:
        if self.refills and isinstance(segments, Segments):
            segments.most_rounds = self.refills.rounds if len(self.waiting) else ENDLESS

    def _show(self, work: _UnderWay, chunk: Chunk) -> None:
        if not self.bar.is_shown:
            return
        timed = min(chunk.seconds / max(work.seconds, 1e-9), 1) * chunk.is_used.sum()
        done = max(chunk.progress(self.group), float(timed), work.shown)
        evaluations = int(chunk.totals.evaluations[chunk.is_used].sum())
        best = chunk.best(self.group)
        self.bar.add(done - work.shown, evaluations - work.shown_evaluations, best)
        work.shown, work.shown_evaluations = done, evaluations

    def _read(self, chunk: Chunk, status: np.ndarray) -> dict[int, Result]:
        reading, jobs = Reading(chunk, status), self.group.jobs
        return reading.by_job(lambda n, lanes: reading.result(jobs[n], lanes, self.description(n)))

    def _so_far(self, chunk: Chunk, otherwise: str = UNFINISHED) -> dict[int, Result]:
        return self._read(chunk, chunk.status(self.group, otherwise))

    def _keep(self, found: Found, results: dict[int, Result]) -> None:
        with self.lock:
            for number, result in results.items():
                found[number].append(result)

    def _leave(self, segments: Segments | HostSegments, status: str) -> None:
        """Keep the runs of a chunk that has not ended, for the caller and for a later call."""
        results = self._so_far(segments.chunk, status)
        self._keep(self.unfinished, results)
        if self.checkpoint:
            self.checkpoint.save_running(self.group, segments.resumable(), results)

    def _conclude(self, segments: Segments | HostSegments, lanes: np.ndarray) -> None:
        status = segments.chunk.status(self.group, "max_seconds")
        chunk = segments.closed(lanes)
        if self.job.polish or self.job.assesses:
            status = np.where(chunk.status(self.group) == "target", "target", status)
        results = self._read(chunk, status)
        self._keep(self.finished, results)
        if self.checkpoint:
            keeps = segments.worth_keeping(lanes, self.checkpoint.has_room)
            states = segments.resumable().only(lanes) if keeps else None
            self.checkpoint.add_chunk(self.group, results, states)


def _says_stop(callback: Callback, result: Result) -> bool:
    """Only True stops, since a callback may return what its `write` did. SciPy's way works too."""
    try:
        answer = callback(result)
    except StopIteration:
        return True
    is_boolean = isinstance(answer, bool) or getattr(answer, "dtype", None) == np.bool_
    return is_boolean and bool(np.all(answer))
