"""Bit flips, uniform redraws and self-adaptive Gaussian mutation."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.kernels import draws
from jaxeda.kernels.arrays import indices
from jaxeda.kernels.lanes import by_path, repeat
from jaxeda.kernels.packing import WORD
from jaxeda.protocol.population import Population
from jaxeda.protocol.settings import Rate, value_at
from jaxeda.spaces.box import Box
from jaxeda.spaces.space import Space

# (key, (n, d) step sizes, learning rate) -> (n, d) step sizes
StepRule = Callable[[Array, Array, Array], Array]

_USUAL_FLIPS = 2  # of one string
_IN_RANGE: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class _Walk(NamedTuple):
    genes: Array
    position: Array  # (stretches,), the next bit to flip
    turn: Array


def _enough_jumps(mean: float) -> int:
    """A count that a binomial number with this mean reaches with a chance below 1e-12."""
    count = math.floor(mean) + 1
    while count - mean + count * math.log(mean / count) > math.log(1e-12):  # Chernoff's bound
        count += 1
    return count


def flip_bits(key: Array, genes: Array, length: int, rate: Array | float) -> Array:
    """Flip each bit of (n, words) packed strings independently with probability `rate`.

    The strings are cut into stretches, and a walker crosses each in geometric jumps from flip to
    flip. The work is in proportion to the flips, not to the bits.
    """
    rows = len(genes)
    rows_each = max(1, min(16, rows // 256, 2**24 // length))
    first_row = rows_each * indices(-(-rows // rows_each))
    end = length * jnp.minimum(rows_each, rows - first_row)
    log_keep = jnp.log1p(-jnp.asarray(rate).astype(jnp.float32))

    def gap(turn: Array) -> Array:
        skipped = jnp.log(draws.uniform32(key, end.shape, turn)) / log_keep
        skipped = jnp.where(log_keep < 0, jnp.minimum(skipped, 2.0**29), 2.0**29)
        return 1 + skipped.astype(jnp.int32)

    def locate(position: Array) -> tuple[Array, Array, Array]:
        """Each walker's row, word and bit mask. The mask is empty past the end."""
        inside = jnp.minimum(position, end - 1)
        passed = lax.div(inside, jnp.int32(length))
        bit = inside - passed * length
        mask = (position < end).astype(jnp.uint32) << (bit & WORD - 1).astype(jnp.uint32)
        return first_row + passed, lax.div(bit, jnp.int32(WORD)), mask

    def jump_once(walk: _Walk) -> _Walk:
        row, word, mask = locate(walk.position)
        slot = walk.genes.reshape(-1).at[row * genes.shape[1] + word]
        flat = slot.set(slot.get(**_IN_RANGE) ^ mask, unique_indices=True, **_IN_RANGE)
        position = jnp.minimum(walk.position + gap(walk.turn), end)
        return _Walk(flat.reshape(genes.shape), position, walk.turn + 1)

    def jump(walk: _Walk, count: int) -> _Walk:
        steps = jnp.concatenate([walk.position[None], jax.vmap(gap)(walk.turn + indices(count))])
        positions = lax.associative_scan(lambda a, b: jnp.minimum(a + b, 2**29), steps)
        row, word, mask = jax.vmap(locate)(positions[:-1])
        slot = walk.genes.at[row, word]
        # Bits of one word may flip together, so each adds its own change to that word.
        flipped = slot.add(mask - 2 * (slot.get(**_IN_RANGE) & mask), **_IN_RANGE)
        return _Walk(flipped, positions[-1], walk.turn + count)

    def unfinished(walk: _Walk) -> Array:
        return jnp.any(walk.position < end)

    def in_blocks() -> _Walk:
        """A rate that is known while tracing needs one block, and so no wait for the host."""
        known = isinstance(rate, float) and rate > 0
        mean = rows_each * (length * rate if known else _USUAL_FLIPS)
        jumps = min(_enough_jumps(float(mean)), rows_each * length)
        walk = jump(start, jumps)
        if known or jumps == rows_each * length:
            return walk
        return repeat(unfinished, lambda walk, _: jump(walk, jumps), walk)

    start = _Walk(genes, jnp.minimum(gap(jnp.int32(0)) - 1, end), jnp.int32(1))
    return by_path(
        single=lambda: lax.while_loop(unfinished, jump_once, start), batched=in_blocks
    ).genes


