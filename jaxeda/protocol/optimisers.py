"""Optimisers of optax as settings. They are closures, and so are known by what they do."""

import functools
import hashlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxeda.core.compat import enable_x64

_STEPS = 20_000  # in which a schedule shows


def is_optimiser(value: Any) -> bool:
    """Whether it is a gradient transformation of optax."""
    return isinstance(value, tuple) and getattr(value, "_fields", ()) == ("init", "update")


def checked_optimiser(name: str, value: Any) -> Any:
    """The value, if it is one."""
    if not is_optimiser(value):
        raise ValueError(f"{name} must be one of optax, such as optax.adam(0.01); got {value!r}")
    return value


@functools.lru_cache(maxsize=64)
def fingerprint(optimiser: Any) -> str:
    """A name that is the same in any process, from its steps for fixed gradients and weights."""
    weights = np.array([1.0, -2.0, 30.0])

    def step(memory: Any, turn: Any) -> tuple[Any, Any]:
        gradient = np.array([1e-6, 1.0, 1e3]) * (1 + jnp.sin(turn))
        update, memory = optimiser.update(gradient, memory, weights)
        return memory, jnp.abs(update)

    def lengths() -> Any:
        return jax.lax.scan(step, optimiser.init(weights), jnp.arange(float(_STEPS)))[1].sum(axis=0)

    with enable_x64(True), jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        text = " ".join(f"{length:.6g}" for length in jax.jit(lengths)().tolist())
    return f"optax-{hashlib.sha256(text.encode()).hexdigest()[:8]}"
