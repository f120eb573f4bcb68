"""Tabu searches on a linear model of the cost and the constraints, which cost no evaluation.

Each flips the bit that does most for an augmented Lagrangian, and so swings about the border of
the feasible set. On its way it looks at all neighbours, and keeps the best by the feasibility rule.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import argmin, divide, gather, indices, matmul, real, select
from jaxeda.protocol.batch import unevaluated
from jaxeda.protocol.outcome import Outcome

STEPS = 8  # in a round
_STIFFNESS = 0.03, 0.5  # from the first search to the last: a usual breach's price, in usual costs
_DAMPING = 10  # of the multipliers
_LONGEST_BAN = 8


class Model(NamedTuple):
    """The outcome of a string is `base + effects @ bits`."""

    base: Array  # (1 + m,)
    effects: Array  # (1 + m, n)

    def outcomes(self, bits: Array) -> Array:
        """(rows, 1 + m) for (rows, n) strings."""
        return self.base[None] + matmul(real(bits), self.effects.T)


class Searches(NamedTuple):
    """One row for each search."""

    bits: Array  # (rows, n)
    bans: Array  # (rows, n), the steps for which each bit stays as it is
    multipliers: Array  # (rows, m)


def searches_from(bits: Array, multipliers: Array) -> Searches:
    """Searches that all stand on one (n,) string."""
    shape = len(multipliers), len(bits)
    return Searches(jnp.broadcast_to(bits[None], shape), jnp.zeros(shape, jnp.int32), multipliers)


def _penalties(model: Model, rows: int) -> Array:
    """(rows, m) from soft to stiff."""
    usual_cost = jnp.mean(jnp.abs(model.effects[0]))
    usual_cost = jnp.where(usual_cost > 0, usual_cost, 1)
    units = divide(usual_cost, jnp.mean(model.effects[1:] ** 2, axis=1))
    return real(np.geomspace(*_STIFFNESS, rows))[:, None] * units[None]


def advance(
    key: Array, model: Model, searches: Searches, reach: Array, doubt: Array
) -> tuple[Searches, Array]:
    """The searches after `STEPS` steps, and the (rows, n) best strings that they saw.

    Each counts only what it sees in its first `reach` steps. It takes the bits' costs to be off by
    up to the share `doubt`, in its own way.
    """
    rows, length = searches.bits.shape
    penalties = _penalties(model, rows)
    costs = model.effects[:1] * (1 + doubt * (2 * draws.uniform(key, (rows, length)) - 1))
    ties = 1e-6 * jnp.max(penalties * jnp.mean(model.effects[1:] ** 2, axis=1)[None])

    def step(
        carry: tuple[Searches, Array, Array, Array], turn: Array
    ) -> tuple[tuple[Searches, Array, Array, Array], None]:
        (bits, bans, multipliers), outcomes, best, best_penalised = carry
        signs = 1 - 2 * real(bits)
        gains = signs * costs
        excesses = outcomes[:, 1:, None] + signs[:, None] * model.effects[None, 1:]

        def flipped(places: Array) -> tuple[Array, Array]:
            flips = indices(length)[None] == places[:, None]
            sign = jnp.sum(jnp.where(flips, signs, 0), axis=1)
            return bits ^ flips, outcomes + sign[:, None] * gather(model.effects.T, places)

        violations = jnp.sum(jnp.maximum(excesses, 0), axis=1)
        least = violations == jnp.min(violations, axis=1, keepdims=True)
        seen, seen_outcomes = flipped(argmin(jnp.where(least, gains, jnp.inf)))
        penalised = jnp.where(turn < reach, Outcome(seen_outcomes).penalised, jnp.inf)
        kept = select(penalised < best_penalised, (seen, penalised), (best, best_penalised))

        pushed = jnp.maximum(excesses + divide(multipliers, penalties)[:, :, None], 0)
        merits = gains + jnp.sum(penalties[:, :, None] / 2 * pushed**2, axis=1)
        merits += ties * real(draws.uniform32(key, (rows, length), turn + 1))
        after, outcomes = flipped(argmin(jnp.where(bans > 0, jnp.inf, merits)))
        lots = draws.uniform32(key, (rows, 1), -1 - turn)
        ban = 1 + (lots * min(_LONGEST_BAN, length // 2)).astype(jnp.int32)
        bans = jnp.where(after != bits, ban, jnp.maximum(bans - 1, 0))
        multipliers = jnp.maximum(multipliers + penalties * outcomes[:, 1:] / _DAMPING, 0)
        return (Searches(after, bans, multipliers), outcomes, *kept), None

    start = searches, model.outcomes(searches.bits), searches.bits, unevaluated(rows)
    (searches, _, best, _), _ = lax.scan(step, start, indices(STEPS))
    return searches._replace(multipliers=jnp.nan_to_num(searches.multipliers, posinf=0)), best
