"""The default for networks: an evolution strategy that finds its own noise and step size."""

import dataclasses
import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxeda.algorithms.open_es import TRAITS, Distribution
from jaxeda.kernels import draws, keys
from jaxeda.kernels.arrays import divide, real, stored
from jaxeda.models.mirrored import (
    Mirrored,
    centred_ranks,
    first_deviations,
    first_mean,
    new_seeds,
    no_narrower_than_integers,
    require_pairs,
)
from jaxeda.operators.migration import towards_migrant
from jaxeda.protocol.batch import Batch, unevaluated
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.settings import Rate, rate, size
from jaxeda.spaces.box import Box
from jaxeda.spaces.ranges import far

_LEAD = 0.1  # of the centre, on the way from the mean to the iterate
_REPEATED = 8  # one pair in so many is asked for again
_LEAST_ADAPTATION = 0.1  # of σ, after a quick start
_LEAST_LEARNING = 0.02  # of the agreement
_WARMING = 320  # the pairs in which σ settles, and steps grow to their full length
_COOLING = 5000  # the pairs after which noisy steps shrink as the root of their count
_MOST_COUNTED = 10_000  # of the variables, in the length of a step
_WIDEST = 100  # times the first σ
_AVERAGING = 16  # generation t has a weight of t to about this power in the mean


class AdaptiveESState(NamedTuple):
    space: Box
    generation: Array
    iterate: Array  # where the steps have led
    mean: Array  # its average
    units: Array  # (d,), the first deviations
    sigma: Array  # in those units
    seeds: Array
    earlier_slopes: Array  # of the repeated pairs, in the generation before
    agreement: Array  # the correlation of such slopes with their repeats
    best_cost: Array  # of the last generation, which only a migrant is held against

    @property
    def points(self) -> Mirrored:
        """The centre and the mean take the place of the first pair."""
        centre = self.mean + _LEAD * (self.iterate - self.mean)
        deviations = no_narrower_than_integers(self.space, self.sigma * self.units)
        leaders = jnp.stack([centre, self.mean])
        return Mirrored(self.space, centre, deviations, self.seeds, leaders, True, draws.as_bell)


