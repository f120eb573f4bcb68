"""One run as pure functions: ask, evaluate, tell, and keep the record.

A run advances in segments. Counters inside a segment are int32 and start at 0; the driver adds
them up in int64, so totals do not wrap in either precision.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.core.arrays import argmin, count_true, indices, select
from jaxeda.core.lanes import by_path, only_if, repeat, when
from jaxeda.core.problem import Objective
from jaxeda.core.protocol import Algorithm, Batch, unevaluated
from jaxeda.core.spaces import Space

# The evaluation counts at which the best cost so far is noted: 20 for each power of ten.
MARKS = np.unique(np.round(10 ** (np.arange(261) / 20)).astype(np.int64))
SEGMENT_LIMIT = 2**30
_BLOCK = 1024


class Run(NamedTuple):
    """Everything that one run carries from segment to segment."""

    key: Any
    state: Any
    diagnostics: Any
    best_cost: Any
    best_genes: Any
    curve: Any  # the best cost at each of MARKS


class Allowance(NamedTuple):
    """What a run may spend in one segment."""

    evaluations: Any
    generations: Any
    marks: Any  # MARKS, counted from the start of the segment


class Spent(NamedTuple):
    """What a run spent in one segment."""

    evaluations: Any
    generations: Any
    found_at: Any  # the evaluation that gave a new best, or 0


class Goal(NamedTuple):
    """Cost is `sign` times the value; a run ends at a cost of `target` (NaN for never)."""

    sign: Any
    target: Any


@jax.jit
def tell(algorithm: Algorithm, key: Array, state: Any, costs: Array) -> tuple[Any, Any]:
    """`algorithm.tell`, traced once for all the functions that call or measure it."""
    return algorithm.tell(key, state, costs)


def _keys(data: Array, count: int) -> Array:
    return jax.random.split(jax.random.wrap_key_data(data, impl="threefry2x32"), count)


def start(shared: tuple[Algorithm, Space, Array | None], seed: Array) -> Run:
    """A run before its first evaluation. `seed` is two uint32 words."""
    algorithm, space, x0 = shared
    init_key, key = _keys(seed, 2)
    state = algorithm.init(init_key, space, x0)
    genes = algorithm.ask(state).genes
    _, shapes = tell.eval_shape(algorithm, key, state, unevaluated(len(genes)))
    diagnostics = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    return Run(
        jax.random.key_data(key),
        state,
        diagnostics,
        unevaluated(),
        genes[0],
        unevaluated(len(MARKS)),
    )


def _ordinals(valid: Array) -> Array:
    """For each row, how many of the rows up to and including it count."""
    return jnp.cumsum(valid, dtype=jnp.int32)


def offer(algorithm: Algorithm, run: Run, evaluations_left: Array) -> Batch:
    """The algorithm's next batch, without the rows that would pass the budget."""
    batch = algorithm.ask(run.state)

    def affordable(valid: Array) -> Array:
        return valid & (_ordinals(valid) <= evaluations_left)

    valid = by_path(
        single=lambda: when(count_true(batch.valid) > evaluations_left, affordable, batch.valid),
        batched=lambda: affordable(batch.valid),
    )
    return dataclasses.replace(batch, valid=valid)


def _note_marks(run: Run, marks: Array, valid: Array, costs: Array) -> Array:
    """The curve with the best cost at each mark inside a batch. Marks count from its start."""
    first, total = count_true(marks <= 0), count_true(valid)

    def best_at(mark: Array) -> Array:
        best = jnp.min(jnp.where(_ordinals(valid) <= mark, costs, jnp.inf))
        return jnp.minimum(best, run.best_cost)

    def one_by_one() -> Array:
        def note(index: Array, curve: Array) -> Array:
            return curve.at[index].set(best_at(marks[index]))

        return lax.fori_loop(first, count_true(marks <= total), note, run.curve)

    def all_at_once() -> Array:
        most = np.count_nonzero(len(costs) >= MARKS) + 1  # the marks lie closest at the start
        places = first + indices(most)
        window = marks.at[places].get(mode="fill", fill_value=SEGMENT_LIMIT)
        places = jnp.where(window <= total, places, len(marks))
        return run.curve.at[places].set(jax.vmap(best_at)(window), mode="drop")

    return by_path(single=one_by_one, batched=all_at_once)


