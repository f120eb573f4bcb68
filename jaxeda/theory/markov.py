"""The Markov chain of BBO with a finite population."""

import functools
import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.core import checks
from jaxeda.core.machine import require_memory
from jaxeda.kernels.arrays import matmul, real
from jaxeda.theory.inputs import Model, exact_unless_traced, model_of, selectable
from jaxeda.theory.strings import SteadyState, migration_chances, mutate_bits, product

_MAX_SQUARINGS = 64


def _require_room(strings: int, size: int, columns: int | None = None) -> None:
    # Past this many, the count is absurd anyway and would take long to compute exactly.
    states = math.comb(strings + size - 1, min(size, strings - 1, 200))
    shown = f"{states:,}" if states < 10**15 else f"over 1e{int(math.log10(states))}"
    require_memory(
        f"The Markov model of {size} individuals over {strings} strings has {shown} states, and",
        8 * states * (strings * size + 4 * (states if columns is None else columns)),
        "Use a smaller population_size or fewer bits, or the dynamic system.",
    )


def _populations(strings: int, size: int) -> list[tuple[int, ...]]:
    return list(itertools.combinations_with_replacement(range(strings), size))


def population_states(strings: int, population_size: int) -> np.ndarray:
    """(states, strings): how many copies of each string every state holds, in the chain's order.

    >>> population_states(2, 2).tolist()
    [[2, 0], [1, 1], [0, 2]]
    """
    strings, size = (
        checks.whole_number("strings", strings),
        checks.whole_number("population_size", population_size),
    )
    _require_room(strings, size, columns=strings)
    return np.array(
        [np.bincount(members, minlength=strings) for members in _populations(strings, size)]
    )


def _removals(strings: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """For each state, each distinct string in it, and the smaller state left without one copy.

    Rows are padded with the string number `strings`, whose chance is 0.
    """
    smaller = {members: row for row, members in enumerate(_populations(strings, size - 1))}
    states = _populations(strings, size)
    shape = len(states), min(size, strings)
    removed, left = np.full(shape, strings, np.int32), np.zeros(shape, np.int32)
    for row, members in enumerate(states):
        for column, string in enumerate(dict.fromkeys(members)):
            place = members.index(string)
            removed[row, column], left[row, column] = (
                string,
                smaller[members[:place] + members[place + 1 :]],
            )
    return removed, left


@functools.partial(jax.jit, static_argnums=(1, 2))
def _transitions(model: Model, size: int, random_immigrant: bool) -> Array:
    strings = len(model.emigration)
    removals = [_removals(strings, count) for count in range(1, size + 1)]

    def row(members: Array) -> Array:
        shares = jnp.zeros(strings, float).at[members].add(1 / size)
        chances = migration_chances(model.emigration, model.immigration, selectable(model, shares))
        offspring = product(mutate_bits(chances[members], model.mutation))
        if random_immigrant:
            offspring = jnp.broadcast_to(jnp.mean(offspring, axis=0), offspring.shape)
        distribution = jnp.ones(1, float)
        for child, (removed, left) in zip(
            jnp.pad(offspring, ((0, 0), (0, 1))), removals, strict=True
        ):
            distribution = jnp.sum(distribution[left] * child[removed], axis=1)
        return distribution

    return lax.map(row, jnp.array(_populations(strings, size), jnp.int32))


@exact_unless_traced
def transition_matrix(
    fitness: Any,
    population_size: int,
    mutation_rate: Any = 0.01,
    *,
    random_immigrant: bool = False,
    fitness_scale: Any = None,
) -> Any:
    """The chance that BBO goes from each population (row) to each (column) in one generation.

    The states are those of `population_states`. The arguments are those of `dynamics` and `BBO`.

    >>> transition_matrix([1, 2, 3, 4], population_size=3).shape
    (20, 20)
    """
    model, size = (
        model_of(fitness, mutation_rate, fitness_scale),
        checks.whole_number("population_size", population_size),
    )
    _require_room(len(model.emigration), size)
    return _transitions(model, size, checks.boolean("random_immigrant", random_immigrant))


@jax.jit
def _limit(matrix: Array) -> SteadyState:
    def settled(power: Array) -> Array:
        tolerance = 1000 * jnp.finfo(float).eps
        return jnp.all(jnp.abs(power - power[:1]) <= tolerance * power[:1] + jnp.finfo(float).tiny)

    def square(power: Array) -> Array:
        squared = matmul(power, power)
        return squared / jnp.sum(squared, axis=1, keepdims=True)

    def step(power: Array, _: None) -> tuple[Array, None]:
        return lax.cond(settled(power), lambda same: same, square, power), None

    # The two unconditional squarings let derivatives settle along with the values.
    power = square(square(lax.scan(step, matrix, length=_MAX_SQUARINGS)[0]))
    return SteadyState(jnp.mean(power, axis=0), settled(power))


@exact_unless_traced
def stationary_distribution(matrix: Any) -> SteadyState:
    """The long-run chance of each state of a transition matrix, by repeated squaring.

    `converged` is False if the limit depends on the first state, as it does without mutation.

    >>> stationary_distribution([[0.9, 0.1], [0.3, 0.7]]).distribution.round(6)
    array([0.75, 0.25])
    """
    checked = real(matrix)
    if checked.ndim != 2 or checked.shape[0] != checked.shape[1]:
        raise ValueError(f"matrix must be square, got shape {checked.shape}")
    if not isinstance(checked, jax.core.Tracer) and not (
        checked.min() >= 0 and np.allclose(checked.sum(axis=1), 1)
    ):
        raise ValueError("matrix must hold probabilities, and each of its rows must sum to 1")
    return _limit(checked)