@algorithm
class AdaptiveES:
    """Mirrored pairs, as in `OpenES`, with no rate to tune. The default for networks.

    σ follows the share of the points that beat their centre. Some pairs are asked for again in the
    next generation, and the step grows with the agreement of their slopes. Noise lowers that, so
    more points then go into each move, and ever more as the run goes on. The answer is an average
    of the iterates, near which the pairs are drawn (Defazio et al. 2024), so no schedule has to
    know the budget.

    Costs are compared only within a generation, whose points get one key under any noise. Time and
    memory are linear in the variables, and the population is never stored.

    Attributes:
        population_size: An even number. Two of its points are the centre and the mean.
        success_rate: The share of the points that is to beat the centre. Less makes σ larger.
        least_step: The step along each pair, in units of σ, where slopes do not agree at all.
        step_gain: What is added to it where they agree fully.
        max_step: The length of a pair's step is at most this many times a usual weight. Longer
            ones would let the many weights that no slope holds wander off.

    >>> import jaxeda, numpy
    >>> fn, es = lambda x: ((x - 1) ** 2).mean(), AdaptiveES()
    >>> jaxeda.minimize(fn, x0=numpy.zeros(100), algorithm=es, max_generations=400).fun < 1e-3
    True
    """

    population_size: int = size(34, minimum=6)
    success_rate: Rate = rate(0.22, low=0.01, high=0.49)
    least_step: Rate = rate(0.11)
    step_gain: Rate = rate(2.4)
    max_step: Rate = rate(1.7)

    traits = dataclasses.replace(TRAITS, common_noise=True)

    def __post_init__(self) -> None:
        require_pairs(self.population_size)

    def init(self, key: Array, space: Box, x0: Array | None = None) -> AdaptiveESState:
        mean_key, seed_key = keys.split(key)
        mean, repeated = first_mean(mean_key, space, x0), self.population_size // 2 // _REPEATED
        return AdaptiveESState(
            space=space,
            generation=jnp.int32(0),
            iterate=mean,
            mean=mean,
            units=first_deviations(space),
            sigma=real(1),
            seeds=new_seeds(seed_key, self.population_size),
            earlier_slopes=jnp.zeros(max(repeated, 1), float),
            agreement=real(0),
            best_cost=unevaluated(),
        )

    def ask(self, state: AdaptiveESState) -> Batch:
        return state.points.batch()

    def tell(
        self, key: Array, state: AdaptiveESState, costs: Array
    ) -> tuple[AdaptiveESState, Distribution]:
        points, age, repeated = state.points, real(state.generation), len(state.earlier_slopes)
        costs = stored(costs)  # so that equal costs are not rounded apart
        slopes = _slopes(costs[2:])
        success = jnp.mean(real(costs[2:] < costs[0]) + real(costs[2:] == costs[0]) / 2)
        seen = jnp.mean(slopes[:repeated] * state.earlier_slopes)
        learning = jnp.maximum(1 / (age + 5), _LEAST_LEARNING)
        agreement = state.agreement + learning * (seen - state.agreement)
        trust = jnp.clip(agreement, 0, 1) ** 3

        (gradient,) = points.sums(jnp.pad(slopes, (1, 0)))
        step = self._step_size(state, trust, success) * points.deviations * gradient
        iterate = state.space.clip(state.iterate - step)
        mean = state.mean + _AVERAGING / (age + _AVERAGING) * (iterate - state.mean)

        adaptation = jnp.maximum(10 / (age + 10), _LEAST_ADAPTATION)
        sigma = state.sigma * jnp.exp(adaptation * (success - self.success_rate))
        sigma = jnp.clip(sigma, 1 / far(), _widest(state))
        # XLA would otherwise compute them twice, and round those for the host in another way.
        iterate, mean, sigma = stored((iterate, state.space.clip(mean), sigma))
        state = state._replace(
            iterate=iterate,
            mean=mean,
            sigma=sigma,
            seeds=new_seeds(key, len(costs)).at[1 : 1 + repeated].set(state.seeds[-repeated:]),
            earlier_slopes=slopes[-repeated:],
            agreement=agreement,
            best_cost=jnp.min(costs),
        )
        return state, Distribution(state.mean, state.points.deviations)

    def immigrate(
        self, key: Array, state: AdaptiveESState, points: Array, costs: Array
    ) -> AdaptiveESState:
        moved: AdaptiveESState = towards_migrant(state, points, costs)
        return moved._replace(iterate=state.space.clip(state.iterate + moved.mean - state.mean))

    def _step_size(self, state: AdaptiveESState, trust: Array, success: Array) -> Array:
        """In units of σ. Few successes show that σ is too large for the slopes to mean much."""
        dim, pairs = state.space.dim, len(state.seeds) - 1
        seen = (real(state.generation) + 1) * pairs
        warmed, cooled = (
            jnp.minimum(seen / _WARMING, 1),
            lax.rsqrt(1 + (1 - trust) * seen / _COOLING),
        )
        wanted = cooled * self.least_step + self.step_gain * trust
        wanted *= jnp.minimum(success / self.success_rate, 1) * dim / (dim + pairs)
        usual_weight = jnp.sqrt(jnp.mean((state.mean / state.units) ** 2)) / state.sigma
        longest = self.max_step * jnp.maximum(usual_weight, 1) / math.sqrt(min(dim, _MOST_COUNTED))
        return warmed * jnp.minimum(wanted, cooled * longest)


def _slopes(costs: Array) -> Array:
    """The difference of the ranks in each pair, scaled to a mean square of 1."""
    ranks = centred_ranks(costs)
    slopes = ranks[::2] - ranks[1::2]
    return divide(slopes, jnp.sqrt(jnp.mean(slopes**2)))


def _widest(state: AdaptiveESState) -> Array:
    """Beyond the widest range, all points would lie on the bounds."""
    return jnp.minimum(jnp.max(state.space.limits.width / state.units) / 2, _WIDEST)
