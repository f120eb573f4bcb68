"""One run as pure functions: ask, evaluate, tell, and keep the record.

A run advances in segments. Counters inside a segment are int32 and start at 0; the driver adds
them up in int64, so totals do not wrap in either precision.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.engine.bundles import Bundle
from jaxeda.engine.constrained import constraint_count
from jaxeda.engine.curve import MARKS, note_marks
from jaxeda.engine.evaluation import evaluate
from jaxeda.engine.tolerance import verdict_in
from jaxeda.kernels import keys
from jaxeda.kernels.arrays import argmin, count_true, indices, select
from jaxeda.kernels.lanes import by_path, only_if, repeat, when
from jaxeda.kernels.packing import running_count
from jaxeda.objective.compiled import Objective
from jaxeda.protocol.algorithm import Algorithm
from jaxeda.protocol.batch import Batch, unevaluated
from jaxeda.protocol.outcome import for_the_record, outcome_shape, signed, summarised
from jaxeda.spaces.space import Space

SEGMENT_LIMIT = 2**30


class Run(NamedTuple):
    """Everything that one run carries from segment to segment.

    Under constraints, `best_cost` and `curve` hold standings; see `core.feasibility`.
    """

    key: Any
    state: Any
    diagnostics: Any
    best_cost: Any
    best_genes: Any
    curve: Any  # the best cost at each of MARKS
    best_outcome: Any = None  # under constraints, the cost and the violation of the best point


class Allowance(NamedTuple):
    """What a run may spend in one segment."""

    evaluations: Any
    generations: Any
    marks: Any  # MARKS, counted from the start of the segment
    patience: Any  # the evaluations without a gain that end it
    first_patience: Any  # what is left of those, until the segment brings a gain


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
def init(algorithm: Algorithm, key: Array, space: Space, x0: Array | None) -> Any:
    """`algorithm.init`, traced once for all the functions that call or measure it."""
    return algorithm.init(key, space, x0)


@jax.jit
def tell(algorithm: Algorithm, key: Array, state: Any, costs: Array) -> tuple[Any, Any]:
    """`algorithm.tell`, traced once for all the functions that call or measure it."""
    return algorithm.tell(key, state, costs)


def _keys(data: Array, count: int) -> Array:
    return keys.split(jax.random.wrap_key_data(data, impl="threefry2x32"), count)


def start(shared: tuple[Algorithm, Space, Array | None], seed: Array) -> Run:
    """A run before its first evaluation. `seed` is two uint32 words."""
    algorithm, space, x0 = shared
    init_key, key = _keys(seed, 2)
    state = init(algorithm, init_key, space, x0)
    genes = algorithm.ask(state).genes
    constraints = constraint_count(algorithm)
    costs = unevaluated(*outcome_shape(len(genes), constraints))
    _, shapes = tell.eval_shape(algorithm, key, state, costs)
    diagnostics = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    return Run(
        jax.random.key_data(key),
        state,
        diagnostics,
        unevaluated(),
        genes[0],
        unevaluated(len(MARKS)),
        unevaluated(2) if constraints else None,
    )


def affordable_batch(
    algorithm: Algorithm, run: Run, spent: Spent, allowance: Allowance, active: Array
) -> Batch:
    """The algorithm's next batch, without the rows that would pass the budget."""
    batch = algorithm.ask(run.state)
    left = jnp.where(active, allowance.evaluations - spent.evaluations, 0)

    def affordable(valid: Array) -> Array:
        return valid & (running_count(valid) <= left)

    valid = by_path(
        single=lambda: when(count_true(batch.valid) > left, affordable, batch.valid),
        batched=lambda: affordable(batch.valid),
    )
    return dataclasses.replace(batch, valid=valid)


def costs_of(objective: Objective, goal: Goal, run: Run, batch: Batch) -> Array:
    """The costs of the run's batch or, under constraints, its outcomes."""
    return signed(goal.sign, evaluate(objective, _keys(run.key, 3)[2], batch))


