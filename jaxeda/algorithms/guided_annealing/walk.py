"""A walker with its schedule and its findings: what one and several objectives share."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.guided_annealing.effects import Mood
from jaxeda.algorithms.guided_annealing.schedule import Schedule, first_descent
from jaxeda.algorithms.guided_annealing.screening import proposed
from jaxeda.algorithms.guided_annealing.structure import Findings, no_findings
from jaxeda.algorithms.guided_annealing.walker import (
    Walker,
    new_walker,
    stepped,
    with_units,
)
from jaxeda.kernels.arrays import get, select
from jaxeda.operators.fronts import as_columns
from jaxeda.protocol.outcome import Outcome


class Walk(NamedTuple):
    walker: Walker
    schedule: Schedule
    weights: Array  # (objectives,) which sum to 1
    findings: Findings

    @property
    def is_constrained(self) -> bool:
        return len(self.walker.values) > len(self.weights)

    @property
    def mood(self) -> Mood:
        dim, explained = len(self.walker.order), jnp.max(self.findings.explained)
        return self.schedule.mood(self.weights, self.is_constrained, dim, explained)


def new_walk(trials: Array, objectives: int, constraints: int) -> Walk:
    """Before the (rows, n) first trials have values."""
    walker = new_walker(trials[0], len(trials), objectives + bool(constraints))
    weights = jnp.full(objectives, 1 / objectives, jnp.float32)
    return Walk(walker, first_descent(trials.shape[1]), weights, no_findings())


def values_of(costs: Array, outcome: Outcome | None, valid: Array) -> Array:
    """(rows, columns) the costs with no penalty, and under constraints the violation."""
    if outcome is None:
        return as_columns(costs)
    return jnp.where(valid[:, None], jnp.column_stack([outcome.costs, outcome.violations]), jnp.inf)


def placed(walk: Walk, trials: Array, values: Array, row: Array, active: Array) -> Walk:
    """With its walker at one of the trials, if it is `active`."""
    walker = with_units(walk.walker, values)
    order, own = select(active, (get(trials, row), get(values, row)), (walker.order, walker.values))
    return walk._replace(
        walker=walker._replace(order=order, values=own, excess=jnp.where(active, 0, walker.excess))
    )


def after(key: Array, walk: Walk, trials: Array, values: Array, active: Array) -> Walk:
    """After a round of its own trials, if it is `active`."""
    walker, gain = stepped(key, walk.walker, trials, values, walk.mood, active)
    is_feasible = walker.values[-1] <= 0 if walk.is_constrained else jnp.bool_(True)
    schedule = walk.schedule.after(gain, is_feasible)
    findings = walk.findings.after(walker, walk.mood.weights, active & (gain > walk.walker.excess))
    return Walk(walker, select(active, schedule, walk.schedule), walk.weights, findings)


def with_trials(key: Array, walk: Walk, age: Array) -> tuple[Walk, Array]:
    """With the moves of its next round, and their trials. `age` is that of the run, in rounds."""
    walker, trials = proposed(key, walk.walker, walk.mood, age)
    return walk._replace(walker=walker), trials
