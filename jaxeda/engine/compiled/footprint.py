"""What one run looks like and needs of the machine, found by tracing before anything compiles."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxeda.core.compat import Effort, inner_jaxprs
from jaxeda.core.machine import require_memory
from jaxeda.engine import loop
from jaxeda.engine.compiled import cache
from jaxeda.engine.evaluation import evaluate
from jaxeda.engine.job import Job
from jaxeda.engine.traces.log import records_in_a_page
from jaxeda.engine.traces.watch import record_bytes
from jaxeda.kernels.arrays import as_arrays
from jaxeda.kernels.lanes import on_path
from jaxeda.kernels.matrices import has_matrix_batches
from jaxeda.protocol.batch import Batch
from jaxeda.protocol.settings import settings_of, with_inner

# The results of these operations are stored; element-wise ones are fused away.
_STORED = ("dot_general", "while", "scan", "cond", "sort", "scatter", "cum", "reduce", "cholesky")
_LOOPS = ("while", "scan")
_IN_PLACE = ("dynamic_update_slice", "scatter")
_FEW_NUMBERS = 1000  # for each operation


class Demands(NamedTuple):
    """Of a traced function."""

    stored_bytes: int  # of the largest array that it keeps in memory
    work: int  # the numbers that it computes, if each loop of unknown length makes one pass
    operations: int
    has_loops: bool
    has_matrix_batches: bool


class Outline(NamedTuple):
    """The algorithm's side of one run, which no objective changes."""

    run: loop.Run  # its shapes
    batch: Batch  # its shapes
    tell: Demands


class Footprint(NamedTuple):
    bytes: int
    outline: Outline
    objective: Demands
    record: dict[str, Any] | None = None  # the shapes of one record of a trace

    @property
    def page_records(self) -> int:
        return 0 if self.record is None else records_in_a_page(record_bytes(self.record))

    @property
    def tell(self) -> Demands:
        return self.outline.tell

    @property
    def state_bytes(self) -> int:
        return _bytes(self.outline.run)

    @property
    def work(self) -> int:
        """Of a round; see `Demands`."""
        return self.tell.work + self.objective.work

    @property
    def cores(self) -> int:
        """LAPACK needs a free thread beside the one that waits for it; see `kernels.matrices`."""
        return 2 if self.tell.has_matrix_batches or self.objective.has_matrix_batches else 1

    def effort(self, abreast: int, fused: bool) -> Effort:
        """No compiler makes many operations on few numbers faster. `abreast` runs are vmapped."""
        work = abreast * (self.work if fused else self.tell.work)
        is_unknown = fused and self.objective.has_loops
        is_light = work <= _FEW_NUMBERS * self.tell.operations and not is_unknown
        return Effort.MODERATE if is_light else Effort.FULL


def _elements(variables: Any) -> int:
    return sum(math.prod(getattr(variable.aval, "shape", ())) for variable in variables)


def _bytes(tree: Any) -> int:
    leaves = jax.tree.leaves(tree)
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in leaves)


def _equations(jaxpr: Any, passes: int = 1) -> Iterator[tuple[Any, int]]:
    """All equations at any depth, each with the passes of the counted loops around it."""
    for equation in jaxpr.eqns:
        yield equation, passes
        for inner in inner_jaxprs(equation):
            yield from _equations(inner, passes * equation.params.get("length", 1))


def _stored_bytes(equation: Any) -> int:
    name = equation.primitive.name
    if not name.startswith(_STORED):
        return 0
    sides = (equation.outvars, equation.invars) if name == "dot_general" else (equation.outvars,)
    return max(_bytes([variable.aval for variable in side]) for side in sides)


def _work(equation: Any) -> int:
    name = equation.primitive.name
    if any(inner_jaxprs(equation)) and not name.startswith((*_IN_PLACE, "reduce")):
        return 0
    if name.startswith(_IN_PLACE):
        return _elements(equation.invars[1:])
    return _elements(equation.invars if name.startswith(_STORED) else equation.outvars)


def _demands(closed: Any) -> Demands:
    equations = list(_equations(closed.jaxpr))
    return Demands(
        stored_bytes=max((_stored_bytes(equation) for equation, _ in equations), default=0),
        work=sum(_work(equation) * passes for equation, passes in equations),
        operations=len(equations),
        has_loops=any(equation.primitive.name in _LOOPS for equation, _ in equations),
        has_matrix_batches=has_matrix_batches(closed.jaxpr),
    )


def _require_room(job: Job, needed: int, memory: int) -> None:
    what = f"One run of {job.algorithm!r} with dim={job.space.dim}"
    require_memory(what, needed, "Lower population_size, or the other sizes.", memory)


def _outline_of(job: Job, batched: bool, memory: int) -> Outline:
    """The outline of a job's runs, unless their state is too large even to be traced."""
    # No device holds this population, and tracing it would overflow the int32 indices.
    sizes = (settings_of(each).get("population_size") for each in with_inner(job.algorithm))
    size = max((size for size in sizes if isinstance(size, int)), default=1)
    _require_room(job, size * (16 + job.space.dim // 4), memory)
    shared = algorithm, for_init = as_arrays((job.traced_algorithm, job.start))

    def traced() -> Outline:
        key = jax.eval_shape(jax.random.key, 0)
        with on_path(batched):
            _require_room(job, 3 * _bytes(loop.init.eval_shape(algorithm, key, *for_init)), memory)
            run = jax.eval_shape(loop.start, shared, jax.ShapeDtypeStruct((2,), jnp.uint32))
            batch = jax.eval_shape(algorithm.ask, run.state)
            table = jax.ShapeDtypeStruct(job.criteria.shape(len(batch.valid)), job.precision)
            tell = jax.make_jaxpr(loop.tell)(algorithm, key, run.state, job.criteria.outcome(table))
        run, batch = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), (run, batch))
        return Outline(run, batch, _demands(tell))

    return cache.remembered((_outline_of, batched, cache.signature(shared)), traced)


def _demands_of_objective(job: Job, batch: Batch, batched: bool) -> Demands:
    if job.objective is None:
        return Demands(0, 0, 0, False, False)
    objective = as_arrays(job.objective)

    def traced() -> Demands:
        key = jax.eval_shape(jax.random.key, 0)
        with on_path(batched):
            return _demands(jax.make_jaxpr(lambda *given: evaluate(*given))(objective, key, batch))

    return cache.remembered((evaluate, batched, cache.signature((objective, batch))), traced)


def footprint(job: Job, batched: bool, memory: int) -> Footprint:
    """Estimate the needs of one run from shapes alone, and refuse a run that cannot fit."""
    run, batch, tell = outline = _outline_of(job, batched, memory)
    objective = _demands_of_objective(job, batch, batched)
    needed = 3 * _bytes((run.state, run.record.archive)) + 2 * max(
        tell.stored_bytes, objective.stored_bytes
    )
    _require_room(job, needed, memory)
    if job.goal.watch is None:
        return Footprint(needed, outline, objective)
    with on_path(batched):
        record = job.goal.watch.shapes(batch, run.diagnostics)
    needs = Footprint(needed, outline, objective, record)
    needed += 3 * needs.page_records * record_bytes(record)
    require_memory(
        "One run with its trace", needed, "Whatever trace_every is, record less.", memory
    )
    return needs._replace(bytes=needed)
