"""The compiled functions that start, advance and polish a chunk of runs."""

import threading
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxeda.core.compat import Effort
from jaxeda.engine import loop
from jaxeda.engine.bundles import bundle_like
from jaxeda.engine.chunk import PADDING, Chunk
from jaxeda.engine.compiled import cache
from jaxeda.engine.compiled.compiler import Compiler, Function
from jaxeda.engine.compiled.footprint import footprint
from jaxeda.engine.compiled.layout import Layout
from jaxeda.engine.compiled.stepping import Stepper
from jaxeda.engine.display.progress import Progress
from jaxeda.engine.history import COUNTS
from jaxeda.engine.job import Job
from jaxeda.engine.loop import Run
from jaxeda.engine.polish import polish
from jaxeda.engine.record import Allowance, Spent
from jaxeda.kernels.arrays import as_arrays
from jaxeda.protocol.outcome import Outcome

Advance = Callable[[Run, Allowance], tuple[Run, Spent]]


class Program:
    """A job, compiled for one layout. Every argument and result has one row for each run.

    A compiled objective gets `advancing` and `polish`. One on the host gets `ask` and `step`,
    which take the arrays of a bundle like `search`.

    Attributes:
        template: The shapes of a chunk's runs.
        paused: The seconds for which runs have waited for a program that came later.
    """

    def __init__(self, job: Job, layout: Layout, progress: Progress | None = None) -> None:
        self.job, self.layout = job, layout
        self.algorithm = job.traced_algorithm
        self._progress = progress or Progress("", 0, show=False)
        self._compiler = Compiler(layout, self._progress.compiling)
        needs = footprint(job, layout.batched, layout.memory)
        self.template: Run = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct((layout.chunk_size, *leaf.shape), leaf.dtype),
            needs.outline.run,
        )
        self.batch_rows = len(needs.outline.batch.valid)
        abreast = layout.lanes if layout.vmapped else 1
        self._effort = needs.effort(abreast, fused=False)
        self._fused_effort = needs.effort(abreast, fused=True)
        self._lock, self.paused = threading.Lock(), 0.0
        self._fused: Advance | None = None
        self._prepare_for_host() if job.problem.host else self._prepare_for_device()
        self._progress.compiled()

    def _begin_start(self) -> Function:
        """A start is made only once for a run, so little speed is worth no compiling."""
        is_short = self._effort is Effort.MODERATE and not self.layout.vmapped
        seeds = np.zeros((self.layout.chunk_size, 2), np.uint32)
        effort = Effort.LEAST if is_short else self._effort
        return self._compiler.begin(loop.start, self.job.for_start, seeds, effort)

    def _prepare_for_host(self) -> None:
        job, run, begin = self.job, self.template, self._compiler.begin
        self.rates = jax.tree.map(lambda leaf: leaf[None], as_arrays(self.algorithm))
        self.search = bundle_like((self.rates, (run.key, run.state, run.diagnostics)))
        outcome = Outcome(np.zeros((1, *job.criteria.shape(self.batch_rows)), job.precision))
        step = begin(loop.step_for_host, None, (self.search, outcome), self._effort)
        start, ask = self._begin_start(), begin(loop.ask_for_host, None, self.search, self._effort)
        self._start, self.ask, self.step = start.finished(), ask.finished(), step.finished()

    def _prepare_for_device(self) -> None:
        job, size = self.job, self.layout.chunk_size
        amount, counts = np.zeros(size, np.int32), np.zeros((size, len(COUNTS)), np.int32)
        self._like = self.template, Allowance(amount, amount, counts, amount, amount)
        if self.layout.fused_from == 0:
            fused, start = self._begin_fused(None), self._begin_start()
            self._fused = self._on_trees(fused)
        else:
            self._stepper = Stepper(self._compiler, job, self._like, self.batch_rows, self._effort)
            start = self._begin_start()
            self._stepper.costs.finished()
            self._stepper.step.finished()
        if job.polish:
            shared = job.space, job.objective, job.goal
            descent = self._compiler.begin(polish, shared, self._like, Effort.FULL)
            self.polish = self._on_trees(descent)
        self._start = start.finished()

    def _begin_fused(self, objective_name: str | None) -> Function:
        """A name of the objective spares a later process the tracing."""
        shared = self.algorithm, self.job.objective, self.job.goal
        ours = cache.signature(as_arrays((self.algorithm, self.job.goal)))
        name = objective_name and (ours, objective_name)
        effort = self._fused_effort
        return self._compiler.begin(loop.advance, shared, self._like, effort, shared_name=name)

    def _on_trees(self, function: Function) -> Advance:
        call = function.finished()
        results = jax.tree.structure((self.template, Spent(0, 0, 0)))
        return lambda *own: jax.tree.unflatten(results, call(*jax.tree.leaves(own)))

    def advancing(self, fused: bool) -> Advance:
        """The function that runs one segment: by steps, or with the objective in its loop."""
        if not fused:
            return self._stepper.advance
        with self._lock:
            if self._fused is None:
                began = time.monotonic()
                self._fused = self._on_trees(self._begin_fused(self._stepper.costs.name))
                self.paused += time.monotonic() - began
                self._progress.compiled()
            return self._fused

    def start(self, seeds: np.ndarray) -> Run:
        """New runs for int64 seeds."""
        words = np.stack([seeds >> 32, seeds & 0xFFFFFFFF], axis=1).astype(np.uint32)
        runs: Any = jax.tree.unflatten(jax.tree.structure(self.template), self._start(words))
        return runs

    def new_chunk(self, seeds: np.ndarray) -> Chunk:
        """A chunk of new runs, with padding in its other lanes."""
        seeds = np.pad(seeds, (0, self.layout.chunk_size - len(seeds)), constant_values=PADDING)
        return Chunk(seeds, self.start(seeds), Spent(*np.zeros((3, len(seeds)), np.int64)))
