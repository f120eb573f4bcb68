"""Refusing whole numbers that a float would round."""

import jax.numpy as jnp


def require_exact(what: str, largest: float) -> None:
    """Refuse, while tracing, whole numbers that the working precision would round."""
    if largest > 2**24 and jnp.result_type(float) == jnp.float32:
        raise ValueError(
            f"{what} reach {largest:,.0f}, which float32 cannot hold exactly. "
            "Use precision='float64', or jax.enable_x64 around your own loop"
        )


def exact_bound(name: str, largest: float) -> int:
    """A bound on costs for `require_exact`: 0 if harmless, so that problems share programs."""
    if not largest < 2**53:
        raise ValueError(f"{name}: its costs can pass 2^53, the limit for exact sums")
    return int(largest) if largest > 2**24 else 0
