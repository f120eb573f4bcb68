"""The compiled functions that start, advance and polish a chunk of runs."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxeda.core.arrays import take
from jaxeda.core.compat import cpu_options
from jaxeda.core.lanes import on_path
from jaxeda.core.machine import require_memory
from jaxeda.core.problem import host_values, objective_of
from jaxeda.core.spaces import Box, in_working_precision
from jaxeda.engine import loop
from jaxeda.engine.curve import MARKS
from jaxeda.engine.job import Job
from jaxeda.engine.layout import Layout
from jaxeda.engine.loop import Allowance, Run, Spent
from jaxeda.engine.polish import polish

_SPLIT, _WHOLE = PartitionSpec("runs"), PartitionSpec()


def _mesh(layout: Layout) -> Mesh:
    return Mesh(np.array(layout.devices), ("runs",))


def for_chunk(fn: Callable[..., Any], layout: Layout) -> Any:
    """`fn(shared, own)` as a jitted function of a chunk: `own` has one row for each run."""

    def chunk(shared: Any, own: Any) -> Any:
        one = functools.partial(fn, shared)
        with on_path(layout.batched):
            if layout.lanes == 1:
                return jax.tree.map(lambda leaf: leaf[None], one(take(own, 0)))
            return jax.vmap(one)(own) if layout.vmapped else jax.lax.map(one, own)

    mesh, specs = _mesh(layout), (_WHOLE, _SPLIT)
    whole, split = (NamedSharding(mesh, spec) for spec in specs)
    # Each device runs its own loop over its own lanes, so devices never wait for one another.
    sharded = jax.shard_map(chunk, mesh=mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False)
    return jax.jit(
        sharded if mesh.size > 1 else chunk, in_shardings=(whole, split), out_shardings=split
    )


@functools.lru_cache(maxsize=64)
def _compile(
    fn: Callable[..., Any], layout: Layout, structure: Any, shapes: Any, dtype: Any
) -> Any:
    """Compile `fn` for a chunk. `dtype`, the working precision, is here to key the cache."""
    options = cpu_options() if layout.devices[0].platform == "cpu" else None
    arguments = jax.tree.unflatten(structure, shapes)
    compiled = for_chunk(fn, layout).lower(*arguments).compile(options)
    if (usage := compiled.memory_analysis()) is not None:
        needed = usage.temp_size_in_bytes + usage.output_size_in_bytes
        remedy = "Lower chunk_size or population_size."
        require_memory("One chunk of runs", needed, remedy, layout.memory)
    return compiled


def _bind(fn: Callable[..., Any], layout: Layout, shared: Any, own: Any) -> Callable[[Any], Any]:
    """`fn`, compiled for arguments shaped like `own`, with `shared` already on the devices."""
    shared = jax.tree.map(lambda leaf: leaf if hasattr(leaf, "dtype") else np.asarray(leaf), shared)
    shared = jax.device_put(shared, NamedSharding(_mesh(layout), _WHOLE))
    leaves, structure = jax.tree.flatten((shared, own))
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    compiled = _compile(fn, layout, structure, shapes, jnp.result_type(float))
    return functools.partial(compiled, shared)


class Program:
    """A job, compiled for one layout. Every argument and result has one row for each run."""

    def __init__(self, job: Job, layout: Layout) -> None:
        self.job, self.layout = job, layout
        algorithm, space, size = job.traced_algorithm(), job.problem.space, layout.chunk_size
        if isinstance(space, Box):
            space = in_working_precision(space)
        seeds = np.zeros((size, 2), np.uint32)
        self._start = _bind(loop.start, layout, (algorithm, space, job.x0), seeds)
        self.template: Run = self._start.func.out_info  # type: ignore[attr-defined]
        counts = np.zeros(size, np.int32)
        own = self.template, Allowance(counts, counts, np.zeros((size, len(MARKS)), np.int32))
        self.batch_rows = (
            jax.eval_shape(jax.vmap(algorithm.ask), self.template.state).valid.size // size
        )
        self.advance: Callable[[tuple[Run, Allowance]], tuple[Run, Spent]]
        if job.problem.host:
            self.advance = functools.partial(_advance_on_host, job, algorithm, layout.batched)
            return
        objective = objective_of(job.problem)
        self.advance = _bind(loop.advance, layout, (algorithm, objective, job.goal), own)
        if job.polish:
            self.polish = _bind(polish, layout, (space, objective, job.goal), own)

    def start(self, seeds: np.ndarray) -> Run:
        """New runs for int64 seeds."""
        return self._start(np.stack([seeds >> 32, seeds & 0xFFFFFFFF], axis=1).astype(np.uint32))


@jax.jit
def _offer(algorithm: Any, run: Run, evaluations_left: Any) -> tuple[Any, Any]:
    batch = loop.offer(algorithm, run, evaluations_left)
    return batch, batch.points


_accept = jax.jit(loop.accept)


def _advance_on_host(
    job: Job, algorithm: Any, batched: bool, own: tuple[Run, Allowance]
) -> tuple[Run, Spent]:
    """`loop.advance` as a Python loop, so the objective's errors reach the caller unchanged."""
    run, allowance = take(jax.device_get(own), 0)
    spent, goal = Spent(*np.zeros(3, np.int32)), job.goal
    while loop.may_continue(goal, run, spent, allowance):
        with on_path(batched):
            batch, points = _offer(algorithm, run, allowance.evaluations - spent.evaluations)
        valid, points = np.asarray(batch.valid), np.asarray(points)
        costs = np.full(len(valid), np.inf, job.precision)
        if isinstance(job.problem.space, Box):
            points = points.astype(np.float64)
        costs[valid] = job.sign * host_values(job.problem.fn, points[valid])
        with on_path(batched):
            run, spent = _accept(algorithm, run, spent, allowance.marks, batch, costs)
        run, spent = run._replace(best_cost=np.asarray(run.best_cost)), jax.device_get(spent)
    return jax.tree.map(lambda leaf: np.asarray(leaf)[None], (run, spent))
