"""A convex quadratic programme whose constraints may be broken at a price, so it has a solution.

It is solved by a primal-dual interior-point method, whose passes all have the same shapes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import matmul, real, select
from jaxeda.kernels.lanes import only_if, repeat
from jaxeda.kernels.matrices import cholesky, triangular_solve

_MOST_PASSES = 40
_PASSES_FOR_A_WAIT = 10


class Solution(NamedTuple):
    x: Array
    multipliers: Array  # (m,), each between 0 and its price
    rebates: Array  # (m,), the rest of each price
    slacks: Array  # (m,), of the constraints that are met
    breaches: Array  # (m,), of those that are not

    @property
    def gap(self) -> Array:
        """What is left to gain, for each constraint."""
        return jnp.mean(self.multipliers * self.slacks + self.rebates * self.breaches) / 2


def solve_elastic(
    hessian: Array, gradient: Array, rows: Array, limits: Array, prices: Array, due: Array
) -> Solution:
    """Minimise `x'Hx / 2 + g'x + sum(prices * max(rows @ x - limits, 0))`.

    The (m, n) rows, the gradient and the solution should have sizes near 1, and prices be above 1.
    In a batch, only the lanes that are `due` get a solution.
    """
    enough = float(jnp.finfo(limits.dtype).eps) ** 0.8

    def improved(now: Solution, centring: Array) -> tuple[Solution, Array]:
        target = centring * now.gap
        weights = 1 / (now.slacks / now.multipliers + now.breaches / now.rebates)
        excess = matmul(rows, now.x) - limits + target / now.multipliers - target / now.rebates
        pull = gradient + matmul(hessian, now.x) + matmul(now.multipliers + weights * excess, rows)
        move = -_solved(hessian + matmul(rows.T * weights[None], rows), pull)
        rise = weights * (matmul(rows, move) + excess)
        change = Solution(
            x=move,
            multipliers=rise,
            rebates=-rise,
            slacks=(target - now.slacks * rise) / now.multipliers - now.slacks,
            breaches=(target + now.breaches * rise) / now.rebates - now.breaches,
        )
        steepest = jnp.max(-jnp.stack(change[1:]) / jnp.stack(now[1:]))
        length = 1 / jnp.maximum(steepest / 0.99, 1)
        return jax.tree.map(lambda old, step: old + length * step, now, change), length

    def one_pass(
        carry: tuple[Solution, Array, Array], active: Array
    ) -> tuple[Solution, Array, Array]:
        now, last_length, left = carry
        after, length = improved(now, jnp.clip((1 - last_length) ** 2, 0.03, 0.5))
        sound = jnp.all(jnp.isfinite(after.x)) & (after.gap > 0)
        left = jnp.where(sound & (after.gap > enough), left - 1, 0)
        return only_if(active, (select(sound, after, now), length, left), carry)

    first = Solution(
        x=jnp.zeros_like(gradient),
        multipliers=jnp.ones_like(limits),
        rebates=prices - 1,
        slacks=jnp.maximum(limits, 0) + 1,
        breaches=jnp.maximum(-limits, 0) + 1 / prices,
    )
    start = first, real(0.5), jnp.where(due, jnp.int32(_MOST_PASSES), 0)
    return repeat(lambda carry: carry[2] > 0, one_pass, start, _PASSES_FOR_A_WAIT)[0]


def _solved(matrix: Array, vector: Array) -> Array:
    lower = cholesky(matrix)
    half = triangular_solve(lower, vector[:, None], left_side=True, lower=True)
    return triangular_solve(lower, half, left_side=True, lower=True, transpose_a=True)[:, 0]
