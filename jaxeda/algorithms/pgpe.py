"""Policy gradients with parameter-based exploration."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.open_es import TRAITS, Distribution, GradientState, first_state
from jaxeda.models.mirrored import centred_ranks, no_narrower_than_integers, require_pairs
from jaxeda.operators.migration import towards_migrant
from jaxeda.operators.optimisers import clip_up, memory_of, require_one_rate, stepped
from jaxeda.protocol.batch import Batch
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.settings import Rate, at_round, optimiser, rate, size
from jaxeda.spaces.box import Box
from jaxeda.spaces.ranges import far

_TOP_SPEED = 1 / 15  # of ClipUp, in radii of the first distribution


@algorithm
class PGPE:
    """PGPE (Sehnke et al. 2010), with centred ranks and the optimiser ClipUp (Toklu et al. 2020).

    It evaluates mirrored pairs `m ± ε`, where `ε = σ z` and each variable has its own σ. With the
    centred ranks w⁺ and w⁻ of a pair, m goes down the gradient `Σ (w⁺ − w⁻) ε / N`, and σ down
    `Σ (w⁺ + w⁻) (ε² − σ²) / (σ N)`. As in `OpenES`, the population is never stored.

    Attributes:
        population_size: N, an even number.
        sigma: The first σ, with the default that it has in `OpenES`.
        optimizer: Any of optax, for the mean. By default, ClipUp.
        learning_rate: The length of ClipUp's step, which is half its top speed. By default that
            speed is 1/15 of the first radius ‖σ‖, with each variable in units of its first σ.
        sigma_learning_rate: That of σ.
        max_sigma_change: The largest share by which a σ changes in one generation.

    >>> import jaxeda, numpy
    >>> fn, pgpe = lambda x: ((x - 1) ** 2).mean(), PGPE(population_size=32)
    >>> jaxeda.minimize(fn, x0=numpy.zeros(100), algorithm=pgpe, max_generations=600).fun < 0.01
    True
    """

    population_size: int = size(256, minimum=2)
    sigma: Rate = rate(None, low=1e-30)
    optimizer: Any = optimiser()
    learning_rate: Rate = rate(None)
    sigma_learning_rate: Rate = rate(0.1)
    max_sigma_change: Rate = rate(0.2, high=0.99)

    traits = TRAITS

    def __post_init__(self) -> None:
        require_pairs(self.population_size)
        require_one_rate(self)

    def init(self, key: Array, space: Box, x0: Array | None = None) -> GradientState:
        sigma = at_round(self, jnp.int32(0)).sigma
        state = first_state(key, space, x0, self.population_size, sigma)
        if self.optimizer is not None:
            return state._replace(memory=memory_of(self.optimizer, state.mean))
        return state._replace(memory=(jnp.zeros_like(state.mean), state.deviations))

    def ask(self, state: GradientState) -> Batch:
        return state.points.batch()

    def tell(
        self, key: Array, state: GradientState, costs: Array
    ) -> tuple[GradientState, Distribution]:
        points, sigma, ranks = state.points, state.deviations, centred_ranks(costs)
        slopes = points.drawn(ranks[::2] - ranks[1::2]) / len(costs)
        heights = points.drawn(ranks[::2] + ranks[1::2]) / len(costs)
        along_z, along_squares = points.sums(slopes, heights)
        step, memory = self._step(state, sigma * along_z)

        change = -self.sigma_learning_rate * (along_squares - jnp.sum(heights))
        sigma *= 1 + jnp.clip(change, -self.max_sigma_change, self.max_sigma_change)
        sigma = no_narrower_than_integers(state.space, jnp.clip(sigma, 1 / far(), far()))
        state = state.next(key, costs, step, sigma, memory)
        return state, Distribution(state.mean, sigma)

    def immigrate(
        self, key: Array, state: GradientState, points: Array, costs: Array
    ) -> GradientState:
        return towards_migrant(state, points, costs)

    def _step(self, state: GradientState, gradient: Array) -> tuple[Array, Any]:
        """That of the mean, and the optimiser's next memory."""
        if self.optimizer is not None:
            return stepped(self.optimizer, gradient, state.memory, state.mean)
        velocity, units = state.memory
        if self.learning_rate is not None:
            velocity = clip_up(velocity, gradient, self.learning_rate)
            return -velocity, (velocity, units)
        velocity = clip_up(velocity, gradient / units, _TOP_SPEED / 2 * math.sqrt(len(units)))
        return -units * velocity, (velocity, units)
