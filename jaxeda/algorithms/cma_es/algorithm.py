"""CMA-ES with restarts, as published."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.cma_es.restarts import (
    History,
    Regimes,
    has_converged,
    next_run,
    no_history,
    noted,
)
from jaxeda.algorithms.cma_es.update import (
    Constants,
    Distribution,
    constants_for,
    injected,
    isotropic,
    updated,
)
from jaxeda.kernels import draws
from jaxeda.kernels.arrays import argmin, get, indices, put, real, stored
from jaxeda.kernels.lanes import when
from jaxeda.operators.folding import fold, unfold
from jaxeda.operators.selection import counted_ranks
from jaxeda.protocol.batch import Batch, batch_of
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import start_points
from jaxeda.protocol.settings import Rate, choice, rate, size, value_at
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.box import Box

_DOUBLINGS = 9  # of the population, as in BIPOP-CMA-ES


class CMAESState(NamedTuple):
    """A generation is the first `constants.size` rows of `z` and `costs`."""

    space: Box
    generation: Array
    points: Array
    starts: Array  # how many of them are rows of x0, which are no part of a generation
    distribution: Distribution
    constants: Constants
    first_sigma: Array
    filled: Array  # the batches evaluated in this generation
    z: Array  # (batches, batch, d)
    costs: Array  # (batches, batch)
    history: History
    regimes: Regimes


class CMAESDiagnostics(NamedTuple):
    restarts: Array
    population_size: Array
    deviations: Array  # (d,), in the problem's units


@algorithm
class CMAES:
    """The covariance matrix adaptation evolution strategy (Hansen 2016), with restarts.

    Each generation is drawn from N(m, σ² C). The mean moves to a weighted mean of the better
    half, C grows along their steps and shrinks along those of the worse half, and σ grows while
    successive moves agree. A run that has converged restarts at a random point.

    Attributes:
        population_size: The first population, and the rows of one `ask`. By default 4 + 3 ln d.
        restarts: "ipop" doubles the population at each restart (Auger and Hansen 2005). "bipop"
            gives half of the evaluations to runs with small populations and steps (Hansen 2009).
        max_population_size: Where doubling ends. By default, after nine times.
        initial_scale: The first σ, in units of the box's width.

    >>> import jaxeda, jaxeda_problems
    >>> problem = jaxeda_problems.cec2005(3, dim=10)
    >>> jaxeda.run(CMAES(restarts="bipop"), problem, max_evaluations=10_000).fun < 1e-8
    True
    """

    population_size: int | None = size(None, minimum=4)
    restarts: str = choice("ipop", "bipop")
    max_population_size: int | None = size(None, minimum=4)
    initial_scale: Rate = rate(0.2, low=1e-12, high=10)

    traits = Traits(
        spaces=(Box,),
        x0_rows=ALL_ROWS,
        compares_rounds=True,
        takes_migrants=True,
        uneven=True,
        variable_axes={"deviations": 1},
    )

    def init(self, key: Array, space: Box, x0: Array | None = None) -> CMAESState:
        start_key, draw_key = jax.random.split(key)
        batch = self.population_size or 4 + int(3 * math.log(space.dim))
        batches = max((self.max_population_size or batch << _DOUBLINGS) // batch, 1)
        points = start_points(start_key, space, batch, x0)
        sigma = value_at(self.initial_scale, 0)
        state = CMAESState(
            space=space,
            generation=jnp.int32(0),
            points=points,
            starts=jnp.int32(0 if x0 is None else len(jnp.atleast_2d(jnp.asarray(x0)))),
            distribution=isotropic(unfold(space.limits, points[0]), space.width, sigma),
            constants=constants_for(jnp.int32(batch), batches * batch, space.dim),
            first_sigma=sigma,
            filled=jnp.int32(0),
            z=jnp.zeros((batches, batch, space.dim), float),
            costs=jnp.zeros((batches, batch), float),
            history=no_history(space.dim, batch),
            regimes=Regimes(
                jnp.int32(0), jnp.int32(batch), real([0, 0]), jnp.bool_(False), real(0)
            ),
        )
        return _with_draws(draw_key, state) if x0 is None else state

    def ask(self, state: CMAESState) -> Batch:
        batch = len(state.points)
        left = state.constants.size - state.filled * batch
        count = jnp.where(state.starts > 0, state.starts, left)
        return batch_of(state.space, state.points, indices(batch) < count)

    def tell(
        self, key: Array, state: CMAESState, costs: Array
    ) -> tuple[CMAESState, CMAESDiagnostics]:
        restart_key, draw_key = jax.random.split(key)
        state = _with_costs(state, costs)
        complete = state.filled * len(costs) >= state.constants.size
        state = when(complete, lambda old: self._next_generation(restart_key, old, complete), state)
        state = _with_draws(draw_key, state)
        deviations = state.distribution.deviations
        return state, CMAESDiagnostics(state.regimes.restarts, state.constants.size, deviations)

    def immigrate(self, key: Array, state: CMAESState, points: Array, costs: Array) -> CMAESState:
        """The next batch has a step towards the point, by the injection of Hansen (2011)."""
        limits = state.space.limits
        z = injected(state.distribution, unfold(limits, points[0]))
        point = fold(limits, state.distribution.points(z[None]))[0]
        return state._replace(
            points=state.points.at[0].set(point), z=state.z.at[state.filled, 0].set(z)
        )

    def _next_generation(self, key: Array, state: CMAESState, due: Array) -> CMAESState:
        size = state.constants.size
        ranks = counted_ranks(state.costs, jnp.where(due, size, 0))
        distribution = updated(state.distribution, state.z, ranks, state.constants, due)
        distribution = _no_wider_than_bounds(distribution, state.space.limits)
        best, median, worst = _spread_of(state.costs, ranks, size)
        history = noted(state.history, best, median)
        spent = real(distribution.age) * real(size)
        ended = has_converged(distribution, history, worst, size, state.first_sigma)
        ended |= state.regimes.is_small & (spent >= state.regimes.allowance)
        state = state._replace(distribution=distribution, history=history, filled=jnp.int32(0))
        return when(due & ended, lambda old: self._restarted(key, old, spent), state)

    def _restarted(self, key: Array, state: CMAESState, spent: Array) -> CMAESState:
        regime_key, mean_key = jax.random.split(key)
        box, batch, largest = state.space, len(state.points), state.costs.size
        bipop = self.restarts == "bipop"
        regimes, size, factor = next_run(regime_key, state.regimes, spent, bipop, batch, largest)
        mean = unfold(box.limits, box.random_genes(mean_key, 1)[0])
        sigma = factor * self.initial_scale
        return state._replace(
            distribution=isotropic(mean, box.width, sigma),
            constants=constants_for(size, largest, box.dim),
            first_sigma=sigma,
            history=no_history(box.dim, batch),
            regimes=regimes,
        )


def _with_costs(state: CMAESState, costs: Array) -> CMAESState:
    """The state after a batch. If that held the rows of `x0`, the best of them is the mean."""
    given = state.starts > 0
    best = unfold(state.space.limits, get(state.points, argmin(costs)))
    mean = jnp.where(given, best, state.distribution.mean)
    return state._replace(
        starts=jnp.int32(0),
        distribution=state.distribution._replace(mean=mean),
        filled=jnp.where(given, 0, state.filled + 1),
        costs=put(state.costs, state.filled, costs),
    )


def _with_draws(key: Array, state: CMAESState) -> CMAESState:
    z = draws.normal(key, state.points.shape)
    points = fold(state.space.limits, state.distribution.points(z))
    # XLA would otherwise compute them apart for the state and for the host, and round otherwise.
    return state._replace(points=stored(points), z=put(state.z, state.filled, z))


def _no_wider_than_bounds(distribution: Distribution, limits: Box) -> Distribution:
    """A wider Gaussian would be folded over itself, and see no slope. The limit is pycma's."""
    room = jnp.min(limits.width / 3 / distribution.deviations)
    return distribution._replace(sigma=distribution.sigma * jnp.fmin(room, 1))


def _spread_of(costs: Array, ranks: Array, size: Array) -> tuple[Array, Array, Array]:
    """The best, median and worst cost of a generation."""
    used = indices(costs.size).reshape(costs.shape) < size

    def at(rank: Array) -> Array:
        return jnp.max(jnp.where(used & (ranks == rank), costs, -jnp.inf))

    return at(0 * size), at(size // 2), at(size - 1)
