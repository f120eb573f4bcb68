"""Evolution strategies with self-adapted step sizes."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import take
from jaxeda.operators.crossover import mix_variables
from jaxeda.operators.migration import among_offspring, best_members
from jaxeda.operators.mutation import (
    STEP_RULES,
    StepRule,
    perturb,
    self_adapt,
    with_steps,
    without_steps,
)
from jaxeda.operators.replacement import keep_best
from jaxeda.protocol.batch import Batch
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import NoDiagnostics, Population, first_population, leading_rows
from jaxeda.protocol.settings import Rate, choice, rate, size
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.box import Box


@algorithm
class SelfAdaptiveES:
    """The (μ, λ) and (μ + λ) strategies with σ-self-adaptation, and (1 + 1) with the 1/5 rule.

    An offspring copies or recombines parents, then takes `σ' = σ exp(τ N(0, 1))` and
    `x' = x + σ' N(0, 1)`.

    Attributes:
        population_size: μ. By default 15, or 1 for the one-fifth rule.
        offspring_size: λ. By default 7 μ, or 1 for the one-fifth rule.
        selection: "plus" chooses among parents and offspring, "comma" among offspring only.
        recombination: "none", or "uniform" among `mixing_number` random parents.
        step_rule: A rule of `BOAES`, or "one_fifth", which makes the (1 + 1) strategy: σ grows
            on a success, and is steady if one trial in five succeeds.
        learning_rate: τ is this over √d; by default 1. For "linear" it is β; by default 0.3.
        initial_step: The first step size, in units of the box's width.

    >>> import jaxeda
    >>> problem = jaxeda.Problem(lambda x: x @ x, jaxeda.Box(-5, 5, dim=5))
    >>> jaxeda.run(SelfAdaptiveES(step_rule="one_fifth"), problem, max_evaluations=2000).fun < 1e-10
    True
    """

    population_size: int | None = size(None)
    offspring_size: int | None = size(None)
    selection: str = choice("plus", "comma")
    recombination: str = choice("none", "uniform")
    mixing_number: int = size(2, minimum=2)
    step_rule: str | StepRule = choice(*STEP_RULES, "one_fifth", or_function=True)
    learning_rate: Rate = rate(None)
    initial_step: Rate = rate(0.05)

    traits = Traits(
        spaces=(Box,),
        x0_rows=ALL_ROWS,
        compares_rounds=True,
        takes_migrants=True,
        gives_migrants=True,
    )

    def __post_init__(self) -> None:
        parents, offspring = self._sizes
        if self.step_rule == "one_fifth" and (parents, offspring, self.selection) != (1, 1, "plus"):
            raise ValueError(
                "step_rule='one_fifth' is the (1 + 1) strategy: leave population_size, "
                "offspring_size and selection at their defaults"
            )
        if self.selection == "comma" and offspring < parents:
            raise ValueError(
                f"comma selection needs an offspring_size of at least population_size={parents}, "
                f"got {offspring}"
            )

    @property
    def _sizes(self) -> tuple[int, int]:
        single = self.step_rule == "one_fifth"
        parents = self.population_size or (1 if single else 15)
        return parents, self.offspring_size or (1 if single else 7 * parents)

    def init(self, key: Array, space: Box, x0: Array | None = None) -> Population:
        state = first_population(key, space, self._sizes[0], x0)
        start = with_steps(state.members, self.initial_step)
        rows = jnp.arange(max(self._sizes)) % self._sizes[0]
        return state._replace(members=start, offspring=take(start, rows))

    def ask(self, state: Population) -> Batch:
        return leading_rows(without_steps(state), *self._sizes)

    def tell(self, key: Array, state: Population, costs: Array) -> tuple[Population, NoDiagnostics]:
        mix_key, mutate_key = jax.random.split(key)
        box, count, succeeded = state.space, len(costs), costs[0] <= state.costs[0]
        rivals = state.costs if self.selection == "plus" else jnp.full_like(state.costs, jnp.inf)
        members, costs = keep_best(state.members, rivals, state.offspring, costs)

        if self.step_rule == "one_fifth":
            exponent = jnp.where(succeeded, 0.8, -0.2) / (box.dim + 1) ** 0.5
            steps = members.steps * jnp.exp(jnp.where(state.generation == 0, 0, exponent))
            offspring = perturb(mutate_key, box, members._replace(steps=steps))
            members = members._replace(steps=offspring.steps)
        else:
            mixing_number = self.mixing_number if self.recombination == "uniform" else 1
            offspring = mix_variables(mix_key, members, count, mixing_number)
            offspring = self_adapt(mutate_key, box, offspring, self, default_rate=1.0)
        return state._replace(members=members, costs=costs, offspring=offspring), NoDiagnostics()

    def emigrants(self, state: Population, count: int) -> tuple[Array, Array]:
        return best_members(without_steps(state), count)

    def immigrate(self, key: Array, state: Population, points: Array, costs: Array) -> Population:
        """Each keeps the step sizes of the offspring that it replaces."""
        arrived = among_offspring(without_steps(state), points, self._sizes[1]).offspring
        return state._replace(offspring=state.offspring._replace(points=arrived))
