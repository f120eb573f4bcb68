"""Self-adaptive global-best harmony search."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import argmax, argmin, argsort, divide, indices, real, select, take
from jaxeda.operators.replacement import keep_best
from jaxeda.protocol.batch import Batch, batch_of, unevaluated
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import start_points
from jaxeda.protocol.settings import Rate, rate, size, value_at
from jaxeda.protocol.traits import ALL_ROWS, Traits
from jaxeda.spaces.box import Box


class SGHSState(NamedTuple):
    space: Box
    generation: Array
    memory: Array  # (population_size, d)
    costs: Array
    harmony: Array  # (d,), the point to evaluate
    rates: Array  # (2,), the HMCR and PAR that made it
    means: Array  # (2,)
    successes: Array  # (3,), the sums of the successful HMCR and PAR, and their count


class SGHSDiagnostics(NamedTuple):
    memory_rate: Array
    pitch_rate: Array


@algorithm
class SGHS:
    """SGHS (Pan, Suganthan, Tasgetiren and Liang, 2010). It evaluates one point at a time.

    With chance HMCR a coordinate comes from a random memory row, moved by up to the bandwidth,
    and then with chance PAR from the best row instead; otherwise it is uniform. HMCR and PAR are
    drawn around means that follow their successful values.

    Attributes:
        population_size: The size of the harmony memory.
        memory_rate, pitch_rate: The first means of HMCR and PAR.
        learning_period: The steps between updates of those means.
        max_bandwidth: The first bandwidth, in units of the box's width.
        min_bandwidth: The bandwidth from half the horizon on, in the problem's own units.
        horizon: The planned evaluations. `run` sets it to `max_evaluations`; otherwise 10,000 d.

    >>> import jaxeda
    >>> problem = jaxeda.Problem(lambda x: x @ x, jaxeda.Box(-5, 5, dim=3))
    >>> jaxeda.run(SGHS(), problem, max_evaluations=5000).fun < 1e-6
    True
    """

    population_size: int = size(5)
    memory_rate: Rate = rate(0.98, high=1)
    pitch_rate: Rate = rate(0.9, high=1)
    learning_period: int = size(100)
    max_bandwidth: Rate = rate(0.1)
    min_bandwidth: Rate = rate(0.0005)
    horizon: Rate = rate(None, low=1)

    traits = Traits(
        spaces=(Box,),
        x0_rows=ALL_ROWS,
        compares_rounds=True,
        takes_migrants=True,
        gives_migrants=True,
        plans_ahead=True,
    )

    def for_budget(self, evaluations: int) -> "SGHS":
        return dataclasses.replace(self, horizon=self.horizon or evaluations)

    def init(self, key: Array, space: Box, x0: Array | None = None) -> SGHSState:
        memory, costs = (
            start_points(key, space, self.population_size, x0),
            unevaluated(self.population_size),
        )
        means = jnp.stack([value_at(self.memory_rate, 0), value_at(self.pitch_rate, 0)])
        return SGHSState(
            space, jnp.int32(0), memory, costs, memory[0], means, means, jnp.zeros(3, float)
        )

    def ask(self, state: SGHSState) -> Batch:
        return batch_of(state.space, state.harmony[None])

    def tell(self, key: Array, state: SGHSState, costs: Array) -> tuple[SGHSState, SGHSDiagnostics]:
        rate_key, harmony_key = jax.random.split(key)
        step = state.generation - self.population_size  # negative while the memory is evaluated
        row = jnp.where(step < 0, state.generation, argmax(state.costs))
        better = costs[0] < state.costs[row]
        replaced = better & (indices(self.population_size) == row)
        memory, costs = select(replaced, (state.harmony[None], costs), (state.memory, state.costs))

        successes = state.successes + jnp.where(
            better & (step >= 0), jnp.append(state.rates, 1.0), 0
        )
        period_over = (step + 1) % self.learning_period == 0
        means = select(
            period_over & (successes[2] > 0), divide(successes[:2], successes[2]), state.means
        )
        rates = means + real([0.01, 0.05]) * draws.normal(rate_key, (2,))
        rates = jnp.clip(rates, real([0.9, 0.0]), 1)

        state = state._replace(memory=memory, costs=costs, rates=rates, means=means)
        harmony = select(
            step + 1 < 0, memory[row + 1], self._improvise(harmony_key, state, step + 1)
        )
        state = state._replace(harmony=harmony, successes=jnp.where(period_over, 0, successes))
        return state, SGHSDiagnostics(*means)

    def emigrants(self, state: SGHSState, count: int) -> tuple[Array, Array]:
        return take((state.memory, state.costs), argsort(state.costs)[:count])

    def immigrate(self, key: Array, state: SGHSState, points: Array, costs: Array) -> SGHSState:
        memory, costs = keep_best(state.memory, state.costs, points, costs)
        return state._replace(memory=memory, costs=costs)

    def _improvise(self, key: Array, state: SGHSState, step: Array) -> Array:
        chance_key, row_key, point_key = jax.random.split(key, 3)
        box, (memory_rate, pitch_rate) = state.space, state.rates
        remembers, copies_best, shift = draws.uniform(chance_key, (3, box.dim))
        horizon = 10_000 * box.dim if self.horizon is None else self.horizon
        progress = jnp.minimum(2 * real(step) / horizon, 1)
        bandwidth = (1 - progress) * self.max_bandwidth * box.width + progress * self.min_bandwidth
        rows = draws.integers(row_key, (box.dim,), self.population_size)
        harmony = state.memory[rows, indices(box.dim)] + (2 * shift - 1) * bandwidth
        harmony = jnp.where(copies_best < pitch_rate, state.memory[argmin(state.costs)], harmony)
        return box.clip(
            jnp.where(remembers < memory_rate, harmony, box.random_genes(point_key, 1)[0])
        )
