"""Moving a mean down an estimated gradient, with any optimiser of optax or with ClipUp."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import divide

_MOMENTUM = 0.9


def require_one_rate(algorithm: Any) -> None:
    """Refuse a `learning_rate` that the algorithm's `optimizer` would leave unused."""
    if algorithm.optimizer is not None and algorithm.learning_rate is not None:
        raise ValueError("an optimizer has a learning rate of its own: leave out learning_rate")


def memory_of(optimizer: Any, mean: Array) -> list[Array]:
    """The first state of an optimiser of optax. As a list, no checkpoint depends on its classes."""
    leaves = jax.tree.leaves(optimizer.init(mean))
    return [jnp.asarray(leaf, jnp.result_type(leaf)) for leaf in leaves]


def stepped(optimizer: Any, gradient: Array, memory: Any, mean: Array) -> tuple[Array, list[Array]]:
    """Its (d,) step, and its next memory in the types of the last."""
    state = jax.tree.unflatten(jax.tree.structure(jax.eval_shape(optimizer.init, mean)), memory)
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        step, state = optimizer.update(gradient, state, mean)
    pairs = zip(jax.tree.leaves(state), memory, strict=True)
    return step.astype(mean.dtype), [jnp.asarray(new).astype(old.dtype) for new, old in pairs]


def clip_up(velocity: Array, gradient: Array, step_length: Any) -> Array:
    """The next (d,) velocity of ClipUp (Toklu et al. 2020), of at most twice `step_length`."""
    velocity = _MOMENTUM * velocity + step_length * divide(gradient, jnp.linalg.norm(gradient))
    speed = jnp.linalg.norm(velocity)
    return jnp.where(speed > 2 * step_length, divide(2 * step_length, speed), 1) * velocity