def mutate_features(key: Array, space: Space, genes: Array, rate: Array) -> Array:
    """With probability `rate`, flip each bit or redraw each real variable uniformly."""
    if space.bits:
        return flip_bits(key, genes, space.dim, rate)
    which_key, value_key = jax.random.split(key)
    chosen = draws.bernoulli(which_key, rate, genes.shape)
    return jnp.where(chosen, space.random_genes(value_key, len(genes)), genes)


class Individuals(NamedTuple):
    """Points (n, d) with their own step sizes (n, d), in units of the box's width."""

    points: Array
    steps: Array


def with_steps(points: Array, step: Rate) -> Individuals:
    """Individuals that all start with one step size."""
    return Individuals(points, jnp.full(points.shape, value_at(step, 0)))


def log_normal_rule(key: Array, steps: Array, learning_rate: Array) -> Array:
    """Multiply each individual's steps by one factor `exp(learning_rate / sqrt(d) * N(0, 1))`."""
    count, dim = steps.shape
    return steps * jnp.exp(learning_rate / dim**0.5 * draws.normal(key, (count, 1)))


def log_normal_each_rule(key: Array, steps: Array, learning_rate: Array) -> Array:
    """As `log_normal_rule`, but every step draws a factor of its own."""
    return steps * jnp.exp(learning_rate / steps.shape[1] ** 0.5 * draws.normal(key, steps.shape))


def linear_rule(key: Array, steps: Array, learning_rate: Array) -> Array:
    """Multiply or divide each individual's steps by `1 + learning_rate`, with equal chances."""
    grows = draws.bernoulli(key, 0.5, (len(steps), 1))
    return steps * jnp.where(grows, 1 + learning_rate, 1 / (1 + learning_rate))


STEP_RULES: dict[str, StepRule] = {
    "log_normal": log_normal_rule,
    "log_normal_each": log_normal_each_rule,
    "linear": linear_rule,
}


def perturb(key: Array, box: Box, parents: Individuals) -> Individuals:
    """Add normal noise with the individuals' own step sizes, and clip to the box."""
    steps = jnp.clip(parents.steps, jnp.finfo(float).tiny ** 0.5, 1 if box.bounded else 1e6)
    noise = draws.normal(key, steps.shape) * steps * box.width[None]
    return Individuals(box.clip(parents.points + noise), steps)


def self_adapt(
    key: Array, box: Box, parents: Individuals, settings: Any, default_rate: float
) -> Individuals:
    """Change the step sizes, then mutate the points with the new ones.

    `settings` is an algorithm with `step_rule` and `learning_rate`. Where the last is None, the
    linear rule takes 0.3 and the others `default_rate`.
    """
    step_key, noise_key = jax.random.split(key)
    rule, rate = settings.step_rule, settings.learning_rate
    if rate is None:
        rate = 0.3 if rule == "linear" else default_rate
    steps = STEP_RULES.get(rule, rule)(step_key, parents.steps, rate)
    return perturb(noise_key, box, parents._replace(steps=steps))


def redraw_outside(key: Array, box: Box, points: Array) -> Array:
    """Replace each coordinate of (n, dim) points that left its bounds with a uniform one."""
    return jnp.where(box.clip(points) == points, points, box.random_genes(key, len(points)))


def without_steps(state: Population) -> Population:
    """The state of a population of `Individuals`, with their points alone."""
    return state._replace(members=state.members.points, offspring=state.offspring.points)
