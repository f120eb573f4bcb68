"""The default for real variables: an adaptive Gaussian network with restarts."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.algorithms.adaptive_irboa.descent import Descent, absorb, begin, draw, empty_descent
from jaxeda.algorithms.adaptive_irboa.migration import from_version_1
from jaxeda.algorithms.adaptive_irboa.probing import probe_variables
from jaxeda.algorithms.adaptive_irboa.scales import (
    home_of,
    points_at_all_scales,
    whole_of,
    width_at,
)
from jaxeda.core import draws
from jaxeda.core.arrays import argmin, real
from jaxeda.core.lanes import when
from jaxeda.core.protocol import Batch, batch_of, require_space, unevaluated
from jaxeda.core.settings import Rate, algorithm, rate, size
from jaxeda.core.spaces import Box, Space, led_by, limits_of

# A large descent is followed by probing, then by small descents, then by the next large one.
_START, _LARGE, _PROBING, _SMALL = range(4)
_REFINING_SCALE = 0.01


class AdaptiveState(NamedTuple):
    space: Box
    home: Box  # the part of it that is searched first
    generation: Array
    phase: Array
    points: Array
    descent: Descent
    best: Array  # since the last restart
    best_cost: Array
    record_cost: Array  # the best before it
    restarts: Array  # of large descents
    credit: Array  # the batches that small descents may still use
    probes_left: Array  # (2,), before probing ends for lack of gains, and at the latest
    cost_to_beat: Array  # below this, probing has found another basin


class AdaptiveDiagnostics(NamedTuple):
    restarts: Array
    population_size: Array
    deviations: Array  # (d,), in the problem's units


@algorithm
class AdaptiveIrBOA:
    """A Gaussian network with mean shift, variance scaling and restarts. The default for `Box`.

    `IrBOA` fits each model to the selected points alone, so its variance collapses. Here one
    complete network is updated a little in each generation by the rules of CMA-ES. When it has
    converged, single variables of its best point are probed, which finds better basins wherever
    variables are separable. Then it restarts: a few times small and local, then twice as large.

    It uses only the order of costs to move, and only the box and `x0` to set its scale.

    Attributes:
        population_size: The first population, and the rows of one `ask`. By default 6 + 4.5 ln d.
        max_population_size: Restarts double the population up to this.
        initial_scale: The first standard deviation, in units of the box's width.
        small_effort: The evaluations for small descents, relative to those for large ones.
        probe_effort: Probing ends after this many evaluations for each variable with no gain.
        give_up: A descent is dropped once the spread of its costs is this small a part of its
            distance from the best so far.
        negative_weight: How strongly the worse half shrinks the covariance, from 0 to 1.

    >>> import jaxeda, jaxeda_problems
    >>> problem = jaxeda_problems.cec2005(3, dim=10)
    >>> jaxeda.run(AdaptiveIrBOA(), problem, max_evaluations=10_000).fun < 1e-8
    True
    """

    population_size: int | None = size(None, minimum=4)
    max_population_size: int = size(2048, minimum=4)
    initial_scale: Rate = rate(0.2, low=1e-12, high=10)
    small_effort: Rate = rate(0.5)
    probe_effort: Rate = rate(100.0)
    give_up: Rate = rate(0.01)
    negative_weight: Rate = rate(1.0, high=1)

    uneven = True

    def init(self, key: Array, space: Space, x0: Array | None = None) -> AdaptiveState:
        box = require_space(self, space, Box)
        batch = self.population_size or 6 + int(4.5 * math.log(box.dim))
        doublings = max((self.max_population_size // batch).bit_length() - 1, 0)
        home = home_of(box, x0)
        points = led_by(x0, box, points_at_all_scales(key, home, box, batch))
        return AdaptiveState(
            space=box,
            home=home,
            generation=jnp.int32(0),
            phase=jnp.int32(_START),
            points=points,
            descent=empty_descent(2**doublings, batch, box.dim),
            best=points[0],
            best_cost=unevaluated(),
            record_cost=unevaluated(),
            restarts=jnp.int32(0),
            credit=real(0),
            probes_left=jnp.zeros(2, float),
            cost_to_beat=unevaluated(),
        )

    def ask(self, state: AdaptiveState) -> Batch:
        return batch_of(state.space, state.points)

    def tell(
        self, key: Array, state: AdaptiveState, costs: Array
    ) -> tuple[AdaptiveState, AdaptiveDiagnostics]:
        restart_key, draw_key = jax.random.split(key)
        box, batch = state.space, len(costs)
        state, phase_over = self._learn(state, costs)
        state = when(phase_over, lambda state: self._next_phase(restart_key, state), state)

        def probes(_: Array) -> Array:
            return probe_variables(draw_key, box, state.home, state.best, batch)

        descent, points = draw(draw_key, state.descent, limits_of(box))
        points = when(state.phase == _PROBING, probes, points)
        deviations = descent.gaussian.deviations
        diagnostics = AdaptiveDiagnostics(state.restarts, batch << descent.level, deviations)
        return state._replace(descent=descent, points=points), diagnostics

    def migrated(self, saved: dict[str, np.ndarray], version: int) -> dict[str, np.ndarray]:
        """The leaves of states that an earlier format holds, as today's states have them."""
        return from_version_1(saved) if version == 1 else saved

    def _learn(self, state: AdaptiveState, costs: Array) -> tuple[AdaptiveState, Array]:
        """The state after one batch, and whether its phase has run its course."""
        phase, row = state.phase, argmin(costs)
        gained, descending = costs[row] < state.best_cost, (phase == _LARGE) | (phase == _SMALL)
        patience, cap = state.probes_left - len(costs)
        patience = jnp.where(gained, self.probe_effort * state.space.dim, patience)
        earned = jnp.where(phase == _LARGE, self.small_effort, -real(phase == _SMALL))
        state = state._replace(
            descent=absorb(
                state.descent,
                limits_of(state.space),
                costs,
                descending,
                state.record_cost,
                self.give_up,
                self.negative_weight,
            ),
            best=jnp.where(gained, state.points[row], state.best),
            best_cost=jnp.minimum(costs[row], state.best_cost),
            credit=state.credit + earned,
            probes_left=jnp.stack([patience, cap]),
        )
        over = jnp.where(descending, state.descent.ended, jnp.minimum(patience, cap) <= 0)
        return state, over | (phase == _START)

    def _next_phase(self, key: Array, state: AdaptiveState) -> AdaptiveState:
        centre_key, scale_key = jax.random.split(key)
        box, starts, probes = state.space, state.phase == _START, state.phase == _LARGE
        refines = (state.phase == _PROBING) & (state.best_cost < state.cost_to_beat)
        restarts = ~(starts | probes | refines)
        large = starts | (restarts & (state.credit <= 0))
        count = state.restarts + (restarts & large).astype(jnp.int32)

        whole = whole_of(box)
        anywhere = points_at_all_scales(centre_key, state.home, whole, 1)[0]
        centre = jnp.where(restarts, anywhere, state.best)
        width = width_at(centre, state.home, whole)
        level = jnp.where(large, count, 0)
        scale = self.initial_scale * jnp.where(large, 1, 0.01 ** draws.uniform(scale_key))
        scale = jnp.where(refines, _REFINING_SCALE, scale)
        record_cost = jnp.minimum(state.record_cost, state.best_cost)
        below_this_basin = state.best_cost - 10 * state.descent.cost_spread
        return state._replace(
            phase=jnp.select([probes, large], [_PROBING, _LARGE], _SMALL).astype(jnp.int32),
            descent=begin(state.descent, limits_of(box), centre, width, scale, level),
            best_cost=jnp.where(restarts, jnp.inf, state.best_cost),
            record_cost=jnp.where(restarts, record_cost, state.record_cost),
            restarts=count,
            probes_left=self.probe_effort * box.dim * real([1, 4]),
            cost_to_beat=jnp.nan_to_num(below_this_basin, nan=jnp.inf),
        )
