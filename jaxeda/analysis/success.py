"""When a run has succeeded, how long that took, and so which of two runs is the better.

A run that reaches its target stops, so how far it got past the target is chance. Such runs are
compared by their evaluations, and all others by their values.
"""

from typing import Any

import numpy as np

from jaxeda.analysis.sources import Rivals
from jaxeda.core import checks
from jaxeda.engine.result import INFEASIBLE, Result, order_of_runs

DEFAULT_ERROR = 1e-8


def sign_of(result: Result) -> int:
    """The factor between values and costs."""
    return -1 if result.description["problem"]["maximize"] else 1


def success_cost(result: Result, target_error: float | None) -> float | None:
    """The cost that counts as a success: by `target_error`, the run's target or the optimum."""
    optimum = result.description["problem"]["optimum"]
    target = result.description["options"]["target"]
    if optimum is not None and (target_error is not None or target is None):
        error = (
            DEFAULT_ERROR
            if target_error is None
            else checks.number("target_error", target_error, 0)
        )
        # Pooled instances have had their optima taken off, which rounds.
        return sign_of(result) * optimum + error + result.description["problem"].get("rounding", 0)
    return None if target is None else sign_of(result) * target


def shared_success_cost(rivals: Rivals, target_error: float | None) -> float | None:
    """The easiest `success_cost` of the rivals. None of them stopped before it."""
    costs = (success_cost(result, target_error) for result in rivals.values())
    return max((cost for cost in costs if cost is not None), default=None)


def hitting_times(result: Result, cost: float | None) -> np.ndarray:
    """The evaluations after which each run had a cost this low, or infinity.

    The history has 20 points for each power of ten, so a time may be up to 12 % late.
    """
    if cost is None:
        return np.full(len(result.seeds), np.inf)
    reached = sign_of(result) * result.history.best_value <= cost
    times = np.where(reached, result.history.evaluations, np.inf).min(axis=1)
    return np.where(reached[:, -1], np.minimum(times, result.found_at), np.inf)


def expected_running_time(result: Result, times: np.ndarray) -> float:
    """All evaluations spent before the `hitting_times`, divided by the successes."""
    successes = np.isfinite(times).sum()
    return np.minimum(times, result.evaluations).sum() / successes if successes else np.inf


def order_with_success(result: Result, cost: float | None) -> np.ndarray:
    """(runs, 4) keys that sort runs, best first: successes by their time, then the others."""
    times = hitting_times(result, cost)
    others = np.where(np.isfinite(times)[:, None], 0, order_of_runs(result))
    return np.column_stack([times, others])


def usable_values(result: Result) -> np.ndarray:
    """The best values of the runs that saw a valid value at a feasible point."""
    return result.best_value[~np.isnan(result.best_value) & (result.status != INFEASIBLE)]


def errors_of(result: Result) -> np.ndarray:
    """`usable_values` as distances from the optimum, if that is known."""
    optimum = result.description["problem"]["optimum"]
    values = usable_values(result)
    return values if optimum is None else sign_of(result) * (values.astype(float) - optimum)


def final_errors(result: Result, target_error: float | None) -> np.ndarray:
    """The error or else the value of each run: none past its target, and NaN if unusable."""
    problem, sign = result.description["problem"], sign_of(result)
    costs = np.where(
        np.isnan(result.best_value) | (result.status == INFEASIBLE), np.nan, result.costs
    )
    least = 0 if problem["optimum"] is None else sign * problem["optimum"]
    has_target = result.description["options"]["target"] is not None or target_error is not None
    if has_target and (enough := success_cost(result, target_error)) is not None:
        is_exact = is_discrete(problem) and abs(enough - least) <= 2 * DEFAULT_ERROR
        costs = np.maximum(costs.astype(float), least if is_exact else enough)
    return sign * costs if problem["optimum"] is None else costs.astype(float) - least


def is_discrete(problem: dict[str, Any]) -> bool:
    """Whether a described problem is one of bits or of orders."""
    return problem["space"]["kind"] in ("Bits", "Permutation")


def improvements(result: Result, run: int) -> dict[int, float]:
    """A run's best value at its first and last evaluation, and where its history improves.

    It is infinitely bad until the run has had a valid value at a feasible point.
    """
    counts, values = (array[run] for array in result.history)
    counts = np.where(values == values[-1], np.minimum(counts, result.found_at[run]), counts)
    values = np.where(np.isnan(values), sign_of(result) * np.inf, values.astype(float))
    improved = np.append(True, values[1:] != values[:-1])
    points = dict(zip(counts[improved].tolist(), values[improved].tolist(), strict=True))
    return points | {int(result.evaluations[run]): values[-1].item()}
