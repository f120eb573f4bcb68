"""The mixed iterated density-estimation evolutionary algorithm."""

from jax import Array

from jaxeda.models.mixture import MixtureDiagnostics, describe_mixture, fit_networks, sample_mixture
from jaxeda.operators.clustering import leader_clusters
from jaxeda.operators.migration import best_members
from jaxeda.operators.survival import (
    SURVIVAL_TRAITS,
    among_unselected,
    ask_unselected,
    renew_unselected,
)
from jaxeda.protocol.batch import Batch
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import Population, first_population
from jaxeda.protocol.settings import Rate, fraction, rate, size
from jaxeda.spaces.box import Box


@algorithm
class MIDEA:
    """Bosman's mIDEA, with the settings that the rBOA paper gives it.

    The selection is clustered in the whole space, and each cluster gets its own Gaussian network.
    An offspring comes whole from one cluster. The settings are those of `RBOA`.

    >>> import jaxeda
    >>> problem = jaxeda.Problem(lambda x: x @ x, jaxeda.Box(-1, 1, dim=2))
    >>> jaxeda.run(MIDEA(population_size=400), problem, max_generations=40).fun < 1e-4
    True
    """

    population_size: int = size(2000, minimum=2)
    selection_ratio: float = fraction(0.5)
    complexity_penalty: Rate = rate(0.5)
    leader_threshold: Rate = rate(0.3)
    max_clusters: int = size(10)

    traits = SURVIVAL_TRAITS

    def init(self, key: Array, space: Box, x0: Array | None = None) -> Population:
        return first_population(key, space, self.population_size, x0)

    def ask(self, state: Population) -> Batch:
        return ask_unselected(state, self.selection_ratio)

    def tell(
        self, key: Array, state: Population, costs: Array
    ) -> tuple[Population, MixtureDiagnostics]:
        return renew_unselected(key, state, costs, self.selection_ratio, self._resample)

    emigrants = staticmethod(best_members)

    def immigrate(self, key: Array, state: Population, points: Array, costs: Array) -> Population:
        return among_unselected(state, points, self.selection_ratio)

    def _resample(
        self, cluster_key: Array, sample_key: Array, parents: Array, count: int
    ) -> tuple[Array, MixtureDiagnostics]:
        slots = self.max_clusters
        labels, shares = leader_clusters(cluster_key, parents, slots, self.leader_threshold)
        networks = fit_networks(parents, labels, slots, self.complexity_penalty)
        offspring = sample_mixture(sample_key, networks, shares, count)
        return offspring, describe_mixture(networks, shares)
