"""What one run needs of the machine, estimated before anything is compiled."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax

from jaxeda.core.compat import inner_jaxprs
from jaxeda.core.feasibility import outcome_shape
from jaxeda.core.lanes import on_path
from jaxeda.core.machine import require_memory
from jaxeda.core.matrices import has_matrix_batches
from jaxeda.core.protocol import unevaluated
from jaxeda.engine import loop
from jaxeda.engine.evaluation import evaluate
from jaxeda.engine.job import Job

# The results of these operations are stored; element-wise ones are fused away.
_STORED = ("dot_general", "while", "scan", "cond", "sort", "scatter", "cum", "reduce", "cholesky")


class Footprint(NamedTuple):
    bytes: int
    cores: int  # LAPACK needs a free thread beside the one that waits for it; see `core.matrices`


def _bytes(tree: Any) -> int:
    leaves = jax.tree.leaves(tree)
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in leaves)


def _stored_sizes(jaxpr: Any) -> Iterator[int]:
    for equation in jaxpr.eqns:
        if equation.primitive.name.startswith(_STORED):
            yield _bytes([variable.aval for variable in equation.outvars])
        if equation.primitive.name == "dot_general":
            yield _bytes([variable.aval for variable in equation.invars])
        for inner in inner_jaxprs(equation):
            yield from _stored_sizes(inner)


def footprint(job: Job, batched: bool, memory: int) -> Footprint:
    """Estimate the needs of one run from shapes alone, and refuse a run that cannot fit."""
    algorithm, space = job.traced_algorithm(), job.space
    what = f"One run of {job.algorithm!r} with dim={space.dim}"
    remedy = "Lower population_size, or the other sizes."
    # No device holds this population, and tracing it would overflow the int32 indices.
    size = getattr(job.algorithm, "population_size", None) or 1
    require_memory(what, size * (16 + space.dim // 4), remedy, memory)
    key = jax.eval_shape(jax.random.key, 0)
    with on_path(batched):
        state = loop.init.eval_shape(algorithm, key, space, job.search.x0)
    require_memory(what, 3 * _bytes(state), remedy, memory)

    def step(algorithm: Any, objective: Any, key: Any, state: Any) -> Any:
        batch = algorithm.ask(state)
        if objective is None:
            costs = unevaluated(*outcome_shape(len(batch.valid), job.constraint_count))
            return loop.tell(algorithm, key, state, costs)
        return loop.tell(algorithm, key, state, evaluate(objective, key, batch))

    with on_path(batched):
        traced = jax.make_jaxpr(step)(algorithm, job.objective, key, state)
    needed = 3 * _bytes(state) + 2 * max(_stored_sizes(traced.jaxpr), default=0)
    require_memory(what, needed, remedy, memory)
    return Footprint(needed, cores=2 if has_matrix_batches(traced.jaxpr) else 1)
