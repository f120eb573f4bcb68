"""Biogeography-based optimisation."""

import jax
from jax import Array

from jaxeda.kernels import draws
from jaxeda.operators.immigration import emigration_rates, immigrate
from jaxeda.operators.migration import as_offspring, best_members
from jaxeda.operators.mutation import mutate_features
from jaxeda.operators.replacement import keep_elites
from jaxeda.protocol.batch import Batch, batch_of
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import NoDiagnostics, Population, first_population
from jaxeda.protocol.settings import Rate, choice, flag, rate, size
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.bits import Bits
from jaxeda.spaces.box import Box
from jaxeda.spaces.space import Space


@algorithm
class BBO:
    """Partial-immigration BBO (Simon, Applied Soft Computing 11, 2011), on bits or real variables.

    Each feature of an individual is replaced with chance λ = 1 - μ by that of a donor drawn in
    proportion to μ. Then each feature mutates: a bit flips, a real variable is redrawn uniformly.

    Attributes:
        rates: "rank", which suits any objective, or "fitness", which the exact models describe.
        fitness_scale: With rates="fitness", μ is the fitness over this. By default it is the
            population's best fitness plus one; `jaxeda.theory` uses the space's best plus one.
        curve: "linear", or "sinusoidal", which turns μ into (1 - cos(π μ)) / 2.
        random_immigrant: Whether each offspring starts from a uniformly drawn individual (the
            paper's Fig. 3) rather than from its own parent (Fig. 2).
        elites: How many of the best survive, in place of the worst offspring.

    >>> import jaxeda
    >>> ones = jaxeda.Problem(lambda x: x.sum(), jaxeda.Bits(30), maximize=True)
    >>> jaxeda.run(BBO(elites=2), ones, max_generations=100).fun
    30.0
    """

    population_size: int = size(50, minimum=2)
    mutation_rate: Rate = rate(0.01, high=1)
    rates: str = choice("rank", "fitness")
    fitness_scale: Rate = rate(None, low=1e-30)
    curve: str = choice("linear", "sinusoidal")
    random_immigrant: bool = flag(False)
    elites: int = size(0, minimum=0)

    traits = Traits(
        spaces=(Box, Bits),
        x0_rows=ALL_ROWS,
        compares_rounds=True,
        takes_migrants=True,
        gives_migrants=True,
        needs_bounds=True,
    )

    def __post_init__(self) -> None:
        if self.elites >= self.population_size:
            raise ValueError(
                f"elites must be below population_size={self.population_size}, got {self.elites}"
            )

    def init(self, key: Array, space: Space, x0: Array | None = None) -> Population:
        return first_population(key, space, self.population_size, x0)

    def ask(self, state: Population) -> Batch:
        return batch_of(state.space, state.offspring)

    def tell(self, key: Array, state: Population, costs: Array) -> tuple[Population, NoDiagnostics]:
        host_key, feature_key, donor_key, mutate_key = jax.random.split(key, 4)
        space, count = state.space, self.population_size
        members, costs = keep_elites(
            state.members, state.costs, state.offspring, costs, self.elites
        )
        emigration = emigration_rates(costs, self.rates, self.fitness_scale, self.curve)
        hosts = draws.integers(host_key, (count,), count) if self.random_immigrant else slice(None)
        chosen = draws.bernoulli(feature_key, 1 - emigration[hosts, None], (count, space.dim))
        offspring = immigrate(donor_key, space, members, emigration, members[hosts], chosen)
        offspring = mutate_features(mutate_key, space, offspring, self.mutation_rate)
        return state._replace(members=members, costs=costs, offspring=offspring), NoDiagnostics()

    emigrants = staticmethod(best_members)
    immigrate = staticmethod(as_offspring)
