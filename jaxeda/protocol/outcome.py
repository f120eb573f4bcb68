"""The feasibility rule (Deb 2000) as one number for each point, which any algorithm can minimise.

Under constraints, the *outcome* of a point is a row: its cost, then an *excess* for each
inequality, which is met where that is at most 0. Outcomes come in NumPy or in JAX.

A point's *standing* is its cost if it is feasible, but a huge cost is compressed so that it stays
below `ceiling`. That of an infeasible point lies above, and rises with the violation. It depends on
nothing but the point, so an algorithm may keep old ones.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

# By the bytes of a float: the highest cost that is its own standing, so that sums stay finite,
# and a number of doublings that takes it beyond all floats.
_HUGE = {4: (1e30, 32), 8: (1e150, 1024)}


def _library_of(array: Any) -> Any:
    return jnp if isinstance(array, Array) else np


def ceiling(like: Any) -> float:
    """The standings of feasible points lie below this, and all others at or above it."""
    return 2 * _HUGE[like.dtype.itemsize][0]


def compressed(costs: Any) -> Any:
    """The standings of feasible points with these costs. They keep the order of all floats."""
    xp, (huge, doublings) = _library_of(costs), _HUGE[costs.dtype.itemsize]
    beyond = xp.log2(xp.maximum(costs, huge) / huge) / doublings
    return xp.where(costs > huge, huge * (1 + beyond), costs)


def expanded(standings: np.ndarray) -> np.ndarray:
    """The costs that these standings stand for, and NaN for those of infeasible points."""
    huge, doublings = _HUGE[standings.dtype.itemsize]
    feasible = np.where(standings < ceiling(standings), standings, np.nan)
    beyond = np.maximum(feasible, huge) / huge - 1
    return np.where(feasible > huge, huge * np.exp2(beyond * doublings), feasible)


def violations(outcomes: Any) -> Any:
    """(n,) the sum of each point's excesses above 0. NaN counts as infinitely far."""
    xp, excesses = _library_of(outcomes), outcomes[..., 1:]
    with np.errstate(over="ignore"):
        return xp.sum(xp.where(xp.isnan(excesses), np.inf, xp.maximum(excesses, 0)), axis=-1)


def standings(outcomes: Any) -> Any:
    """(n,) standings. Even where the objective fails, the violation shows a search the way."""
    xp, costs, violation = _library_of(outcomes), outcomes[..., 0], violations(outcomes)
    floats = np.finfo(outcomes.dtype)
    size = xp.log2(xp.clip(violation, float(floats.tiny), float(floats.max))) - floats.minexp
    has_value = costs < np.inf
    if_feasible = xp.where(has_value, compressed(costs), np.inf)
    if_not = xp.where(has_value | (violation < np.inf), ceiling(costs) / 2 * (2 + size), np.inf)
    return xp.where(violation > 0, if_not, if_feasible)


def for_the_record(outcomes: Any) -> Any:
    """(n,) what decides a run's best point, from plain costs too. One with no value never is."""
    xp = _library_of(outcomes)
    if outcomes.ndim == 1:
        return xp.fmin(outcomes, np.inf)
    return xp.where(outcomes[:, 0] < np.inf, standings(outcomes), np.inf)


def summarised(outcome: Any) -> Any:
    """(2,) the cost and the violation of one outcome."""
    return _library_of(outcome).stack([outcome[0], violations(outcome)])


def signed(sign: Any, values: Any) -> Any:
    """Costs from values or values from costs: (n,) plain ones, or the first column of outcomes."""
    if values.ndim == 1:
        return sign * values
    return _library_of(values).concatenate([sign * values[:, :1], values[:, 1:]], axis=1)


def outcome_shape(rows: int, constraints: int) -> tuple[int, ...]:
    """The shape of the outcomes of a batch, which are plain costs if there is no constraint."""
    return (rows, 1 + constraints) if constraints else (rows,)
