"""The end of a run whose answer is yet to be evaluated: a mean, or any under shared noise."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.engine.loop import SEGMENT_LIMIT, Goal, Run
from jaxeda.engine.record import Allowance, Spent
from jaxeda.engine.tolerance import verdict_in
from jaxeda.kernels import draws
from jaxeda.kernels.arrays import indices, select
from jaxeda.kernels.lanes import count_up, only_if
from jaxeda.objective.compiled import Objective
from jaxeda.protocol.batch import batch_of
from jaxeda.protocol.estimate import Estimate, unmeasured, with_costs
from jaxeda.protocol.outcome import Outcome
from jaxeda.protocol.traits import traits_of
from jaxeda.spaces.space import Space

_AT_ONCE = 16
_USUAL_ROWS = 64  # where only the generations say how long a run is
_MOST_EVALUATIONS = 256


class Assessed(NamedTuple):
    """The diagnostics of a noisy run, once its answer has been measured."""

    recommended: Estimate
    diagnostics: Any


def evaluations_to_assess(evaluations: int | None, generations: int | None, noisy: bool) -> int:
    """Under noise that is 2 % of the budget, within limits, and otherwise one."""
    budget = min(evaluations or SEGMENT_LIMIT, _USUAL_ROWS * (generations or SEGMENT_LIMIT))
    wanted = min(max(budget // 50, _AT_ONCE), _MOST_EVALUATIONS) if noisy else 1
    return min(wanted, budget // 10)


def assess(
    shared: tuple[Any, Space, Objective, Goal], own: tuple[Run, Allowance, Array]
) -> tuple[Run, Spent]:
    """Evaluate the algorithm's mean if it is `centred`, and else the run's best point.

    The keys come from the run's seed, since its own key changes while it waits for other lanes.
    """
    (algorithm, space, objective, goal), (run, allowance, seed) = shared, own
    record, nothing = run.record, Spent(*jnp.zeros(3, jnp.int32))
    genes = record.genes
    if traits_of(algorithm).centred:
        mean = mean_in(verdict_in(run.diagnostics).diagnostics)
        genes = select(has_begun(mean), space.encode(mean[None])[0], genes)
    if not objective.noisy:
        outcome = Outcome(objective.values(seed, batch_of(space, genes[None]))).signed(goal.sign)
        valid = jnp.reshape(allowance.evaluations > 0, 1)
        record, spent = record.after(nothing, allowance.counts, genes[None], outcome, valid)
        return run._replace(record=record), spent

    as_keys = functools.partial(jax.random.wrap_key_data, impl="threefry2x32")

    def measure(turn: Array, estimate: Estimate, active: Array) -> Estimate:
        fresh = as_keys(draws.words(as_keys(seed), (_AT_ONCE, 2), turn))
        values = objective.repeated(fresh, batch_of(space, estimate.x[None]))
        outcome = Outcome(values).signed(goal.sign)
        counts = turn * _AT_ONCE + indices(_AT_ONCE) < allowance.evaluations
        is_sound = counts & (outcome.violations == 0) & jnp.isfinite(outcome.costs)
        after = with_costs(estimate, jnp.where(is_sound, outcome.costs, jnp.nan))
        # A mean that is infeasible, or has no value, gives way to the best point.
        return only_if(active, select(after.evaluations > 0, after, in_reserve), estimate)

    in_reserve = unmeasured(record.genes)
    estimate = count_up(-(-allowance.evaluations // _AT_ONCE), measure, unmeasured(genes))
    record, found = record.assessed(estimate)
    if record.history is not None:
        history = jnp.where(allowance.counts > 0, record.feasible_cost, record.history)
        record = record._replace(history=history)
    spent = nothing._replace(evaluations=allowance.evaluations, found_at=found)
    return run._replace(record=record, diagnostics=Assessed(estimate, run.diagnostics)), spent


def mean_in(diagnostics: Any) -> Any:
    """That of a `centred` algorithm."""
    return diagnostics["mean"] if isinstance(diagnostics, dict) else diagnostics.mean


def has_begun(mean: Any) -> Any:
    """All diagnostics are 0 until the rows of `x0` have been evaluated."""
    return (mean != 0).any(axis=-1)


def assessment_in(diagnostics: Any) -> Assessed:
    """With no assessment, `recommended` is None."""
    return diagnostics if isinstance(diagnostics, Assessed) else Assessed(None, diagnostics)  # type: ignore[arg-type]


def assessed_like(run: Run) -> Run:
    """A pytree with the structure that `assess` gives a run under noise."""
    return run._replace(diagnostics=Assessed(Estimate._make([0] * 4), run.diagnostics))
