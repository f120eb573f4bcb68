"""One run as pure functions: ask, evaluate, tell, and keep the record.

A run advances in segments. Counters inside a segment are int32 and start at 0; the driver adds
them up in int64, so totals do not wrap in either precision.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.engine.bundles import Bundle
from jaxeda.engine.evaluation import evaluate
from jaxeda.engine.record import Allowance, Record, Spent
from jaxeda.engine.tolerance import verdict_in
from jaxeda.engine.traces.watch import Page, Watch
from jaxeda.kernels import keys
from jaxeda.kernels.arrays import count_true, library_of, select
from jaxeda.kernels.lanes import by_path, only_if, repeat, when
from jaxeda.kernels.packing import running_count
from jaxeda.objective.compiled import SHARED, Objective
from jaxeda.protocol.algorithm import Algorithm
from jaxeda.protocol.batch import Batch, unevaluated
from jaxeda.protocol.outcome import Criteria, Outcome
from jaxeda.protocol.traits import traits_of
from jaxeda.spaces.space import Space

SEGMENT_LIMIT = 2**30


class Run(NamedTuple):
    """Everything that one run carries from segment to segment."""

    key: Any
    state: Any
    diagnostics: Any
    record: Record
    page: Page | None = None  # of a trace, during a segment


class Goal(NamedTuple):
    """Cost is `sign` times the value; a run ends at a cost of `target` (NaN for never)."""

    sign: Any
    target: Any
    watch: Watch | None = None


@jax.jit
def init(algorithm: Any, key: Array, space: Space, x0: Array | None, criteria: Criteria) -> Any:
    """`algorithm.init`, traced once for all the functions that call or measure it."""
    return algorithm.init(
        key, space, x0, **criteria.for_init(traits_of(algorithm).reads_constraints)
    )


@jax.jit
def tell(algorithm: Any, key: Array, state: Any, outcome: Outcome) -> tuple[Any, Any]:
    """`algorithm.tell`, traced once for all the functions that call or measure it."""
    if outcome.is_constrained and traits_of(algorithm).reads_constraints:
        return algorithm.tell(key, state, outcome.penalised, outcome=outcome)
    return algorithm.tell(key, state, outcome.penalised)


def _keys(data: Array, count: int) -> Array:
    return keys.split(jax.random.wrap_key_data(data, impl="threefry2x32"), count)


def start(shared: tuple[Algorithm, tuple[Space, Array | None, Criteria]], seed: Array) -> Run:
    """A run before its first evaluation. `seed` is two uint32 words."""
    algorithm, (space, x0, criteria) = shared
    init_key, key = _keys(seed, 2)
    state = init(algorithm, init_key, space, x0, criteria)
    batch = algorithm.ask(state)
    outcome = criteria.outcome(unevaluated(*criteria.shape(len(batch.valid))))
    _, shapes = tell.eval_shape(algorithm, key, state, outcome)
    diagnostics = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    record = Record.empty(batch.rows[0], criteria)
    return Run(jax.random.key_data(key), state, diagnostics, record)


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
    return batch.counting(valid)


def outcome_of(
    algorithm: Algorithm, objective: Objective, goal: Goal, run: Run, batch: Batch
) -> Outcome:
    """Evaluate the run's batch."""
    if objective.noisy and traits_of(algorithm).common_noise:
        objective = dataclasses.replace(objective, noisy=SHARED)
    table = evaluate(objective, _keys(run.key, 3)[2], batch)
    return objective.criteria.outcome(table).signed(goal.sign)


def _told(algorithm: Algorithm, key: Array, state: Any, outcome: Outcome) -> tuple[Array, Any, Any]:
    """A run's next key, state and diagnostics."""
    key, tell_key, _ = _keys(key, 3)
    state, diagnostics = tell(algorithm, tell_key, state, outcome)
    return jax.random.key_data(key), state, diagnostics


