"""A final gradient descent from the best point of a run."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.engine.loop import Goal, Run, sure_rounds
from jaxeda.engine.record import Allowance, Spent
from jaxeda.kernels.arrays import real, select
from jaxeda.kernels.lanes import only_if, repeat
from jaxeda.objective.compiled import Objective
from jaxeda.protocol.batch import unevaluated
from jaxeda.protocol.outcome import Outcome
from jaxeda.spaces.box import Box

_SUFFICIENT_DECREASE = 1e-4


class _Descent(NamedTuple):
    x: Array
    cost: Array
    gradient: Array
    direction: Array
    step: Array
    memory: Any


def polish(
    shared: tuple[Box, Objective, Goal], own: tuple[Run, Allowance, Array]
) -> tuple[Run, Spent]:
    """Projected L-BFGS with backtracking. A value with its gradient counts as one evaluation.

    The directions come from optax. Its line searches neither keep to bounds nor stop at an exact
    budget, so the step length is chosen here, one evaluation at a time.
    """
    import optax

    (box, objective, goal), (run, allowance, _) = shared, own
    limits = box.limits
    lbfgs = optax.scale_by_lbfgs(memory_size=20)

    def trial_point(descent: _Descent) -> Array:
        return box.clip(descent.x - descent.step * descent.direction)

    def iterate(carry: tuple[Run, Spent, _Descent]) -> tuple[Run, Spent, _Descent]:
        run, spent, descent = carry
        x = trial_point(descent)
        cost, gradient = (goal.sign * part for part in objective.value_and_gradient(x))
        outcome, valid = Outcome(cost[None]), jnp.ones(1, bool)
        record, spent = run.record.after(spent, allowance.counts, x[None], outcome, valid)
        pinned = ((x <= limits.lower) & (gradient > 0)) | ((x >= limits.upper) & (gradient < 0))
        gradient = jnp.where(pinned | ~jnp.isfinite(gradient), 0, gradient)
        with jax.numpy_dtype_promotion("standard"):  # optax mixes int32 and int64 indices
            direction, memory = lbfgs.update(gradient, descent.memory, x)
        direction = jnp.where(pinned, 0, direction)
        slope = jnp.sum(direction * gradient)
        direction = select(jnp.isfinite(slope) & (slope > 0), direction, gradient)
        promised = jnp.minimum(jnp.sum(descent.gradient * (x - descent.x)), 0)
        descent = select(
            cost < descent.cost + _SUFFICIENT_DECREASE * promised,
            _Descent(x, cost, gradient, direction, real(1), memory),
            descent._replace(step=descent.step / 4),
        )
        return run._replace(record=record), spent, descent

    def unfinished(carry: tuple[Run, Spent, _Descent]) -> Array:
        run, spent, descent = carry
        moves = (spent.evaluations == 0) | jnp.any(trial_point(descent) != descent.x)
        unconverged = run._replace(diagnostics=None)  # a search that has converged is polished too
        return (sure_rounds(goal, unconverged, spent, allowance) > 0) & moves

    x, still = run.record.genes, jnp.zeros_like(run.record.genes)
    descent = _Descent(x, unevaluated(), still, still, real(1), lbfgs.init(x))
    start = run, Spent(*jnp.zeros(3, jnp.int32)), descent
    return repeat(unfinished, lambda old, active: only_if(active, iterate(old), old), start)[:2]
