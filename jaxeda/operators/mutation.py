"""Bit flips, uniform redraws and self-adaptive Gaussian mutation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.core import draws
from jaxeda.core.arrays import indices
from jaxeda.core.packing import WORD
from jaxeda.core.settings import Rate, value_at
from jaxeda.core.spaces import Bits, Box, Space, clip, random_points

# (key, (n, d) step sizes, learning rate) -> (n, d) step sizes
StepRule = Callable[[Array, Array, Array], Array]


def flip_bits(key: Array, genes: Array, length: int, rate: Array | float) -> Array:
    """Flip each bit of (n, words) packed strings independently with probability `rate`.

    The strings are cut into stretches, and a walker crosses each in geometric jumps from flip to
    flip. The work is in proportion to the flips, not to the bits.
    """
    rows, words = genes.shape
    rows_each = max(1, min(16, rows // 256, 2**24 // length))
    first_row = rows_each * indices(-(-rows // rows_each))
    end = length * jnp.minimum(rows_each, rows - first_row)
    log_keep = jnp.log1p(-jnp.asarray(rate).astype(jnp.float32))

    def jump(position: Array, turn: Array) -> Array:
        gap = jnp.log(draws.uniform32(key, end.shape, turn)) / log_keep
        gap = jnp.where(log_keep < 0, jnp.minimum(gap, 2.0**29), 2.0**29).astype(jnp.int32)
        return jnp.minimum(position + 1 + gap, end)

    def flip(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        genes, position, turn = carry
        inside = jnp.minimum(position, end - 1)
        bit = inside % length
        word = (first_row + inside // length) * words + bit // WORD
        mask = (position < end).astype(jnp.uint32) << (bit % WORD).astype(jnp.uint32)
        slot = genes.reshape(-1).at[word]
        flat = slot.set(
            slot.get(mode="promise_in_bounds") ^ mask, mode="promise_in_bounds", unique_indices=True
        )
        return flat.reshape(rows, words), jump(position, turn), turn + 1

    start = genes, jump(jnp.full_like(end, -1), jnp.int32(0)), jnp.int32(1)
    return lax.while_loop(lambda c: jnp.any(c[1] < end), flip, start)[0]


def mutate_features(key: Array, space: Space, genes: Array, rate: Array) -> Array:
    """With probability `rate`, flip each bit or redraw each real variable uniformly."""
    if isinstance(space, Bits):
        return flip_bits(key, genes, space.dim, rate)
    which_key, value_key = jax.random.split(key)
    chosen = draws.bernoulli(which_key, rate, genes.shape)
    return jnp.where(chosen, random_points(value_key, space, len(genes)), genes)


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
    return Individuals(clip(box, parents.points + noise), steps)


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
