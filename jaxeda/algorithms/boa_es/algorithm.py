"""BOA recombination with the self-adaptive mutation of evolution strategies."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.boa_es.discretisation import (
    DISCRETISERS,
    Discretiser,
    bin_numbers,
    donors_in_bins,
    from_bits,
    to_bits,
)
from jaxeda.kernels import draws
from jaxeda.kernels.arrays import by_column, take
from jaxeda.models.bit_counts import arrange
from jaxeda.models.decision_graphs import learn_decision_graphs, sample_decision_graphs
from jaxeda.models.graph import NetworkDiagnostics
from jaxeda.operators.migration import among_offspring, best_members
from jaxeda.operators.mutation import (
    STEP_RULES,
    Individuals,
    StepRule,
    self_adapt,
    with_steps,
    without_steps,
)
from jaxeda.operators.replacement import replace_worst
from jaxeda.operators.selection import tournament
from jaxeda.protocol.batch import Batch
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import Population, first_population, leading_rows
from jaxeda.protocol.settings import Rate, choice, rate, size
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.box import Box

# (key, (n, d) bin numbers, number of offspring) -> (offspring, d) bin numbers
Recombination = Callable[[Array, Array, int], Array]


@algorithm
class BOAES:
    """The hybrid of Pelikan, Goldberg and Tsutsui (Information Sciences 156, 2003).

    Selected points are discretised, recombined by BOA with decision graphs, and decoded by
    copying each value and its step size from a random parent in the sampled bin. Then
    `σ' = σ exp(τ N(0, 1))` and `x' = x + σ' N(0, 1)`. Offspring replace the worse half.

    Attributes:
        population_size: By default 50 d^1.5.
        bins: The bins of each variable: 1, 2, 4, 8, ...
        discretiser: "fixed_width", "fixed_height", "k_means", or a function from a key,
            (n, d) values in units of the box and `bins` to (d, bins - 1) ascending edges.
        recombination: "decision_graphs", "univariate", or a function from a key, (n, d) bin
            numbers and a count to (count, d) bin numbers.
        step_rule: "log_normal" (one factor for all of an individual's steps), "log_normal_each"
            (a factor for each), "linear" (the paper's eq. 5), or a function from a key, (n, d)
            steps and the learning rate to new steps.
        learning_rate: τ is this over √d; by default 4. For "linear" it is β; by default 0.3.
        initial_step: The first step size, in units of the box's width.
        max_leaves, complexity_penalty: As in `BOA`.

    >>> import jaxeda, jaxeda_problems
    >>> result = jaxeda.run(BOAES(), jaxeda_problems.two_peaks(4), max_evaluations=20_000)
    >>> result.x.round(2)
    array([0.1, 0.1, 0.1, 0.1])
    """

    population_size: int | None = size(None, minimum=2)
    bins: int = size(8)
    discretiser: str | Discretiser = choice(*DISCRETISERS, or_function=True)
    recombination: str | Recombination = choice("decision_graphs", "univariate", or_function=True)
    step_rule: str | StepRule = choice(*STEP_RULES, or_function=True)
    learning_rate: Rate = rate(None)
    initial_step: Rate = rate(0.05)
    max_leaves: int = size(16, minimum=2)
    complexity_penalty: Rate = rate(0.5)

    traits = Traits(
        spaces=(Box,),
        x0_rows=ALL_ROWS,
        compares_rounds=True,
        takes_migrants=True,
        gives_migrants=True,
        uneven=True,
        variable_axes={"edges": 2},
    )

    def __post_init__(self) -> None:
        if self.bins & (self.bins - 1) or self.bins > 256:
            raise ValueError(f"bins must be a power of two up to 256, got {self.bins}")

    def init(self, key: Array, space: Box, x0: Array | None = None) -> Population:
        state = first_population(key, space, self.population_size or round(50 * space.dim**1.5), x0)
        start = with_steps(state.members, self.initial_step)
        return state._replace(members=start, offspring=start)

    def ask(self, state: Population) -> Batch:
        count = len(state.costs)
        return leading_rows(without_steps(state), count, count // 2)

    def tell(
        self, key: Array, state: Population, costs: Array
    ) -> tuple[Population, NetworkDiagnostics]:
        select_key, bin_key, recombine_key, decode_key, mutate_key = jax.random.split(key, 5)
        box, count = state.space, len(costs) // 2
        members, costs = replace_worst(
            state.members, state.costs, state.offspring, costs, count, state.generation == 0
        )
        parents: Individuals = take(
            members, tournament(select_key, costs, len(costs), distinct=False)
        )

        values = (parents.points - box.lower[None]) / box.width[None]
        discretise = (
            self.discretiser if callable(self.discretiser) else DISCRETISERS[self.discretiser]
        )
        numbers = bin_numbers(values, discretise(bin_key, values, self.bins))
        wanted, edges = self._recombine(recombine_key, numbers, count)
        donors = donors_in_bins(decode_key, numbers, wanted, self.bins)
        children = jax.tree.map(lambda array: by_column(array, donors), parents)

        children = self_adapt(mutate_key, box, children, self, default_rate=4.0)
        offspring = jax.tree.map(lambda rows, new: rows.at[:count].set(new), members, children)
        return state._replace(
            members=members, costs=costs, offspring=offspring
        ), NetworkDiagnostics(edges)

    def emigrants(self, state: Population, count: int) -> tuple[Array, Array]:
        return best_members(without_steps(state), count)

    def immigrate(self, key: Array, state: Population, points: Array, costs: Array) -> Population:
        """Each keeps the step sizes of the offspring that it replaces."""
        arrived = among_offspring(without_steps(state), points, len(state.costs) // 2).offspring
        return state._replace(offspring=state.offspring._replace(points=arrived))

    def _recombine(self, key: Array, numbers: Array, count: int) -> tuple[Array, Array]:
        """New bin numbers, and which variables the model links."""
        (parents, dim), width = numbers.shape, self.bins.bit_length() - 1
        unlinked = jnp.zeros((dim, dim), bool)
        if callable(self.recombination):
            return self.recombination(key, numbers, count), unlinked
        if self.recombination == "univariate" or width == 0:
            return jnp.take_along_axis(
                numbers, draws.integers(key, (count, dim), parents), 0
            ), unlinked
        sample = arrange(to_bits(numbers, width), dim * width)
        graphs = learn_decision_graphs(
            sample, self.complexity_penalty, self.max_leaves, merges=False
        )
        linked = graphs.edges.reshape(dim, width, dim, width).any(axis=(1, 3)) & ~jnp.eye(
            dim, dtype=bool
        )
        return from_bits(sample_decision_graphs(key, graphs, count), dim, width), linked
