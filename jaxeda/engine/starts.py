"""Evaluating all rows of `x0` first, where an algorithm's first population cannot hold them."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.engine.tolerance import with_tolerance
from jaxeda.kernels.arrays import argsort, indices, select
from jaxeda.kernels.lanes import when
from jaxeda.kernels.pareto import crowding_distances, pareto_ranks
from jaxeda.protocol.algorithm import Algorithm
from jaxeda.protocol.batch import Batch, batch_of, unevaluated
from jaxeda.protocol.outcome import Criteria, Outcome
from jaxeda.protocol.population import TooManyPointsError
from jaxeda.protocol.traits import Traits, traits_of
from jaxeda.spaces.space import Space


class StartsState(NamedTuple):
    space: Any
    starts: Array  # the genes of the rows of x0
    costs: Array
    asked: Array  # how many of them have had their turn
    inner: Any


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class StartsFirst:
    """Asks for the rows of `x0`, then starts `algorithm` from the best `room` of them."""

    algorithm: Any
    room: int = dataclasses.field(metadata={"static": True})

    @property
    def traits(self) -> Traits:
        return traits_of(self.algorithm)

    def init(self, key: Array, space: Space, x0: Array | None = None, **extras: Any) -> StartsState:
        assert x0 is not None
        inner = self.algorithm.init(key, space, x0[: self.room], **extras)
        space = space.prepared()
        costs = unevaluated(*Criteria(objectives=extras.get("objectives", 1)).shape(len(x0)))
        return StartsState(space, space.encode(x0), costs, jnp.int32(0), inner)

    def ask(self, state: StartsState) -> Batch:
        own = self.algorithm.ask(state.inner)
        rows = state.asked + indices(len(own.valid))
        given = state.starts.at[rows].get(mode="clip"), rows < len(state.starts)
        genes, valid = select(state.asked < len(state.starts), given, (own.genes, own.valid))
        return batch_of(state.space, genes, valid)

    def tell(
        self, key: Array, state: StartsState, costs: Array, outcome: Outcome | None = None
    ) -> tuple[StartsState, Any]:
        count = len(state.starts)
        rows = state.asked + indices(len(costs))
        constraints = 0 if outcome is None else outcome.constraints.shape[1]
        for_init = Criteria(constraints, objectives=costs[0].size).for_init(True)
        for_tell = {} if outcome is None else {"outcome": outcome}
        start_costs = state.costs.at[rows].set(jnp.fmin(costs, jnp.inf), mode="drop")
        asked = jnp.minimum(state.asked + len(costs), count)

        def start_afresh(_: Any) -> Any:
            best = state.starts[_best_first(start_costs)[: self.room]]
            return self.algorithm.init(
                key, state.space, batch_of(state.space, best).points, **for_init
            )

        # Until then the algorithm learns nonsense, which is cheaper than holding its state still.
        inner, diagnostics = self.algorithm.tell(key, state.inner, costs, **for_tell)
        blank = jax.tree.map(jnp.zeros_like, diagnostics)
        diagnostics = select(state.asked < count, blank, diagnostics)
        inner = when((state.asked < count) & (asked == count), start_afresh, inner)
        return state._replace(costs=start_costs, asked=asked, inner=inner), diagnostics


def _best_first(costs: Array) -> Array:
    if costs.ndim == 1:
        return argsort(costs)
    ranks = pareto_ranks(costs)
    return jnp.lexsort((-crowding_distances(costs, ranks), ranks))


def wrapped(algorithm: Algorithm, space: Space, x0: Any, tol: float | None) -> Algorithm:
    """The algorithm, with what it needs to take all of `x0` first, and a tolerance."""
    room = _room_for_starts(algorithm, space, x0)
    algorithm = with_tolerance(algorithm, tol)
    return algorithm if room is None else StartsFirst(algorithm, room)


def _room_for_starts(algorithm: Algorithm, space: Space, x0: Any) -> int | None:
    """The rows that it can start from, or None if it asks for all of them before other points."""
    at_once = traits_of(algorithm).x0_rows
    if x0 is None or len(x0) == 1 <= at_once:
        return None
    try:
        jax.eval_shape(lambda: algorithm.init(jax.random.key(0), space, x0))
    except TooManyPointsError as error:
        return error.room
    return len(x0) if len(x0) > at_once else None
