"""The compiled functions that start, advance and polish a chunk of runs."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxeda.core.arrays import take
from jaxeda.core.compat import cpu_options, single_device_sharding
from jaxeda.core.feasibility import outcome_shape
from jaxeda.core.lanes import on_path
from jaxeda.core.machine import require_memory
from jaxeda.engine import loop
from jaxeda.engine.chunk import Chunk
from jaxeda.engine.curve import MARKS
from jaxeda.engine.job import Job
from jaxeda.engine.layout import Layout
from jaxeda.engine.loop import Allowance, Run, Spent
from jaxeda.engine.polish import polish

_SPLIT, _WHOLE = PartitionSpec("runs"), PartitionSpec()


def _sharding(layout: Layout, spec: PartitionSpec) -> Any:
    if len(layout.devices) == 1:
        return single_device_sharding(layout.devices[0])  # a call with it costs less
    return NamedSharding(Mesh(np.array(layout.devices), ("runs",)), spec)


def for_chunk(fn: Callable[..., Any], layout: Layout) -> Any:
    """`fn(shared, own)` as a jitted function of a chunk: `own` has one row for each run."""

    def chunk(shared: Any, own: Any) -> Any:
        one = functools.partial(fn, shared)
        with on_path(layout.batched):
            if layout.lanes == 1:
                return jax.tree.map(lambda leaf: leaf[None], one(take(own, 0)))
            return jax.vmap(one)(own) if layout.vmapped else jax.lax.map(one, own)

    whole, split = _sharding(layout, _WHOLE), _sharding(layout, _SPLIT)
    if len(layout.devices) == 1:
        return jax.jit(chunk, in_shardings=(whole, split), out_shardings=split)
    # Each device runs its own loop over its own lanes, so devices never wait for one another.
    specs = _WHOLE, _SPLIT
    sharded = jax.shard_map(
        chunk, mesh=split.mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False
    )
    return jax.jit(sharded, in_shardings=(whole, split), out_shardings=split)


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
    shared = jax.device_put(shared, _sharding(layout, _WHOLE))
    leaves, structure = jax.tree.flatten((shared, own))
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    compiled = _compile(fn, layout, structure, shapes, jnp.result_type(float))
    return functools.partial(compiled, shared)


class Program:
    """A job, compiled for one layout. Every argument and result has one row for each run.

    A compiled objective gets `advance` and `polish`, and one on the host gets `open` and `step`.
    """

    def __init__(self, job: Job, layout: Layout) -> None:
        self.job, self.layout = job, layout
        self.algorithm = algorithm = job.traced_algorithm()
        space, size = job.space, layout.chunk_size
        seeds = np.zeros((size, 2), np.uint32)
        self._start = _bind(loop.start, layout, (algorithm, space, job.search.x0), seeds)
        self.template: Run = self._start.func.out_info  # type: ignore[attr-defined]
        state = self.template.state
        self.batch_rows = jax.eval_shape(jax.vmap(algorithm.ask), state).valid.size // size
        if job.problem.host:
            costs = np.zeros(
                (size, *outcome_shape(self.batch_rows, job.constraint_count)), job.precision
            )
            search = self.template.key, state, self.template.diagnostics
            self.open = _bind(loop.open_for_host, layout, algorithm, search)
            bundle = self.open.func.out_info[0]  # type: ignore[attr-defined]
            self.step = _bind(loop.step_for_host, layout, None, (bundle, costs))
            return
        counts = np.zeros(size, np.int32)
        marks = np.zeros((size, len(MARKS)), np.int32)
        own = self.template, Allowance(counts, counts, marks, counts, counts)
        self.advance = _bind(loop.advance, layout, (algorithm, job.objective, job.goal), own)
        if job.polish:
            self.polish = _bind(polish, layout, (space, job.objective, job.goal), own)

    def start(self, seeds: np.ndarray) -> Run:
        """New runs for int64 seeds."""
        return self._start(np.stack([seeds >> 32, seeds & 0xFFFFFFFF], axis=1).astype(np.uint32))

    def new_chunk(self, seeds: np.ndarray) -> Chunk:
        """A chunk of new runs."""
        return Chunk(seeds, self.start(seeds), Spent(*np.zeros((3, len(seeds)), np.int64)))
