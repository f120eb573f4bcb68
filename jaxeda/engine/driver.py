"""Driving chunks to their end, segment by segment, on all cores."""

import collections
import concurrent.futures
import math
import threading
import time
from typing import Any

import jax
import numpy as np

from jaxeda.core.compat import enable_x64
from jaxeda.engine.checkpoint import Checkpoint
from jaxeda.engine.chunk import PADDING, Chunk
from jaxeda.engine.description import describe_job, describe_machine
from jaxeda.engine.loop import SEGMENT_LIMIT, Spent
from jaxeda.engine.program import Program
from jaxeda.engine.progress import add_progress
from jaxeda.engine.result import Result

# Between segments the host looks at the clock, the progress bar, Ctrl-C and the checkpoint.
_SEGMENT_SECONDS = 0.2
_SAVING_SHARE = 0.01


class Driver:
    """Runs a compiled job for a list of seeds."""

    def __init__(self, program: Program, checkpoint: Checkpoint | None, bar: Any) -> None:
        self.program, self.job = program, program.job
        self.checkpoint, self.bar = checkpoint, bar
        self.description = describe_job(self.job) | describe_machine()
        self.description["batched"] = program.layout.batched
        self.waiting: collections.deque[Chunk | np.ndarray] = collections.deque()
        self.results: list[Result] = []
        self.stop, self.lock = threading.Event(), threading.Lock()
        self.pace = 0.0  # generations per second
        self.deadline = math.inf

    def run(self, seeds: np.ndarray) -> list[Result]:
        """Finish these seeds. On an error or Ctrl-C, unfinished chunks are saved first."""
        layout = self.program.layout
        if self.checkpoint:
            resumed = self.checkpoint.unfinished(seeds, self.program.template)
            self.waiting.extend(resumed)
            seeds = seeds[~np.isin(seeds, [chunk.seeds for chunk in resumed])]
        padded = np.pad(seeds, (0, -len(seeds) % layout.chunk_size), constant_values=PADDING)
        self.waiting.extend(padded.reshape(-1, layout.chunk_size))
        if self.job.max_seconds is not None:
            self.deadline = time.monotonic() + self.job.max_seconds
        if self.job.problem.host:
            self._work()  # a simulator may not expect to be called from another thread
            return self.results
        with concurrent.futures.ThreadPoolExecutor(layout.threads) as pool:
            try:
                workers = [pool.submit(self._work) for _ in range(layout.threads)]
                for worker in concurrent.futures.as_completed(workers):
                    worker.result()
            finally:
                self.stop.set()
        return self.results

    def _work(self) -> None:
        device = self.program.layout.devices[0]  # each thread has settings of its own
        with enable_x64(self.job.precision == "float64"), jax.default_device(device):
            while not self.stop.is_set():
                with self.lock:
                    if not self.waiting:
                        return
                    rounds = math.ceil(len(self.waiting) / self.program.layout.threads)
                    chunk = self.waiting.popleft()
                if not isinstance(chunk, Chunk):
                    totals = Spent(*np.zeros((3, len(chunk)), np.int64))
                    chunk = Chunk(chunk, self.program.start(chunk), totals)
                # The chunks that are still to come share the time that is left.
                self._finish(chunk, (self.deadline - time.monotonic()) / rounds)

    def _finish(self, chunk: Chunk, seconds: float) -> None:
        job, shown, ended = self.job, 0.0, False
        interval = self.checkpoint.interval if self.checkpoint else math.inf
        save_at = chunk.seconds + interval
        try:
            while not ended and not self.stop.is_set():
                chunk = self._segment(chunk, seconds - chunk.seconds)
                ended = chunk.seconds >= seconds or bool(np.all(chunk.status(job) != ""))
                timed = min(chunk.seconds / max(seconds, 1e-9), 1) * np.sum(chunk.seeds != PADDING)
                done = max(chunk.progress(job), float(timed), shown)
                with self.lock:
                    add_progress(self.bar, done - shown)
                shown = done
                if self.checkpoint and not ended and chunk.seconds >= save_at:
                    began = time.monotonic()
                    self.checkpoint.save_running(chunk)
                    self.checkpoint.flush()
                    pause = (time.monotonic() - began) / _SAVING_SHARE
                    save_at = chunk.seconds + max(interval, pause)
        finally:
            if self.checkpoint and not ended:
                self.checkpoint.save_running(chunk)
        if ended:
            self._conclude(chunk)

    def _segment_length(self, seconds_left: float) -> int:
        # A segment must end by its generations, never by the int32 cap in the middle of a batch.
        countable = SEGMENT_LIMIT // self.program.batch_rows
        return max(1, min(int(self.pace * min(_SEGMENT_SECONDS, seconds_left)), countable))

    def _segment(self, chunk: Chunk, seconds_left: float) -> Chunk:
        evaluations, generations = chunk.left(self.job)
        length = self._segment_length(seconds_left)
        allowance = chunk.allowance(evaluations, np.minimum(generations, length))
        began = time.monotonic()
        runs, spent = self.program.advance((chunk.runs, allowance))
        spent = jax.device_get(spent)
        elapsed = time.monotonic() - began
        # The pace is trusted only step by step, because the first generations may be cheap ones.
        measured = max(int(spent.generations.max()), 1) / max(elapsed, 1e-6)
        self.pace = min(measured, 8 * max(self.pace, 1 / _SEGMENT_SECONDS))
        return chunk.after(runs, spent, elapsed)

    def _conclude(self, chunk: Chunk) -> None:
        job, status = self.job, chunk.status(self.job)
        if job.polish:
            allowance = chunk.allowance(job.polish_budget, SEGMENT_LIMIT)
            runs, spent = self.program.polish((chunk.runs, allowance))
            chunk = chunk.after(runs, jax.device_get(spent), 0.0)
            status = np.where(chunk.status(job) == "target", "target", status)
        result = chunk.result(job, np.where(status == "", "max_seconds", status), self.description)
        self.results.append(result)
        if self.checkpoint:
            self.checkpoint.add(result)