def after_round(
    algorithm: Algorithm,
    goal: Goal,
    before: Run,
    spent_before: Spent,
    allowance: Allowance,
    batch: Batch,
    outcome: Outcome,
    active: Array,
) -> tuple[Run, Spent]:
    """Record the outcome of a batch and hand it to the algorithm.

    In a batch, a lane that is not `active` has ended for good. Its record and its diagnostics stay
    as they are. Its key and state are of no further use and go on changing, which spares every
    round a pass over the states of all lanes.
    """
    record, spent = before.record.after(
        spent_before, allowance.counts, batch.rows, outcome, batch.valid
    )
    spent = spent._replace(generations=spent.generations + 1)
    outcome = jax.tree.map(
        lambda table: select(batch.valid, table, unevaluated(*table.shape)), outcome
    )
    key, state, diagnostics = _told(algorithm, before.key, before.state, outcome)
    diagnostics, spent = only_if(active, (diagnostics, spent), (before.diagnostics, spent_before))
    run = Run(key, state, diagnostics, record)
    if goal.watch is None:
        return run, spent
    assert before.page is not None
    seen, ends = (batch, outcome.costs, diagnostics), sure_rounds(goal, run, spent, allowance) == 0
    return run._replace(page=goal.watch.noted(before.page, seen, spent, active, ends)), spent


def ask_for_host(_: None, search: Bundle) -> tuple[Array, Array]:
    """The batch of a bundle of the algorithm and a run's key, state and diagnostics."""
    algorithm, (_, state, _) = search.opened()
    batch = algorithm.ask(state)
    return batch.genes, batch.valid


def step_for_host(_: None, own: tuple[Bundle, Outcome]) -> tuple[Bundle, Array, Array]:
    """That bundle once the algorithm has been told its batch's outcome, and the next batch."""
    search, outcome = own
    algorithm, (key, state, _) = search.opened()
    key, state, diagnostics = _told(algorithm, key, state, outcome)
    batch = algorithm.ask(state)
    return search.holding((algorithm, (key, state, diagnostics))), batch.genes, batch.valid


def watch_for_host(watch: Watch, own: tuple[Bundle, Array, Array, Outcome]) -> dict[str, Array]:
    """The record of a batch's genes, the rows that count and their outcome, given that bundle."""
    search, genes, valid, outcome = own
    algorithm, (_, state, diagnostics) = search.opened()
    like = algorithm.ask(state)
    batch = Batch.tree_unflatten((like.bits, like.integer), (genes, valid))
    return watch(batch, outcome.costs, diagnostics)


def sure_rounds(goal: Goal, run: Run, spent: Spent, allowance: Allowance, rows: int = 1) -> Any:
    """The rounds of `rows` that a run makes at least, unless it is done. 0 ends it."""
    converged = verdict_in(run.diagnostics).converged
    left = run.record.rounds_left(spent, allowance, goal.target, converged, rows)
    xp = library_of(spent.evaluations)
    return xp.maximum(functools.reduce(xp.minimum, left.values()), 0).astype(np.int32)


def one_round(
    shared: tuple[Algorithm, Objective, Goal],
    allowance: Allowance,
    carry: tuple[Run, Spent],
    active: Array,
) -> tuple[Run, Spent]:
    """Ask, evaluate and tell. `active` is that of `after_round`."""
    algorithm, objective, goal = shared
    batch = affordable_batch(algorithm, *carry, allowance, active)
    outcome = outcome_of(algorithm, objective, goal, carry[0], batch)
    return after_round(algorithm, goal, *carry, allowance, batch, outcome, active)


def advance(
    shared: tuple[Algorithm, Objective, Goal], own: tuple[Run, Allowance], step: Any = one_round
) -> tuple[Run, Spent]:
    """Run one segment, with the objective fused into the loop."""
    (*_, goal), (run, allowance) = shared, own
    return repeat(
        lambda carry: sure_rounds(goal, *carry, allowance) > 0,
        functools.partial(step, shared, allowance),
        (run, Spent(*jnp.zeros(3, jnp.int32))),
    )
