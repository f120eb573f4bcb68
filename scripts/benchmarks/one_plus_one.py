"""The (1+1) EA, the yardstick of `bits.py`."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

import jaxeda
from jaxeda.kernels import draws


class State(NamedTuple):
    parent: Array
    cost: Array
    flips: Array


@jaxeda.algorithm
class OnePlusOne:
    """Flips each bit with a chance of 1/n, and keeps ties. An unchanged child costs nothing."""

    traits = jaxeda.Traits(spaces=(jaxeda.Bits,), uneven=True)

    def init(self, key: Array, space: jaxeda.Bits, x0: Array | None = None) -> State:
        parent = space.sample(key, 1) if x0 is None else x0
        return State(parent == 1, jnp.full(1, jnp.inf), jnp.zeros(parent.shape, bool))

    def ask(self, state: State) -> jaxeda.Batch:
        is_new = jnp.any(state.flips, axis=1) | (state.cost == jnp.inf)
        return jaxeda.Batch(state.parent ^ state.flips, is_new)

    def tell(self, key: Array, state: State, costs: Array) -> tuple[State, dict[str, Array]]:
        parent = state.parent ^ (state.flips & (costs[0] <= state.cost[0]))
        flips = draws.uniform32(key, parent.shape) < 1 / parent.shape[1]
        return State(parent, jnp.minimum(costs, state.cost), flips), {}
