"""Functions of bits for `bits.py`.

`PBO` holds the 100-bit kinds of IOHprofiler's pseudo-Boolean suite (Doerr, Ye, Horesh, Wang, Shir
and Bäck 2020), written from their definitions. They share one compiled program.
"""

import dataclasses
import functools
import tempfile
from collections.abc import Callable
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

import jaxeda
import jaxeda_problems as problems

BITS = 100
_SIDE = 10
Function = Callable[[Array], Array]


def _disguised(fn: Function, order: Array, mask: Array, x: Array) -> Array:
    return fn((x ^ mask)[order])


def disguised(problem: jaxeda.Problem, seed: int) -> jaxeda.Problem:
    """The problem with its bits shuffled and flipped at random."""
    random = np.random.default_rng(seed)
    order = random.permutation(problem.space.dim).astype(np.int32)
    mask = random.integers(0, 2, problem.space.dim, np.int32)
    fn = Partial(_disguised, problem.fn, order, mask)
    return dataclasses.replace(problem, fn=fn, packed=None, solution=None, host=False)


def _trap_value(size: int, x: Array) -> Array:
    ones = x.reshape(-1, size).sum(axis=1)
    return jnp.sum(jnp.where(ones == size, size, size - 1 - ones))


@functools.cache
def traps(dim: int, size: int = 5) -> jaxeda.Problem:
    """Deceptive traps of `size` bits, side by side."""
    fn = Partial(functools.partial(_trap_value, size))
    return jaxeda.Problem(fn, jaxeda.Bits(dim), True, name=f"traps-of-{size}", optimum=dim)


def _leading(x: Array) -> Array:
    return jnp.min(jnp.where(x == 0, jnp.arange(len(x)), len(x)))