def record(run: Run, spent: Spent, marks: Array, batch: Batch, costs: Array) -> tuple[Run, Spent]:
    """Count a batch, and update the best point and the curve."""
    costs = jnp.where(batch.valid & ~jnp.isnan(costs), costs, jnp.inf)
    total = spent.evaluations + count_true(batch.valid)
    curve = _note_marks(run, marks - spent.evaluations, batch.valid, costs)
    row = argmin(costs)
    ordinal = spent.evaluations + count_true(batch.valid & (indices(len(costs)) <= row))
    best_cost, best_genes, found_at = select(
        costs[row] < run.best_cost,
        (costs[row], batch.genes[row], ordinal),
        (run.best_cost, run.best_genes, spent.found_at),
    )
    run = run._replace(best_cost=best_cost, best_genes=best_genes, curve=curve)
    return run, Spent(total, spent.generations + 1, found_at)


def accept(
    algorithm: Algorithm, run: Run, spent: Spent, marks: Array, batch: Batch, costs: Array
) -> tuple[Run, Spent]:
    """Record the costs of a batch and hand them to the algorithm."""
    run, spent = record(run, spent, marks, batch, costs)
    key, tell_key, _ = _keys(run.key, 3)
    costs = jnp.where(batch.valid, costs, jnp.inf)
    state, diagnostics = tell(algorithm, tell_key, run.state, costs)
    return run._replace(key=jax.random.key_data(key), state=state, diagnostics=diagnostics), spent


def may_continue(goal: Goal, run: Run, spent: Spent, allowance: Allowance) -> Any:
    """Whether the run has neither used up its allowance nor met its target."""
    return (
        (spent.evaluations < allowance.evaluations)
        & (spent.generations < allowance.generations)
        & ~(run.best_cost <= goal.target)
    )


@jax.jit
def _values(objective: Objective, key: Array, batch: Batch) -> Array:
    return objective.values(key, batch)


def evaluate(objective: Objective, key: Array, batch: Batch, block: int = _BLOCK) -> Array:
    """The values of a batch.

    The single path takes `block` rows at a time, which keeps the objective's intermediate arrays
    in a CPU's cache, and goes no further than the last valid row. The batched path takes all rows
    at once, with the noise that each would get in its block.
    """
    rows = len(batch.valid)
    if rows <= block:
        return _values(objective, key, batch)
    blocks = -(-rows // block)
    size = -(-rows // blocks)
    overlap = rows - size  # the last block starts here, and overwrites the end of the one before

    def values_of(index: Array) -> Array:
        part = jax.tree.map(lambda a: lax.dynamic_slice_in_dim(a, index * size, size), batch)
        return _values(objective, jax.random.fold_in(key, index), part)

    def in_turn() -> Array:
        def fill(index: Array, values: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(values, values_of(index), index * size, axis=0)

        last = jnp.max(jnp.where(batch.valid, indices(rows), -1))
        needed = jnp.where(objective.noisy & (last >= overlap), blocks, last // size + 1)
        return lax.fori_loop(jnp.int32(0), needed, fill, unevaluated(rows))

    def at_once() -> Array:
        if not objective.noisy:
            return _values(objective, key, batch)
        values = jax.vmap(values_of)(indices(blocks))
        return jnp.concatenate([values[:-1].reshape(-1)[:overlap], values[-1]])

    return by_path(single=in_turn, batched=at_once)


def advance(
    shared: tuple[Algorithm, Objective, Goal], own: tuple[Run, Allowance], block: int = _BLOCK
) -> tuple[Run, Spent]:
    """Run one segment.

    In a batch, a lane that stops before the others has ended for good. Its record and its
    diagnostics stay as they are. Its key and state are of no further use and go on changing,
    which spares every round a pass over the states of all lanes.
    """
    (algorithm, objective, goal), (run, allowance) = shared, own

    def step(carry: tuple[Run, Spent], active: Array) -> tuple[Run, Spent]:
        run, spent = carry
        left = jnp.where(active, allowance.evaluations - spent.evaluations, 0)
        batch = offer(algorithm, run, left)
        costs = goal.sign * evaluate(objective, _keys(run.key, 3)[2], batch, block)
        after, now_spent = accept(algorithm, run, spent, allowance.marks, batch, costs)
        diagnostics = only_if(active, after.diagnostics, run.diagnostics)
        return after._replace(diagnostics=diagnostics), only_if(active, now_spent, spent)

    nothing = Spent(*jnp.zeros(3, jnp.int32))
    return repeat(lambda carry: may_continue(goal, *carry, allowance), step, (run, nothing))
