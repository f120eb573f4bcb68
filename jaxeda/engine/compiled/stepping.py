"""A round as two programs, which the host calls in turn: the objective's, and the algorithm's.

Neither holds the other's code, so the algorithm is compiled once for all objectives. A chunk's
runs travel between the calls as one bundle, and on a CPU each call serves several of them.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.core.compat import Effort
from jaxeda.engine import loop
from jaxeda.engine.bundles import Bundle, bundle_like
from jaxeda.engine.compiled.compiler import Compiler, on_devices
from jaxeda.engine.compiled.layout import Layout
from jaxeda.engine.compiled.terms import Common
from jaxeda.engine.group import Group
from jaxeda.engine.loop import Run
from jaxeda.engine.record import Allowance, Spent
from jaxeda.kernels.arrays import get, indices, put, take
from jaxeda.kernels.lanes import ALWAYS, if_needed
from jaxeda.protocol.outcome import Outcome

# The rounds between two looks at whether a run has met its target. A look waits for the device.
_MOST_UNWATCHED = 32


class Lanes(NamedTuple):
    """The arguments of both programs."""

    data: list[Any]  # the objective's arrays in which lanes differ; its own program alone gets them
    terms: Bundle  # the algorithm, the goal and the allowance
    outcome: Outcome
    runs: Bundle  # with what they have spent
    rounds: Any  # see `loop.sure_rounds`


def _costs(objective: Common, lane: Lanes, active: Array) -> tuple[Outcome]:
    (algorithm, goal, allowance), (run, spent) = lane.terms.opened(), lane.runs.opened()
    batch = loop.affordable_batch(algorithm, run, spent, allowance, active)
    return (loop.outcome_of(algorithm, objective.filled(lane.data), goal, run, batch),)


def _step(_: None, lane: Lanes, active: Array) -> tuple[Bundle, Array]:
    (algorithm, goal, allowance), (run, spent) = lane.terms.opened(), lane.runs.opened()
    batch = loop.affordable_batch(algorithm, run, spent, allowance, active)
    run, spent = loop.after_round(
        algorithm, goal, run, spent, allowance, batch, lane.outcome, active
    )
    rounds = loop.sure_rounds(goal, run, spent, allowance, len(batch.valid))
    return lane.runs.holding((run, spent)), rounds


@dataclasses.dataclass(frozen=True)
class _Updating:
    """Goes over the lanes with a function that gives new values of these `fields` of a lane.

    Lanes that go in turn are skipped once they have stopped. Each gets the same machine code, so
    a run does not depend on how many others there are.
    """

    fields: tuple[str, ...]

    def __call__(self, fn: Callable[..., Any], layout: Layout, shared: Any, lanes: Lanes) -> Any:
        one, active = functools.partial(fn, shared), lanes.rounds > 0
        if layout.vmapped:
            return jax.vmap(one)(lanes, active)
        return (self._alone if layout.lanes == 1 else self._in_turn)(one, lanes, active)

    def _values(self, lanes: Lanes) -> tuple[Any, ...]:
        return tuple(getattr(lanes, field) for field in self.fields)

    def _with(self, lanes: Lanes, values: tuple[Any, ...]) -> Lanes:
        return lanes._replace(**dict(zip(self.fields, values, strict=True)))

    def _alone(self, one: Callable[..., Any], lanes: Lanes, active: Array) -> Any:
        """A large state has a chunk to itself, and is never copied."""
        lane = take(lanes, 0)

        def serve(values: Any, is_active: Array) -> Any:
            return one(self._with(lane, values), is_active)

        values = if_needed(active[0], serve, self._values(lane))
        return jax.tree.map(lambda array: array[None], values)

    def _in_turn(self, one: Callable[..., Any], lanes: Lanes, active: Array) -> Any:
        count = len(active)

        def next_after(lane: Array) -> Array:
            places = indices(count)
            return jnp.min(jnp.where(active & (places > lane), places, count))

        def with_next(lane: Array, values: Any) -> tuple[Array, Any, Any]:
            """The loop carries the lane's rows too, or XLA would copy all lanes to write one."""
            lane = next_after(lane)
            return lane, values, jax.tree.map(lambda array: get(array, lane), values)

        def serve(carry: tuple[Array, Any, Any]) -> tuple[Array, Any, Any]:
            lane, values, rows = carry
            own = jax.tree.map(lambda array: get(array, lane), lanes)
            found = one(self._with(own, rows), ALWAYS)
            return with_next(lane, jax.tree.map(lambda a, new: put(a, lane, new), values, found))

        start = with_next(jnp.int32(-1), self._values(lanes))
        return lax.while_loop(lambda carry: carry[0] < count, serve, start)[1]


class Stepper:
    """Advances a chunk as `loop.advance` does. Making one begins to compile its programs."""

    def __init__(
        self,
        compiler: Compiler,
        group: Group,
        like: tuple[Run, Allowance],
        rows: int,
        effort: Effort,
    ) -> None:
        self._layout, self._group, self._rows = compiler.layout, group, rows
        size, job, objective = self._layout.chunk_size, group.first, group.terms("objective")
        self._nothing = Spent(*np.zeros((3, size), np.int32))
        self._like = lanes = Lanes(
            data=[],
            terms=bundle_like((*self._settings(np.zeros(size, int)), like[1])),
            outcome=job.criteria.outcome(
                np.zeros((size, *job.criteria.shape(rows)), job.precision)
            ),
            runs=bundle_like((like[0], self._nothing)),
            rounds=np.zeros(size, np.int32),
        )
        donated, over = len(lanes.runs.arrays) + 1, _Updating(("runs", "rounds"))
        self.step = compiler.begin(_step, None, lanes, effort, over, donated)
        lanes, over = lanes._replace(data=objective.shapes(size)), _Updating(("outcome",))
        self.costs = compiler.begin(_costs, objective.common, lanes, Effort.FULL, over)

    def _settings(self, jobs: np.ndarray) -> list[Any]:
        return [self._group.terms(name).whole_rows(jobs) for name in ("traced_algorithm", "goal")]

    def advancing(self, jobs: np.ndarray) -> Callable[[Run, Allowance], tuple[Run, Spent]]:
        """The function that runs one segment of lanes that have these jobs."""
        data = on_devices(self._layout, self._group.terms("objective").rows(jobs))
        costs_of = functools.partial(self.costs.finished(), *data)
        return functools.partial(self._advance, costs_of, *self._settings(jobs))

    def _advance(
        self, costs_of: Any, algorithm: Any, goal: loop.Goal, runs: Run, allowance: Allowance
    ) -> tuple[Run, Spent]:
        """The host stays ahead of the device, for as many rounds as are sure."""
        step = self.step.finished()
        on_host = runs._replace(record=runs.record.scores())
        rounds = loop.sure_rounds(goal, on_host, self._nothing, allowance, self._rows)
        terms = on_devices(self._layout, self._like.terms.holding((algorithm, goal, allowance)))
        bundle = self._like.runs.holding((runs, self._nothing))
        arrays = on_devices(self._layout, (bundle, rounds), copy=True)
        (costs,) = on_devices(self._layout, self._like.outcome)
        while rounds.any():
            for _ in range(rounds.min(where=rounds > 0, initial=_MOST_UNWATCHED)):
                (costs,) = costs_of(*terms, costs, *arrays)
                arrays = step(*terms, costs, *arrays)
            # NumPy may now share the device's array, so that one is not donated.
            rounds = arrays[-1] = np.array(arrays[-1])
        runs, spent = bundle.of(arrays[:-1]).on_host().opened()
        return runs, spent