def record(
    run: Run, spent: Spent, marks: Array, batch: Batch, outcomes: Array
) -> tuple[Run, Spent]:
    """Count a batch, and update the best point and the curve."""
    costs = jnp.where(batch.valid, for_the_record(outcomes), jnp.inf)
    total = spent.evaluations + count_true(batch.valid)
    curve = note_marks(run.curve, run.best_cost, marks, spent.evaluations, batch.valid, costs)
    row = argmin(costs)
    ordinal = spent.evaluations + count_true(batch.valid & (indices(len(costs)) <= row))
    outcome = None if run.best_outcome is None else summarised(outcomes[row])
    best_cost, best_genes, best_outcome, found_at = select(
        costs[row] < run.best_cost,
        (costs[row], batch.genes[row], outcome, ordinal),
        (run.best_cost, run.best_genes, run.best_outcome, spent.found_at),
    )
    run = run._replace(
        best_cost=best_cost, best_genes=best_genes, curve=curve, best_outcome=best_outcome
    )
    return run, Spent(total, spent.generations + 1, found_at)


def _told(algorithm: Algorithm, key: Array, state: Any, costs: Array) -> tuple[Array, Any, Any]:
    """A run's next key, state and diagnostics."""
    key, tell_key, _ = _keys(key, 3)
    state, diagnostics = tell(algorithm, tell_key, state, costs)
    return jax.random.key_data(key), state, diagnostics


def after_round(
    algorithm: Algorithm,
    before: Run,
    spent_before: Spent,
    allowance: Allowance,
    batch: Batch,
    costs: Array,
    active: Array,
) -> tuple[Run, Spent]:
    """Record the costs of a batch and hand them to the algorithm.

    In a batch, a lane that is not `active` has ended for good. Its record and its diagnostics stay
    as they are. Its key and state are of no further use and go on changing, which spares every
    round a pass over the states of all lanes.
    """
    run, spent = record(before, spent_before, allowance.marks, batch, costs)
    costs = select(batch.valid, costs, unevaluated(*costs.shape))
    key, state, diagnostics = _told(algorithm, run.key, run.state, costs)
    diagnostics, spent = only_if(active, (diagnostics, spent), (before.diagnostics, spent_before))
    return run._replace(key=key, state=state, diagnostics=diagnostics), spent


def ask_for_host(_: None, search: Bundle) -> tuple[Array, Array]:
    """The batch of a bundle of the algorithm and a run's key, state and diagnostics."""
    algorithm, (_, state, _) = search.opened()
    batch = algorithm.ask(state)
    return batch.genes, batch.valid


def step_for_host(_: None, own: tuple[Bundle, Array]) -> tuple[Bundle, Array, Array]:
    """That bundle once the algorithm has been told the costs of its batch, and the next batch."""
    search, costs = own
    algorithm, (key, state, _) = search.opened()
    key, state, diagnostics = _told(algorithm, key, state, costs)
    batch = algorithm.ask(state)
    return search.holding((algorithm, (key, state, diagnostics))), batch.genes, batch.valid


def sure_rounds(goal: Goal, run: Run, spent: Spent, allowance: Allowance, rows: int = 1) -> Any:
    """The rounds of `rows` that a run makes at least, unless it is done. 0 ends it."""
    xp: Any = jnp if isinstance(run.best_cost, Array) else np
    patience = xp.where(spent.found_at > 0, allowance.patience, allowance.first_patience)
    waited = spent.evaluations - spent.found_at
    evaluations = xp.minimum(allowance.evaluations - spent.evaluations, patience - waited)
    rounds = xp.minimum(-(-evaluations // rows), allowance.generations - spent.generations)
    done, converged = run.best_cost <= goal.target, verdict_in(run.diagnostics).converged
    return xp.where(done if converged is None else done | converged, 0, xp.maximum(rounds, 0))


def advance(
    shared: tuple[Algorithm, Objective, Goal], own: tuple[Run, Allowance]
) -> tuple[Run, Spent]:
    """Run one segment, with the objective fused into the loop."""
    (algorithm, objective, goal), (run, allowance) = shared, own

    def step(carry: tuple[Run, Spent], active: Array) -> tuple[Run, Spent]:
        batch = affordable_batch(algorithm, *carry, allowance, active)
        costs = costs_of(objective, goal, carry[0], batch)
        return after_round(algorithm, *carry, allowance, batch, costs, active)

    nothing = Spent(*jnp.zeros(3, jnp.int32))
    return repeat(lambda carry: sure_rounds(goal, *carry, allowance) > 0, step, (run, nothing))
