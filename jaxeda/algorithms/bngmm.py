"""A Bayesian network with a Gaussian mixture on each of its subgraphs."""

from jax import Array

from jaxeda.models.subproblems import (
    SubproblemDiagnostics,
    describe_subproblems,
    learn_subproblems,
    refine_by_em,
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
class BNGMM:
    """In the style of Wei's BNGMM (2010): `RBOA` with mixtures fitted by expectation-maximisation.

    Only the outline of the original is known to us, so the details and defaults are ours.

    Attributes:
        max_clusters: The most components of one subproblem. Leader clusters start them.
        em_iterations: The EM steps in each generation.

    >>> import jaxeda
    >>> problem = jaxeda.Problem(lambda x: x @ x, jaxeda.Box(-1, 1, dim=2))
    >>> jaxeda.run(BNGMM(population_size=200), problem, max_generations=40).fun < 1e-6
    True
    """

    population_size: int = size(2000, minimum=2)
    selection_ratio: float = fraction(0.5)
    complexity_penalty: Rate = rate(0.5)
    leader_threshold: Rate = rate(0.3)
    max_clusters: int = size(4)
    em_iterations: int = size(5)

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
        parts = refine_by_em(parents, parts, self.em_iterations)
        return sample_subproblems(sample_key, parents, parts, count), describe_subproblems(parts)
