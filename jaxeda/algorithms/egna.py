"""The estimation of Gaussian networks algorithm."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import argsort, take
from jaxeda.models.gaussian_network import learn_network, moments, sample_network
from jaxeda.models.graph import NetworkDiagnostics
from jaxeda.operators.migration import as_offspring
from jaxeda.operators.mutation import redraw_outside
from jaxeda.protocol.batch import Batch, batch_of, unevaluated
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import start_points
from jaxeda.protocol.settings import Rate, rate, size
from jaxeda.protocol.shares import maskable_fraction, selected
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.box import Box


class EGNAState(NamedTuple):
    space: Box
    generation: Array
    offspring: Array
    elite: Array
    elite_cost: Array
    edges: Array


@algorithm
class EGNA:
    """EGNA with the BIC score (Larrañaga, Etxeberria, Lozano and Peña, 2000).

    One Gaussian network is learned from the better half, by adding and removing edges from the
    last generation's graph to minimise `-log likelihood + λ ln(size) * edges`. Its samples
    replace the population, and the best individual so far is kept.

    >>> import jaxeda
    >>> problem = jaxeda.Problem(lambda x: x @ x, jaxeda.Box(-1, 1, dim=2))
    >>> jaxeda.run(EGNA(population_size=200), problem, max_generations=40).fun < 1e-10
    True
    """

    population_size: int = size(2000, minimum=2)
    selection_ratio: float = maskable_fraction(0.5)
    complexity_penalty: Rate = rate(0.5)

    traits = Traits(
        spaces=(Box,),
        x0_rows=ALL_ROWS,
        compares_rounds=True,
        takes_migrants=True,
        uneven=True,
        variable_axes={"edges": 2},
    )

    def init(self, key: Array, space: Box, x0: Array | None = None) -> EGNAState:
        points, edges = (
            start_points(key, space, self.population_size, x0),
            jnp.zeros((space.dim,) * 2, bool),
        )
        return EGNAState(space, jnp.int32(0), points, points[:1], unevaluated(1), edges)

    def ask(self, state: EGNAState) -> Batch:
        return batch_of(state.space, state.offspring)

    def tell(
        self, key: Array, state: EGNAState, costs: Array
    ) -> tuple[EGNAState, NetworkDiagnostics]:
        sample_key, redraw_key = jax.random.split(key)
        members = (
            jnp.concatenate([state.offspring, state.elite]),
            jnp.concatenate([costs, state.elite_cost]),
        )
        rows, valid = selected(self.population_size, self.selection_ratio)
        parents, costs = take(members, argsort(members[1])[:rows])
        network = learn_network(moments(parents, valid), self.complexity_penalty, start=state.edges)
        offspring = sample_network(sample_key, network, self.population_size)
        offspring = redraw_outside(redraw_key, state.space, offspring)
        state = state._replace(
            offspring=offspring, elite=parents[:1], elite_cost=costs[:1], edges=network.edges
        )
        return state, NetworkDiagnostics(network.edges)

    immigrate = staticmethod(as_offspring)
