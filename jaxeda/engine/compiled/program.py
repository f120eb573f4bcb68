"""The compiled functions that start, advance and close a chunk of runs."""

import functools
import threading
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxeda.core.compat import Effort
from jaxeda.engine import loop
from jaxeda.engine.assessment import assess, assessed_like
from jaxeda.engine.bundles import bundle_like
from jaxeda.engine.chunk import PADDING, Chunk
from jaxeda.engine.compiled import cache
from jaxeda.engine.compiled.compiler import Compiler, Function, on_devices
from jaxeda.engine.compiled.footprint import footprint
from jaxeda.engine.compiled.layout import Layout
from jaxeda.engine.compiled.stepping import Stepper
from jaxeda.engine.compiled.terms import Terms, WithTerms
from jaxeda.engine.display.progress import Progress
from jaxeda.engine.group import Group
from jaxeda.engine.history import COUNTS
from jaxeda.engine.loop import Run
from jaxeda.engine.polish import polish
from jaxeda.engine.record import Allowance, Spent
from jaxeda.engine.traces.log import Log, as_lanes
from jaxeda.engine.traces.watch import Page, blank_page
from jaxeda.kernels.arrays import as_arrays, select

Advance = Callable[[Run, Allowance], tuple[Run, Spent]]

# The attributes of a job that each function takes first.
_FOR_START = "traced_algorithm", "start"
_FOR_ADVANCE = "traced_algorithm", "objective", "goal"
_FOR_POLISH = "space", "objective", "goal"
_FOR_ASSESSMENT = "traced_algorithm", *_FOR_POLISH


def _words(seeds: np.ndarray) -> np.ndarray:
    return np.stack([seeds >> 32, seeds & 0xFFFFFFFF], axis=1).astype(np.uint32)


def _chosen(_: None, lane: tuple[Any, Run, Run]) -> Run:
    run: Run = select(*lane)
    return run


