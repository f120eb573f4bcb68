"""Checks of the options of a run, and of whether its algorithm can take them."""

import itertools
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from jaxeda.core import checks
from jaxeda.core.compat import is_tracing
from jaxeda.core.forks import require_no_fork
from jaxeda.core.machine import host_memory, require_memory
from jaxeda.engine import loop
from jaxeda.objective.problem import Task
from jaxeda.protocol.algorithm import (
    Algorithm,
    require_rounds_apart,
    require_several_objectives,
    require_suited,
)
from jaxeda.protocol.traits import name_of, traits_of
from jaxeda.spaces.space import Search, Space

_FRONT_SIZE, _LEAST_FRONT_SIZE, _FRONT_NUMBERS = 1000, 100, 2**20
_RUN_BYTES = 1000  # the least that a result takes


def require_python_may_drive() -> None:
    """Refuse to drive runs from Python while JAX is tracing, or where it would hang."""
    require_no_fork()
    if is_tracing():
        raise TypeError(
            "minimize, maximize, run, sweep and Optimizer are driven from Python, so they cannot "
            "be called under jit, vmap, grad or scan. Use jaxeda.search(key, fn, space, ...) there"
        )


def checked_trace(trace: Any, every: Any) -> int:
    """`trace_every`, once both options have been checked."""
    if trace is not None and not callable(trace):
        raise TypeError(
            f"trace must be a function of (points, values, diagnostics) that returns a dict of "
            f"arrays, got {trace!r:.200}"
        )
    every = checks.whole_number("trace_every", every)
    if trace is None and every != 1:
        raise ValueError("trace_every says how often trace is recorded, so it needs trace")
    return min(every, loop.SEGMENT_LIMIT // 2)


def checked_front_size(given: Any, task: Task, for_one: dict[str, Any]) -> int | None:
    """The option `front_size`, or None for one objective. Several refuse the options `for_one`."""
    if (objectives := len(task.directions)) == 1:
        if given is not None:
            raise ValueError("front_size is for several objectives: pass objectives too")
        return None
    if named := [name for name, value in for_one.items() if value is not None]:
        raise ValueError(
            f"{named[0]} is for one objective, and this problem has {objectives}. Give a budget "
            "instead, or patience"
        )
    if given is None:
        return max(
            min(_FRONT_SIZE, _FRONT_NUMBERS // task.space.dim), _LEAST_FRONT_SIZE, objectives
        )
    size = checks.whole_number("front_size", given, minimum=objectives)
    needed = 16 * size * (objectives + task.space.dim // (64 if task.space.bits else 1))
    require_memory(f"front_size={size}", needed, "Lower it.", host_memory())
    return size


def require_able(algorithm: Algorithm, space: Space, is_open: bool, task: Task) -> None:
    """Refuse an algorithm that cannot search this space, or for the task's objectives."""
    require_suited(algorithm, space)
    if (objectives := len(task.directions)) > 1:
        require_several_objectives(algorithm, space, objectives)
    if is_open and traits_of(algorithm).needs_bounds:
        raise ValueError(
            f"{name_of(algorithm)} draws every value from between the bounds, so it "
            "needs finite ones. Give them, or choose an algorithm such as AdaptiveIrBOA"
        )


def require_nothing_compared(algorithm: Algorithm, search: Search, stops: dict[str, Any]) -> None:
    """Refuse whatever would judge a run under shared noise by the luck of a generation."""
    require_rounds_apart(algorithm, search.space)
    if given := [name for name, value in stops.items() if value is not None]:
        raise ValueError(
            f"under noisy='shared', {given[0]} would end a run by the luck of one generation's "
            "key. Give a budget instead"
        )
    if search.x0 is not None and len(search.x0) > max(traits_of(algorithm).x0_rows, 1):
        raise ValueError(
            "under noisy='shared', the rows of x0 could be compared across generations. Give one"
        )


def _require_room_for(seeds: int) -> None:
    require_memory(f"seeds={seeds}", _RUN_BYTES * seeds, "Use fewer seeds.", host_memory())


def checked_seeds(seeds: int | Iterable[int] | None, seed: int | None = None) -> np.ndarray:
    """The seeds as an int64 array: 0 to n - 1 for a count n, those listed, or the one `seed`."""
    if seeds is None:
        seeds = [0 if seed is None else checks.whole_number("seed", seed, minimum=0)]
    elif seed is not None:
        raise ValueError("give seed or seeds, not both")
    if isinstance(seeds, str) or not np.iterable(seeds):
        count = checks.whole_number("seeds", seeds)
        _require_room_for(count)
        return np.arange(count, dtype=np.int64)
    _require_room_for(checks.length_of(seeds) or 0)
    given = seeds.tolist() if isinstance(seeds, np.ndarray | jax.Array) else seeds
    listed = list(itertools.islice(given, host_memory() // _RUN_BYTES + 1))  # it may be endless
    _require_room_for(len(listed))
    numbers = [checks.whole_number("each of seeds", seed, minimum=0) for seed in listed]
    if not numbers or max(numbers) >= 2**63:
        raise ValueError("seeds must be a count, or list at least one seed, each below 2**63")
    if len(set(numbers)) < len(numbers):
        raise ValueError("seeds lists a seed twice, which would count one run as two")
    return np.array(numbers, dtype=np.int64)
