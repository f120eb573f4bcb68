"""The (1+1) EA, the yardstick of `bits.py`."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import select
from jaxeda.kernels.packing import pack
from jaxeda.protocol.batch import Batch, batch_of
from jaxeda.protocol.population import NoDiagnostics, Population, first_population
from jaxeda.spaces.space import Space


class OnePlusOne(NamedTuple):
    """Flips each bit with a chance of 1/n, and keeps ties. An unchanged child costs nothing."""

    @property
    def uneven(self) -> bool:
        return True

    def init(self, key: Array, space: Space, x0: Array | None = None) -> Population:
        return first_population(key, space, 1, x0)

    def ask(self, state: Population) -> Batch:
        is_new = jnp.any(state.offspring != state.members, axis=1) | (state.generation == 0)
        return batch_of(state.space, state.offspring, is_new)

    def tell(self, key: Array, state: Population, costs: Array) -> tuple[Population, NoDiagnostics]:
        child = state.offspring, costs
        members, costs = select(costs <= state.costs, child, (state.members, state.costs))
        flips = pack(draws.uniform32(key, (1, state.space.dim)) < 1 / state.space.dim)
        after = Population(state.space, state.generation + 1, members, costs, members ^ flips)
        return after, NoDiagnostics()
