"""OpenAI's evolution strategy."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda.kernels import keys
from jaxeda.kernels.arrays import real, stored
from jaxeda.models.mirrored import (
    Mirrored,
    centred_ranks,
    first_deviations,
    first_mean,
    new_seeds,
    require_pairs,
)
from jaxeda.operators.migration import towards_migrant
from jaxeda.operators.optimisers import memory_of, require_one_rate, stepped
from jaxeda.protocol.batch import Batch, unevaluated
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.settings import Rate, at_round, optimiser, rate, size
from jaxeda.protocol.traits import Traits
from jaxeda.spaces.box import Box

_STEP = 0.2  # of Adam, in first deviations


class GradientState(NamedTuple):
    """That of a strategy that estimates a gradient from mirrored pairs."""

    space: Box
    generation: Array
    mean: Array
    deviations: Array
    seeds: Array  # of the pairs that are asked for
    at_start: Array  # whether the first pair is x0 itself
    memory: Any  # the optimiser's
    best_cost: Array  # of the last generation, which only a migrant is held against

    @property
    def points(self) -> Mirrored:
        start = jnp.broadcast_to(self.mean, (2, self.space.dim))
        return Mirrored(self.space, self.mean, self.deviations, self.seeds, start, self.at_start)

    def next(
        self, key: Array, costs: Array, step: Array, deviations: Array, memory: Any
    ) -> "GradientState":
        """The state with its mean moved, and new pairs."""
        mean, seeds = self.space.clip(self.mean + step), new_seeds(key, len(costs))
        # XLA would otherwise compute them twice, and round the host's points in another way.
        drawn_from = stored((mean, deviations, seeds, jnp.bool_(False)))
        return GradientState(self.space, self.generation, *drawn_from, memory, jnp.min(costs))


class Distribution(NamedTuple):
    mean: Array  # (d,), in the problem's units
    deviations: Array


def first_state(key: Array, box: Box, x0: Array | None, count: int, sigma: Rate) -> GradientState:
    """Without the optimiser's memory. `sigma` is None to follow the box."""
    mean_key, seed_key = keys.split(key)
    mean, seeds = first_mean(mean_key, box, x0), new_seeds(seed_key, count)
    deviations = first_deviations(box) if sigma is None else jnp.full_like(mean, sigma)
    at_start = jnp.bool_(x0 is not None)
    return GradientState(box, jnp.int32(0), mean, deviations, seeds, at_start, None, unevaluated())


TRAITS = Traits(
    spaces=(Box,), x0_rows=1, centred=True, takes_migrants=True, variable_axes={"deviations": 1}
)


@algorithm
class OpenES:
    """The evolution strategy of Salimans et al. (2017), for networks of up to millions of weights.

    It evaluates mirrored pairs `m ± σ z`. With their centred ranks w, an optimiser moves m down the
    gradient `Σ w z / (N σ)`. The population is never stored: each z is drawn again from its seed.

    Attributes:
        population_size: N, an even number.
        sigma: σ, in the problem's units. By default it is `scale`. Without that, it is 0.05 of a
            variable's range or, if that is open, of its size in `x0` and at least 0.05.
        optimizer: Any of optax, such as `optax.adamw(0.01)`. By default, Adam.
        learning_rate: That of the default optimiser. By default, a fifth of the first σ.

    >>> import jaxeda, numpy, optax
    >>> es = OpenES(population_size=32, optimizer=optax.adam(0.02))
    >>> fn = lambda x: ((x - 1) ** 2).mean()
    >>> jaxeda.minimize(fn, x0=numpy.zeros(100), algorithm=es, max_generations=400).fun < 0.01
    True
    """

    population_size: int = size(256, minimum=2)
    sigma: Rate = rate(None, low=1e-30)
    optimizer: Any = optimiser()
    learning_rate: Rate = rate(None)

    traits = TRAITS

    def __post_init__(self) -> None:
        require_pairs(self.population_size)
        require_one_rate(self)

    def init(self, key: Array, space: Box, x0: Array | None = None) -> GradientState:
        sigma = at_round(self, jnp.int32(0)).sigma
        state = first_state(key, space, x0, self.population_size, sigma)
        return state._replace(memory=memory_of(self._optimizer(state), state.mean))

    def ask(self, state: GradientState) -> Batch:
        return self._points(state).batch()

    def tell(
        self, key: Array, state: GradientState, costs: Array
    ) -> tuple[GradientState, Distribution]:
        points, ranks = self._points(state), centred_ranks(costs)
        (total,) = points.sums(points.drawn(ranks[::2] - ranks[1::2]))
        gradient = total / (len(costs) * points.deviations)
        step, memory = stepped(self._optimizer(state), gradient, state.memory, state.mean)
        state = state.next(key, costs, step, state.deviations, memory)
        return state, Distribution(state.mean, points.deviations)

    def immigrate(
        self, key: Array, state: GradientState, points: Array, costs: Array
    ) -> GradientState:
        return towards_migrant(state, points, costs)

    def _points(self, state: GradientState) -> Mirrored:
        if self.sigma is None:
            return state.points
        sigma = at_round(self, state.generation).sigma
        return state._replace(deviations=jnp.full_like(state.mean, real(sigma))).points

    def _optimizer(self, state: GradientState) -> Any:
        if self.optimizer is not None:
            return self.optimizer
        import optax

        given = at_round(self, state.generation).learning_rate
        length = _STEP * state.deviations if given is None else given
        return optax.chain(optax.scale_by_adam(), optax.scale(-length))
