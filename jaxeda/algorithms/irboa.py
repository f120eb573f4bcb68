"""The improved real-coded Bayesian optimisation algorithm."""

import jax
from jax import Array

from jaxeda.models.mixture import MixtureDiagnostics, describe_mixture, fit_networks, sample_mixture
from jaxeda.operators.clustering import k_prime_means
from jaxeda.operators.migration import as_offspring, best_members
from jaxeda.operators.mutation import redraw_outside
from jaxeda.operators.replacement import keep_best
from jaxeda.protocol.batch import Batch, batch_of
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import Population, first_population
from jaxeda.protocol.settings import Rate, rate, size
from jaxeda.protocol.shares import maskable_fraction, selected
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.box import Box
from jaxeda.spaces.space import Space


def _cluster_count(irboa: "IrBOA", space: Space) -> int:
    return irboa.initial_clusters or space.dim


@algorithm
class IrBOA:
    """IrBOA as published by Moradabadi, Beigy and Ahn.

    The best individuals are clustered by k'-means, with the distance
    `|x - c|^2 - E log2(share)`. Each cluster gets its own Gaussian network, which minimises
    `-log likelihood + λ ln(size) * edges`. Offspring come from the clusters by their shares.

    Its variance collapses before the mean arrives, so it stalls even on a sphere. To solve a
    problem rather than study the paper, use `AdaptiveIrBOA`.

    Attributes:
        population_size: Np.
        selection_ratio: τ, the share of the population that is modelled.
        initial_clusters: k. By default, the number of variables.
        merge_pressure: E, in units of squared distance.
        complexity_penalty: λ.

    >>> import jaxeda
    >>> problem = jaxeda.Problem(lambda x: (x @ x), jaxeda.Box(-1, 1, dim=3))
    >>> result = jaxeda.run(IrBOA(population_size=300), problem, max_generations=20)
    >>> result.fun < 1e-6, result.diagnostics["edges"].shape  # run, cluster, parent, child
    (True, (1, 3, 3, 3))
    """

    population_size: int = size(2000, minimum=2)
    selection_ratio: float = maskable_fraction(0.2, least=_cluster_count)
    initial_clusters: int | None = size(None)
    merge_pressure: Rate = rate(0.3)
    complexity_penalty: Rate = rate(0.4)

    traits = Traits(
        spaces=(Box,),
        x0_rows=ALL_ROWS,
        compares_rounds=True,
        takes_migrants=True,
        gives_migrants=True,
        uneven=True,
        variable_axes={"edges": 2},
    )

    def init(self, key: Array, space: Box, x0: Array | None = None) -> Population:
        state = first_population(key, space, self.population_size, x0)
        # Under elitist replacement, one that misses the selection can never enter it later.
        # So keeping only the selected gives the same run as keeping the best Np.
        rows = selected(self.population_size, self.selection_ratio).rows
        return state._replace(members=state.members[:rows], costs=state.costs[:rows])

    def ask(self, state: Population) -> Batch:
        return batch_of(state.space, state.offspring)

    def tell(
        self, key: Array, state: Population, costs: Array
    ) -> tuple[Population, MixtureDiagnostics]:
        cluster_key, sample_key, redraw_key = jax.random.split(key, 3)
        parents, costs = keep_best(state.members, state.costs, state.offspring, costs)
        valid = selected(self.population_size, self.selection_ratio).valid
        slots = min(_cluster_count(self, state.space), len(parents))
        clusters = k_prime_means(cluster_key, parents, slots, self.merge_pressure, valid)
        networks = fit_networks(parents, clusters.labels, slots, self.complexity_penalty, valid)
        offspring = sample_mixture(sample_key, networks, clusters.shares, self.population_size)
        offspring = redraw_outside(redraw_key, state.space, offspring)
        state = state._replace(members=parents, costs=costs, offspring=offspring)
        return state, describe_mixture(networks, clusters.shares)

    emigrants = staticmethod(best_members)
    immigrate = staticmethod(as_offspring)
