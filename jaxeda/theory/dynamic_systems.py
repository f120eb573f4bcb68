"""The proportions of an infinite population, generation by generation."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeda.core import checks
from jaxeda.core.machine import require_memory
from jaxeda.kernels.arrays import matmul
from jaxeda.theory.inputs import Model, exact_unless_traced, model_of, selectable, weights
from jaxeda.theory.strings import (
    SteadyState,
    bit_count,
    by_bit,
    marginals,
    migration_chances,
    mutate,
    product,
)


def _bbo(model: Model, shares: Array) -> Array:
    """Sums over parents as one product of the two halves' chances: n^1.5 memory, not n^2."""
    chances = migration_chances(model.emigration, model.immigration, selectable(model, shares))
    half = bit_count(shares) // 2
    return matmul(product(chances[:, :half]).T * shares[None], product(chances[:, half:])).reshape(
        -1
    )


def _gagur(model: Model, shares: Array) -> Array:
    return product(marginals(selectable(model, shares)))


def _gagur_one_feature(model: Model, shares: Array) -> Array:
    replaced = [
        (by_bit(shares, bit).sum(axis=1, keepdims=True) * donated[None, :, None]).reshape(-1)
        for bit, donated in enumerate(marginals(selectable(model, shares)))
    ]
    return jnp.mean(jnp.stack(replaced), axis=0)


def _gasp(model: Model, shares: Array) -> Array:
    selected = selectable(model, shares)
    selected /= jnp.sum(selected)
    tables = [selected.reshape(2**cut, -1) for cut in range(1, bit_count(shares))]
    crossed = [jnp.outer(table.sum(axis=1), table.sum(axis=0)).reshape(-1) for table in tables]
    return (
        model.crossover * jnp.mean(jnp.stack(crossed or [selected]), axis=0)
        + (1 - model.crossover) * selected
    )


_SYSTEMS: dict[str, Callable[[Model, Array], Array]] = {
    "bbo": _bbo,
    "gagur": _gagur,
    "gagur_one_feature": _gagur_one_feature,
    "gasp": _gasp,
}


def _step(system: str, model: Model, shares: Array) -> Array:
    following = mutate(_SYSTEMS[system](model, shares), model.mutation)
    return following / jnp.sum(following)


def _checked_start(system: str, model: Model, start: Any, rows: int) -> Array:
    checks.one_of("system", system, _SYSTEMS)
    count, bits = len(model.emigration), bit_count(model.emigration)
    working = 4 * bits + (4 << (bits + 1) // 2 if system == "bbo" else 0)
    what = f"The {system} model of {bits} bits ({count:,} strings, {rows:,} generations kept)"
    require_memory(what, 8 * count * (working + 2 * rows), "Use fewer bits or generations.")
    shares = jnp.ones(count) if start is None else weights("start", start, count)
    return shares / jnp.sum(shares)


@functools.partial(jax.jit, static_argnums=(0, 3))
def _trajectory(system: str, model: Model, start: Array, generations: int) -> Array:
    _, later = lax.scan(lambda p, _: (_step(system, model, p),) * 2, start, length=generations)
    return jnp.concatenate([start[None], later])


@exact_unless_traced
def dynamics(
    system: str,
    fitness: Any,
    start: Any = None,
    mutation_rate: Any = 0.01,
    generations: int = 10,
    *,
    crossover_rate: Any = 1.0,
    fitness_scale: Any = None,
) -> Any:
    """The (generations + 1, n) proportions of each string, beginning with `start`.

    Args:
        system: "bbo" (the random-immigrant form), "gagur", "gagur_one_feature" or "gasp".
        fitness: (n,) non-negative values.
        start: (n,) proportions, which are scaled to sum to 1. By default uniform.
        mutation_rate: The chance that a bit flips.
        crossover_rate: The chance that GASP crosses a pair.
        fitness_scale: BBO's emigration rate is the fitness over this; by default its maximum + 1.

    >>> path = dynamics("bbo", [8, 1, 1, 1, 1, 1, 1, 9], [0.8, 0.1, 0.1, 0, 0, 0, 0, 0], 0.2, 100)
    >>> path.shape, round(100 * path[-1, -1].item(), 2)
    ((101, 8), 3.42)
    """
    generations = checks.whole_number("generations", generations, minimum=0)
    model = model_of(fitness, mutation_rate, fitness_scale, crossover_rate)
    return _trajectory(
        system, model, _checked_start(system, model, start, generations + 1), generations
    )


@functools.partial(jax.jit, static_argnums=0)
def _fixed_point(
    system: str, model: Model, start: Array, tolerance: Array, limit: Array
) -> SteadyState:
    frozen, tiny = lax.stop_gradient(model), jnp.finfo(float).tiny

    def advance(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        shares, _, generation = carry
        following = _step(system, frozen, shares)
        return (
            following,
            jnp.all(jnp.abs(following - shares) <= tolerance * following),
            generation + 1,
        )

    begin = lax.stop_gradient(start), jnp.bool_(False), jnp.int32(0)
    shares, converged, _ = lax.while_loop(lambda c: ~c[1] & (c[2] < limit), advance, begin)

    # Derivatives follow from the fixed-point equation, in units of each proportion so that the
    # tiny ones are not lost in the linear solve.
    unit = jnp.where(shares > tiny, shares, 1)
    ratios = lax.custom_root(
        lambda ratios: _step(system, model, unit * ratios) / unit - ratios,
        shares / unit,
        lambda _, found: found,
        lambda linear, y: jnp.linalg.solve(jax.jacfwd(linear)(y), y),
    )
    return SteadyState(unit * ratios, converged)


@exact_unless_traced
def steady_state(
    system: str,
    fitness: Any,
    start: Any = None,
    mutation_rate: Any = 0.01,
    *,
    crossover_rate: Any = 1.0,
    fitness_scale: Any = None,
    tolerance: float | None = None,
    max_generations: int = 100_000,
) -> SteadyState:
    """Iterate `dynamics` until no proportion changes by more than `tolerance` of itself.

    The default tolerance is 1e-13 in float64 and 2e-6 in float32. A system can have several
    steady states, so `start` matters. Differentiating solves an n x n linear system.

    >>> found = steady_state("gasp", [8, 1, 1, 1, 1, 1, 1, 9], mutation_rate=0.01)
    >>> bool(found.converged), int(found.distribution.argmax())
    (True, 7)
    """
    model = model_of(fitness, mutation_rate, fitness_scale, crossover_rate)
    if tolerance is None:
        tolerance = 1e-13 if model.mutation.dtype == jnp.float64 else 2e-6
    limit = min(checks.whole_number("max_generations", max_generations), 2**31 - 1)
    start = _checked_start(system, model, start, 1)
    return _fixed_point(system, model, start, checks.positive("tolerance", tolerance), limit)
