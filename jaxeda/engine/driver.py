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

from jaxeda.engine.chunk import PADDING, Chunk
from jaxeda.engine.compiled.program import Program
from jaxeda.engine.compiled.segments import Pace, Segments
from jaxeda.engine.display.progress import Progress
from jaxeda.engine.host.segments import HostSegments
from jaxeda.engine.host.workers import Caller
from jaxeda.engine.result import UNFINISHED, Result, gather
from jaxeda.engine.saving.checkpoint import Checkpoint
from jaxeda.engine.saving.description import describe_runs

Callback = Callable[[Result], Any]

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
    """Runs a compiled job for a list of seeds. `caller` calls an objective on the host."""

    def __init__(
        self,
        program: Program,
        checkpoint: Checkpoint | None,
        bar: Progress,
        caller: Caller | None = None,
        callback: Callback | None = None,
    ) -> None:
        self.program, self.job = program, program.job
        self.checkpoint, self.bar = checkpoint, bar
        self.caller, self.callback = caller, callback
        self.description = describe_runs(self.job, program.layout.batched)
        self.waiting: collections.deque[Callable[[], Chunk]] = collections.deque()
        self.results: list[Result] = []
        self.abort, self.lock = threading.Event(), threading.Lock()
        self.called_off = False  # by the callback
        self.pace = Pace()
        self.deadline = math.inf

    def run(self, seeds: np.ndarray) -> None:
        """Finish these seeds. On an error or Ctrl-C, `results` holds the runs as they stand."""
        layout = self.program.layout
        # A callback follows one run after another, unless they are vmapped.
        size = 1 if self.callback and not layout.vmapped else layout.seeds
        if self.checkpoint:
            resumed, seeds = self.checkpoint.unfinished(seeds, self.program, size)
            self.waiting.extend(resumed)
        for first in range(0, len(seeds), size):
            self.waiting.append(functools.partial(self.program.new_chunk, seeds[first:][:size]))
        if self.job.max_seconds is not None:
            self.deadline = time.monotonic() + self.job.max_seconds
        if self.caller or self.callback:
            self._work(threads=1)  # the user's code may not expect another thread
            return
        with concurrent.futures.ThreadPoolExecutor(layout.threads) as pool:
            try:
                workers = [pool.submit(self._work, layout.threads) for _ in range(layout.threads)]
                for worker in concurrent.futures.as_completed(workers):
                    worker.result()
            finally:
                self.abort.set()

    def _work(self, threads: int) -> None:
        device = self.program.layout.devices[0]  # each thread has settings of its own
        with self.job.in_precision(), jax.default_device(device):
            while not self.abort.is_set():
                with self.lock:
                    if not self.waiting:
                        return
                    rounds = math.ceil(len(self.waiting) / threads)
                    make_chunk = self.waiting.popleft()
                # The chunks that are still to come share the time that is left.
                left = self.deadline + self.program.paused - time.monotonic()
                share = 0 if self.called_off else left / rounds
                self._finish(make_chunk(), share)

    def _finish(self, chunk: Chunk, seconds: float) -> None:
        every_round = self.callback is not None
        segments = (
            HostSegments(self.program, chunk, self.caller, every_round)
            if self.caller
            else Segments(self.program, chunk, self.pace, every_round, bool(self.checkpoint))
        )
        interval = self.checkpoint.interval if self.checkpoint else math.inf
        work = _UnderWay(segments, seconds, save_at=chunk.seconds + interval)
        try:
            segments.advance(seconds, lambda round_over: self._pause(work, round_over))
        except BaseException:
            self._leave(segments, UNFINISHED)
            raise
        if self._has_ended(work, segments.chunk) and not self._is_called_off(segments.chunk):
            self._show(work, segments.chunk)
            self._conclude(segments)
        else:
            self._leave(segments, "callback" if self.called_off else UNFINISHED)

    def _has_ended(self, work: _UnderWay, chunk: Chunk) -> bool:
        return chunk.seconds >= work.seconds or bool(np.all(chunk.status(self.job) != ""))

    def _is_called_off(self, chunk: Chunk) -> bool:
        return self.called_off and bool(np.any(chunk.status(self.job) == ""))

    def _pause(self, work: _UnderWay, round_over: bool) -> bool:
        """What happens between segments. True stops the chunk."""
        chunk = work.segments.chunk
        self._show(work, chunk)
        if self.checkpoint and chunk.seconds >= work.save_at and not self._has_ended(work, chunk):
            began = time.monotonic()
            self.checkpoint.save_running(work.segments.resumable(), self._so_far(chunk))
            self.checkpoint.flush()
            rest = (time.monotonic() - began) / _SAVING_SHARE
            work.save_at = chunk.seconds + max(self.checkpoint.interval, rest)
        if self.callback and round_over and not self.called_off:
            self.results[:] = [gather(self.results)] if len(self.results) > 1 else self.results
            self.called_off = _says_stop(
                self.callback, gather([*self.results, self._so_far(chunk)])
            )
        return self.called_off or self.abort.is_set()

    def _show(self, work: _UnderWay, chunk: Chunk) -> None:
        if not self.bar.is_shown:
            return
        timed = min(chunk.seconds / max(work.seconds, 1e-9), 1) * np.sum(chunk.seeds != PADDING)
        done = max(chunk.progress(self.job), float(timed), work.shown)
        evaluations = int(chunk.totals.evaluations[chunk.seeds != PADDING].sum())
        self.bar.add(done - work.shown, evaluations - work.shown_evaluations, chunk.best(self.job))
        work.shown, work.shown_evaluations = done, evaluations

    def _so_far(self, chunk: Chunk, otherwise: str = UNFINISHED) -> Result:
        return chunk.result(self.job, chunk.status(self.job, otherwise), self.description)

    def _leave(self, segments: Segments | HostSegments, status: str) -> None:
        """Keep the runs of a chunk that has not ended, for the caller and for a later call."""
        result = self._so_far(segments.chunk, status)
        self.results.append(result)
        if self.checkpoint:
            self.checkpoint.save_running(segments.resumable(), result)

    def _conclude(self, segments: Segments | HostSegments) -> None:
        status = segments.chunk.status(self.job, "max_seconds")
        chunk = segments.polished()
        status = np.where(chunk.status(self.job) == "target", "target", status)
        result = chunk.result(self.job, status, self.description)
        self.results.append(result)
        if self.checkpoint:
            keeps = segments.worth_keeping(self.checkpoint.has_room)
            self.checkpoint.add(result, segments.resumable() if keeps else None)


def _says_stop(callback: Callback, result: Result) -> bool:
    """Only True stops, since a callback may return what its `write` did. SciPy's way works too."""
    try:
        answer = callback(result)
    except StopIteration:
        return True
    is_boolean = isinstance(answer, bool) or getattr(answer, "dtype", None) == np.bool_
    return is_boolean and bool(np.all(answer))
