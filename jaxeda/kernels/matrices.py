"""Decompositions and solves that are safe under `vmap` on a CPU.

There, JAX 0.10 splits a batch of matrices among XLA's threads, and waits for them in one of those
same threads. Once each core runs a chunk that waits so, the process hangs. One matrix is never
split, so these functions take the lanes in turn. Other devices get the whole batch.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.extend
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.core.compat import inner_jaxprs

_LAPACK = frozenset(
    primitive.name
    for primitive in vars(lax.linalg).values()
    if isinstance(primitive, jax.extend.core.Primitive)
)


def _in_turn_on_cpu(fn: Callable[..., Any], *matrices: Array) -> Any:
    in_turn = jax.custom_batching.sequential_vmap(lambda *each: fn(*each))
    return lax.platform_dependent(*matrices, cpu=in_turn, default=fn)


def cholesky(matrix: Array) -> Array:
    """`jnp.linalg.cholesky`."""
    return _in_turn_on_cpu(jnp.linalg.cholesky, matrix)


def eigh(matrix: Array) -> tuple[Array, Array]:
    """`jnp.linalg.eigh`."""
    return _in_turn_on_cpu(jnp.linalg.eigh, matrix)


def triangular_solve(triangle: Array, right: Array, **form: bool) -> Array:
    """`lax.linalg.triangular_solve`."""
    solve = functools.partial(lax.linalg.triangular_solve, **form)
    return _in_turn_on_cpu(solve, triangle, right)


def _run_by_a_cpu(equation: Any) -> list[Any]:
    """The inner programs of an equation, without a branch for other platforms."""
    inner = list(inner_jaxprs(equation))
    platforms = equation.params.get("branches_platforms") or ()
    return [inner[i] for i, names in enumerate(platforms) if "cpu" in (names or ())] or inner


def has_matrix_batches(jaxpr: Any) -> bool:
    """Whether a CPU hands LAPACK many matrices at once, as for an objective that solves."""
    return any(
        (equation.primitive.name in _LAPACK and equation.invars[0].aval.ndim > 2)
        or any(map(has_matrix_batches, _run_by_a_cpu(equation)))
        for equation in jaxpr.eqns
    )


def has_narrow_products(jaxpr: Any) -> bool:
    """Whether it has products of floats that an accelerator may round beyond float32."""
    return any(
        (
            equation.primitive.name in ("dot_general", "conv_general_dilated")
            and equation.invars[0].aval.dtype in (jnp.float32, jnp.bfloat16, jnp.float16)
        )
        or any(map(has_narrow_products, inner_jaxprs(equation)))
        for equation in jaxpr.eqns
    )
