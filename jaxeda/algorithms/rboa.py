"""The real-coded Bayesian optimisation algorithm."""

from jax import Array

from jaxeda.models.subproblems import (
    SubproblemDiagnostics,
    describe_subproblems,
    learn_subproblems,
    sample_subproblems,
)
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
class RBOA:
    """rBOA (Ahn, Ramakrishna and Goldberg, GECCO 2004).

    One Gaussian network is learned by BIC. Its connected parts are the subproblems. Each is
    clustered and sampled on its own, so an offspring mixes building blocks of different clusters.

    Attributes:
        selection_ratio: The share that is modelled and survives.
        complexity_penalty: An edge costs this times ln(selected points).
        leader_threshold: The radius of a cluster, relative to the extent of the selection.
        max_clusters: The most clusters of one subproblem.

    >>> import jaxeda
    >>> valleys = lambda x: 1e3 * ((x[0] - x[2]) ** 2 + (x[1] + x[3]) ** 2) + x @ x
    >>> problem = jaxeda.Problem(valleys, jaxeda.Box(-1, 1, dim=4))
    >>> result = jaxeda.run(RBOA(complexity_penalty=2), problem, max_generations=5)
    >>> result.diagnostics["subproblems"]
    array([[0, 1, 0, 1]], dtype=int32)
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
    ) -> tuple[Population, SubproblemDiagnostics]:
        return renew_unselected(key, state, costs, self.selection_ratio, self._resample)

    emigrants = staticmethod(best_members)

    def immigrate(self, key: Array, state: Population, points: Array, costs: Array) -> Population:
        return among_unselected(state, points, self.selection_ratio)

    def _resample(
        self, cluster_key: Array, sample_key: Array, parents: Array, count: int
    ) -> tuple[Array, SubproblemDiagnostics]:
        parts = learn_subproblems(
            cluster_key, parents, self.complexity_penalty, self.max_clusters, self.leader_threshold
        )
        return sample_subproblems(sample_key, parents, parts, count), describe_subproblems(parts)
