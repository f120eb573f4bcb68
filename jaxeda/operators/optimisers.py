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


def stepped(optimizer: Any, gradient: Array, memory: Any, mean: Array) -> tuple[Array, Any]:
    """The (d,) step of an optimiser of optax, and its next state in the types of the last."""
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        step, after = optimizer.update(gradient, memory, mean)
    typed = jax.tree.map(lambda new, old: jnp.asarray(new).astype(old.dtype), after, memory)
    return step.astype(mean.dtype), typed


def memory_of(optimizer: Any, mean: Array) -> Any:
    """The first state of an optimiser of optax, with no weak type that a loop would change."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), optimizer.init(mean))


def clip_up(velocity: Array, gradient: Array, step_length: Any) -> Array:
    """The next (d,) velocity of ClipUp (Toklu et al. 2020), of at most twice `step_length`."""
    velocity = _MOMENTUM * velocity + step_length * divide(gradient, jnp.linalg.norm(gradient))
    speed = jnp.linalg.norm(velocity)
    return jnp.where(speed > 2 * step_length, divide(2 * step_length, speed), 1) * velocity