def _majorities(x: Array) -> Array:
    return (x[: len(x) // 3 * 3].reshape(-1, 3).sum(axis=1) >= 2).astype(int)


def _entangled(x: Array) -> Array:
    """In each block of four, an output is the parity of all inputs but one."""
    blocks = x.reshape(-1, 4)
    return ((blocks.sum(axis=1, keepdims=True) - jnp.roll(blocks, 1, axis=1)) % 2).reshape(-1)


def _terraced(value: Array) -> Array:
    return jnp.where(value == BITS, BITS // 2 + 1, value // 2 + 1)


def _zigzag(value: Array) -> Array:
    return jnp.where(value == BITS, BITS, jnp.maximum(value + 1 - 2 * (value % 2), 0))


def _reversed_in_fives(value: Array) -> Array:
    return jnp.where(value == BITS, BITS, value // 5 * 5 + 4 - value % 5)


def _variants(name: str, base: Function) -> dict[str, tuple[Function, float]]:
    return {
        f"{name}, half of the bits idle": (lambda x: base(x[::2]), BITS // 2),
        f"{name}, neutrality": (lambda x: base(_majorities(x)), BITS // 3),
        f"{name}, epistasis": (lambda x: base(_entangled(x)), BITS),
        f"{name}, ruggedness 1": (lambda x: _terraced(base(x)), BITS // 2 + 1),
        f"{name}, ruggedness 2": (lambda x: _zigzag(base(x)), BITS),
        f"{name}, ruggedness 3": (lambda x: _reversed_in_fives(base(x)), BITS),
    }


def _merit_factor(x: Array) -> Array:
    signs = 2.0 * x - 1
    return BITS**2 / (2 * jnp.sum(jnp.correlate(signs, signs, "full")[BITS:] ** 2))


def _agreements(shape: tuple[int, ...], shifts: list[tuple[int, ...]], x: Array) -> Array:
    grid = x.reshape(shape)
    return sum(jnp.sum(grid == jnp.roll(grid, shift, range(len(shape)))) for shift in shifts)


def _independent_set(x: Array) -> Array:
    """On two paths, in which each vertex is also joined to its diagonal neighbours."""
    columns = x.reshape(2, -1).sum(axis=0)
    return x.sum() - BITS * jnp.sum(columns[1:] * columns[:-1])


def _queens(x: Array) -> Array:
    row, column = np.divmod(np.arange(BITS), _SIDE)
    directions = row, column, row + column, row - column + _SIDE - 1
    lines = np.concatenate([np.arange(2 * _SIDE)[:, None] == line for line in directions])
    return x.sum() - _SIDE * jnp.sum(jnp.maximum(jnp.sum(lines * x[None], axis=1) - 1, 0))


_GRID = _SIDE, _SIDE
_KINDS: dict[str, tuple[Function, float | None]] = {
    **_variants("OneMax", jnp.sum),
    **_variants("LeadingOnes", _leading),
    "LABS": (_merit_factor, None),
    "Ising ring": (functools.partial(_agreements, (BITS,), [(1,)]), BITS),
    "Ising torus": (functools.partial(_agreements, _GRID, [(0, 1), (1, 0)]), 2 * BITS),
    "Ising triangular": (functools.partial(_agreements, _GRID, [(0, 1), (1, 0), (1, 1)]), 3 * BITS),
    "Independent set": (_independent_set, BITS // 2),
    "N queens": (_queens, _SIDE),
}


def _value_of_kind(kind: Array, x: Array) -> Array:
    return lax.switch(kind, [lambda x, fn=fn: fn(x).astype(float) for fn, _ in _KINDS.values()], x)


PBO = {
    name: jaxeda.Problem(
        Partial(_value_of_kind, np.int32(kind)), jaxeda.Bits(BITS), True, name=name, optimum=optimum
    )
    for kind, (name, (_, optimum)) in enumerate(_KINDS.items())
}


def planted_3sat(dim: int, seed: int, ratio: float = 4.2) -> jaxeda.Problem:
    """Random clauses of three literals, among those that a hidden assignment satisfies."""
    random = np.random.default_rng(seed)
    count = round(ratio * dim)
    true = np.arange(1, dim + 1) * random.choice([-1, 1], dim)
    agrees = random.integers(1, 8, (count, 1)) >> np.arange(3) & 1
    literals = true[random.integers(0, dim, (count, 3))] * (2 * agrees - 1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"planted-3sat-{dim}.cnf")
        np.savetxt(path, literals, "%d %d %d 0", header=f"p cnf {dim} {count}", comments="")
        return dataclasses.replace(problems.read_maxsat(path), optimum=0)


def penalised_knapsack() -> jaxeda.Problem:
    """Random items, of which a quarter of the weight fits. A heavier load scores its excess."""
    profits, weights = np.random.default_rng(0).integers(1, 100, (2, BITS))

    def value(x: Array) -> Array:
        excess = x @ weights - weights.sum() // 4
        return jnp.where(excess > 0, -excess, x @ profits)

    return jaxeda.Problem(value, jaxeda.Bits(BITS), True, name="Knapsack with a penalty")


def held_out() -> list[jaxeda.Problem]:
    """Problems of 100 bits, of kinds that no setting of the default was chosen on."""
    random = np.random.default_rng(0)
    profits, weights = random.integers(1, 100, (2, BITS))
    sets = random.random((150, BITS)) < 0.05
    sets[np.arange(150), random.integers(0, BITS, 150)] = True
    couplings = np.triu(random.integers(-50, 51, (BITS, BITS)))
    edges = np.argwhere(np.triu(random.random((BITS, BITS)) < 0.06, k=1)).T

    def coverage(x: Array) -> Array:
        return jnp.where(x.sum() > 10, 10 - x.sum(), jnp.sum(sets @ x > 0))

    def bisection(x: Array) -> Array:
        return -jnp.sum(x[edges[0]] != x[edges[1]]) - 4 * jnp.abs(x.sum() - BITS // 2)

    def vertex_cover(x: Array) -> Array:
        return -x @ weights - 100 * jnp.sum(x[edges].max(axis=0) == 0)

    def jump(x: Array) -> Array:
        return jnp.where((x.sum() <= BITS - 2) | (x.sum() == BITS), x.sum() + 2, BITS - x.sum())

    functions: dict[str, tuple[Function, float | None]] = {
        "Royal road, blocks of 5": (lambda x: x.reshape(-1, 5).min(axis=1).sum(), BITS // 5),
        "Jump of 2": (jump, BITS + 2),
        "Most coverage by 10 sets": (coverage, None),
        "Graph bisection with a penalty": (bisection, None),
        "Vertex cover with a penalty": (vertex_cover, None),
        "Set cover with a penalty": (lambda x: -x @ weights - 100 * jnp.sum(sets @ x == 0), None),
        "Dense quadratic": (lambda x: x @ couplings @ x, None),
        "Number partition": (lambda x: -jnp.abs((2 * x - 1) @ (profits * weights)), None),
    }
    return [
        jaxeda.Problem(fn, jaxeda.Bits(BITS), True, name=name, optimum=optimum)
        for name, (fn, optimum) in functions.items()
    ]
