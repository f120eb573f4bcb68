"""The Bayesian optimisation algorithm."""

import jax
from jax import Array

from jaxeda.algorithms.boa.discrete_network import learn_k2, sample_k2
from jaxeda.kernels.arrays import argsort, select, take
from jaxeda.models.bit_counts import arrange
from jaxeda.models.decision_graphs import learn_decision_graphs, sample_decision_graphs
from jaxeda.models.graph import NetworkDiagnostics
from jaxeda.operators.migration import among_offspring, best_members
from jaxeda.operators.replacement import replace_worst, restricted_tournaments
from jaxeda.operators.selection import truncate
from jaxeda.protocol.batch import Batch
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import Population, first_population, leading_rows
from jaxeda.protocol.settings import Rate, choice, flag, fraction, rate, share_of, size
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.bits import Bits


@algorithm
class BOA:
    """BOA (Pelikan, Goldberg and Cantú-Paz), with the GePIM paper's tuned settings.

    A Bayesian network is learned from the best strings and sampled for new ones. Its score sums
    `ln(m0! m1! / (m0 + m1 + 1)!)` over the cells of each variable, where m0 and m1 count the
    variable's zeros and ones.

    Attributes:
        selection_ratio: The share of the population that is modelled.
        offspring_ratio: The offspring of a generation, as a share of the population.
        model: "k2" for full tables, or "decision_graphs".
        max_parents: The most parents of one variable.
        max_leaves: The most leaves of one decision graph.
        merges: Whether decision graphs merge leaves as well as split them.
        complexity_penalty: A leaf of a decision graph costs this times ln(selected strings).
        replacement: "worst", or "restricted_tournament" with a window of min(length, N / 20).

    >>> import jaxeda
    >>> pairs = jaxeda.Problem(lambda x: (x[:8] == x[8:]).sum(), jaxeda.Bits(16), maximize=True)
    >>> result = jaxeda.run(BOA(population_size=2000), pairs, max_generations=3)
    >>> edges = result.diagnostics["edges"][0]
    >>> result.fun, bool(edges[0, 8] or edges[8, 0])
    (8.0, True)
    """

    population_size: int = size(50_000, minimum=2)
    selection_ratio: float = fraction(0.4)
    offspring_ratio: float = fraction(0.6)
    model: str = choice("k2", "decision_graphs")
    max_parents: int = size(4)
    max_leaves: int = size(32, minimum=2)
    merges: bool = flag(True)
    complexity_penalty: Rate = rate(0.5)
    replacement: str = choice("worst", "restricted_tournament")

    traits = Traits(
        spaces=(Bits,),
        x0_rows=ALL_ROWS,
        compares_rounds=True,
        takes_migrants=True,
        gives_migrants=True,
        uneven=True,
    )

    def __post_init__(self) -> None:
        if self.model == "k2" and self.max_parents > 16:
            raise ValueError(
                f"max_parents={self.max_parents} needs 2^{self.max_parents} cells for each "
                "variable. Use at most 16, or model='decision_graphs'"
            )

    @property
    def _offspring_size(self) -> int:
        return share_of(self.population_size, self.offspring_ratio)

    def init(self, key: Array, space: Bits, x0: Array | None = None) -> Population:
        return first_population(key, space, self.population_size, x0)

    def ask(self, state: Population) -> Batch:
        return leading_rows(state, self.population_size, self._offspring_size)

    def tell(
        self, key: Array, state: Population, costs: Array
    ) -> tuple[Population, NetworkDiagnostics]:
        replace_key, sample_key = jax.random.split(key)
        members, costs = self._replace(replace_key, state, costs)
        parents = arrange(truncate(members, self.selection_ratio), state.space.dim)
        if self.model == "k2":
            network = learn_k2(parents, self.max_parents)
            edges, new = network.edges, sample_k2(sample_key, network, self._offspring_size)
        else:
            graphs = learn_decision_graphs(
                parents, self.complexity_penalty, self.max_leaves, self.max_parents, self.merges
            )
            edges, new = (
                graphs.edges,
                sample_decision_graphs(sample_key, graphs, self._offspring_size),
            )
        offspring = members.at[: len(new)].set(new)
        return state._replace(
            members=members, costs=costs, offspring=offspring
        ), NetworkDiagnostics(edges)

    emigrants = staticmethod(best_members)

    def immigrate(self, key: Array, state: Population, points: Array, costs: Array) -> Population:
        return among_offspring(state, points, self._offspring_size)

    def _replace(self, key: Array, state: Population, costs: Array) -> tuple[Array, Array]:
        count, first = self._offspring_size, state.generation == 0
        if self.replacement == "worst":
            return replace_worst(state.members, state.costs, state.offspring, costs, count, first)
        window = max(1, min(state.space.dim, self.population_size // 20))
        after = restricted_tournaments(
            key, state.members, state.costs, state.offspring[:count], costs[:count], window
        )
        after = select(first, (state.offspring, costs), after)
        return take(after, argsort(after[1]))