class Program:
    """A group, compiled for one layout. Every argument and result has one row for each run.

    A compiled objective gets `advancing` and `close`. One on the host gets `ask` and `step`,
    which take the arrays of a bundle like `search`. Where a method takes `jobs`, those are the
    number of each lane's job in the group.

    Attributes:
        job: The group's first.
        template: The shapes of a chunk's runs.
        most_rounds: Those that one segment can count, and keep records of.
        paused: The seconds for which runs have waited for a program that came later.
    """

    def __init__(self, group: Group, layout: Layout, progress: Progress | None = None) -> None:
        self.group, self.job, self.layout = group, group.first, layout
        self.algorithm = self.job.traced_algorithm
        self._progress = progress or Progress("", 0, show=False)
        self._compiler = Compiler(layout, self._progress.compiling)
        needs = footprint(self.job, layout.batched, layout.memory)
        self.template: Run = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct((layout.chunk_size, *leaf.shape), leaf.dtype),
            needs.outline.run,
        )
        self.batch_rows = len(needs.outline.batch.valid)
        self._record, self._page = needs.record, needs.page_records
        self.most_rounds = max(1, loop.SEGMENT_LIMIT // self.batch_rows)
        if self._record is not None:
            self.most_rounds = min(self.most_rounds, (self._page - 1) * self.job.trace_every)
        abreast = layout.lanes if layout.vmapped else 1
        self._effort = needs.effort(abreast, fused=False)
        self._fused_effort = needs.effort(abreast, fused=True)
        self._lock, self.paused = threading.Lock(), 0.0
        self._fused: Callable[..., list[Any]] | None = None
        self._prepare_for_host() if self.job.problem.host else self._prepare_for_device()
        self._progress.compiled()

    def _terms(self, names: tuple[str, ...]) -> list[Terms]:
        """Like the steps, the start is compiled once for all grids of rates."""
        return [self.group.terms(name, every_scalar=names is _FOR_START) for name in names]

    def _begin(self, fn: Any, terms: tuple[str, ...], own: Any, *how: Any, **more: Any) -> Function:
        """Begin to compile `fn`, which takes these attributes of each lane's job, and `own`."""
        parts = self._terms(terms)
        commons = tuple(part.common for part in parts)
        shapes = [part.shapes(self.layout.chunk_size) for part in parts]
        return self._compiler.begin(WithTerms(fn), commons, (shapes, own), *how, **more)

    def _rows(self, terms: tuple[str, ...], jobs: np.ndarray) -> list[Any]:
        rows = [row for part in self._terms(terms) for row in part.rows(jobs)]
        return rows and on_devices(self.layout, rows)

    def _begin_start(self) -> Function:
        """A start is made only once for a run, so little speed is worth no compiling."""
        is_short = self._effort is Effort.MODERATE and not self.layout.vmapped
        seeds = np.zeros((self.layout.chunk_size, 2), np.uint32)
        return self._begin(
            loop.start, _FOR_START, seeds, Effort.LEAST if is_short else self._effort
        )

    def _prepare_for_host(self) -> None:
        job, run, begin = self.job, self.template, self._compiler.begin
        self.rates = jax.tree.map(lambda leaf: leaf[None], as_arrays(self.algorithm))
        self.search = bundle_like((self.rates, (run.key, run.state, run.diagnostics)))
        table = np.zeros((1, *job.criteria.shape(self.batch_rows)), job.precision)
        outcome = job.criteria.outcome(table)
        step = begin(loop.step_for_host, None, (self.search, outcome), self._effort)
        start, ask = self._begin_start(), begin(loop.ask_for_host, None, self.search, self._effort)
        self._start, self.ask, self.step = start.finished(), ask.finished(), step.finished()
        if job.goal.watch:
            genes = jax.ShapeDtypeStruct(
                (1, self.batch_rows, *run.record.genes.shape[1:]), run.record.genes.dtype
            )
            seen = self.search, genes, np.zeros((1, self.batch_rows), bool), outcome
            self._watch = begin(loop.watch_for_host, job.goal.watch, seen, self._effort).finished()

    def record_on_host(self, *seen: Any) -> dict[str, Any]:
        """A piece of one record, from the arrays that `loop.watch_for_host` takes."""
        return jax.tree.unflatten(jax.tree.structure(self._record), self._watch(*seen))

    def _prepare_for_device(self) -> None:
        group, size = self.group, self.layout.chunk_size
        amount, counts = np.zeros(size, np.int32), np.zeros((size, len(COUNTS)), np.int32)
        allowance = Allowance(amount, amount, counts, amount, amount)
        self._like = like = self.template._replace(page=self._blank_pages(amount)), allowance
        if self.layout.fused_from == 0:
            fused, start = self._begin_fused(None), self._begin_start()
            self._fused = fused.finished()
        else:
            self._stepper = Stepper(self._compiler, group, like, self.batch_rows, self._effort)
            start = self._begin_start()
            self._stepper.costs.finished()
            self._stepper.step.finished()
        at_end = self.template, allowance, _words(amount.astype(np.int64))
        if self.job.polish:
            self._close = self._begin(polish, _FOR_POLISH, at_end, Effort.FULL)
            self._close.finished()
        elif self.job.assesses:  # it makes few evaluations, and compiles while the runs go on
            effort = Effort.MODERATE if self.job.problem.noisy else Effort.LEAST
            self._close = self._begin(assess, _FOR_ASSESSMENT, at_end, effort)
        self._start = start.finished()

    def _begin_fused(self, objective_name: str | None) -> Function:
        """A name of the objective spares a later process the tracing."""
        ours = [self.group.terms(name).common for name in ("traced_algorithm", "goal")]
        name = objective_name and (cache.signature(ours), objective_name)
        effort = self._fused_effort
        return self._begin(loop.advance, _FOR_ADVANCE, self._like, effort, shared_name=name)

    def _on_trees(self, call: Callable[..., list[Any]], rows: list[Any]) -> Advance:
        results = jax.tree.structure((self._like[0], Spent(0, 0, 0)))
        return lambda *own: jax.tree.unflatten(results, call(*rows, *jax.tree.leaves(own)))

    def advancing(self, jobs: np.ndarray, fused: bool) -> Advance:
        """The function that runs one segment: by steps, or with the objective in its loop."""
        if not fused:
            return self._stepper.advancing(jobs)
        with self._lock:
            if self._fused is None:
                began = time.monotonic()
                self._fused = self._begin_fused(self._stepper.costs.name).finished()
                self.paused += time.monotonic() - began
                self._progress.compiled()
        return self._on_trees(self._fused, self._rows(_FOR_ADVANCE, jobs))

    def close(self, chunk: Chunk, allowance: Allowance) -> tuple[Run, Spent]:
        """Make the final descent or the assessment of a chunk's runs."""
        rows = self._rows(_FOR_POLISH if self.job.polish else _FOR_ASSESSMENT, chunk.jobs)
        own = jax.tree.leaves((chunk.runs, allowance, _words(chunk.seeds)))
        runs = assessed_like(self.template) if self.job.problem.noisy else self.template
        results = jax.tree.structure((runs, Spent(0, 0, 0)))
        return jax.tree.unflatten(results, self._close.finished()(*rows, *own))

    def _as_runs(self, leaves: list[Any]) -> Run:
        runs: Run = jax.tree.unflatten(jax.tree.structure(self.template), leaves)
        return runs

    def start(self, seeds: np.ndarray, jobs: np.ndarray) -> Run:
        """New runs for int64 seeds."""
        return self._as_runs(self._start(*self._rows(_FOR_START, jobs), _words(seeds)))

    def new_chunk(self, seeds: np.ndarray, job: int = 0) -> Chunk:
        """A chunk of new runs of one job, with padding in its other lanes."""
        seeds = np.pad(seeds, (0, self.layout.chunk_size - len(seeds)), constant_values=PADDING)
        jobs = np.full(len(seeds), job)
        return self.unspent(seeds, jobs, self.start(seeds, jobs))

    def unspent(self, seeds: np.ndarray, jobs: np.ndarray, runs: Run) -> Chunk:
        """The chunk of runs that have just been started."""
        logs = None if self._record is None else as_lanes([Log.begun(self._record)] * len(seeds))
        return Chunk.unspent(seeds, jobs, runs, logs)

    def _blank_pages(self, generations: np.ndarray) -> Page | None:
        if self._record is None:
            return None
        phase = (generations % self.job.trace_every).astype(np.int32)
        return blank_page(self._record, self._page, phase)

    def with_blank_pages(self, chunk: Chunk) -> Run:
        """The chunk's runs as a segment takes them."""
        return chunk.runs._replace(page=self._blank_pages(chunk.totals.generations))

    @functools.cached_property
    def _choose(self) -> Callable[..., list[Any]]:
        own = np.zeros(self.layout.chunk_size, bool), self.template, self.template
        choose = self._compiler.begin(_chosen, None, own, Effort.MODERATE).finished()
        self._progress.compiled()
        return choose

    def chosen(self, lanes: np.ndarray, theirs: Run, ours: Run) -> Run:
        """`theirs` in the lanes that are true, and else `ours`. They stay on the device."""
        with self._lock:
            choose = self._choose
        return self._as_runs(choose(lanes, *jax.tree.leaves((theirs, ours))))
