"""The shifts, rotations and peaks of BBOB's instances, from the generator that COCO uses."""

import math

import numpy as np

_MODULUS = 2**31 - 1
_TABLE = 32
_SHARED_SEEDS = {4: 3, 18: 17}
_SECOND_SEED = 1_000_000
SCHWEFEL_OPTIMUM = 4.2096874637
UNROTATED = (1, 2, 3, 4, 5, 8, 20)


def _uniform(count: int, seed: int) -> np.ndarray:
    """Park and Miller's generator, shuffled through a table."""
    state = max(1, abs(seed))
    warm_up = []
    for _ in range(_TABLE + 8):
        state = 16807 * state % _MODULUS
        warm_up.append(state)
    table = warm_up[::-1][:_TABLE]
    drawn = table[0]
    numbers = np.empty(count)
    for index in range(count):
        state = 16807 * state % _MODULUS
        place = drawn // 67108865
        drawn = table[place]
        table[place] = state
        numbers[index] = drawn / _MODULUS
    return numbers


def _normal(count: int, seed: int) -> np.ndarray:
    pairs = _uniform(2 * count, seed).reshape(2, count).T
    return np.array([math.sqrt(-2 * math.log(u)) * math.cos(2 * math.pi * v) for u, v in pairs])


def _rotation(dim: int, seed: int) -> np.ndarray:
    """Gram-Schmidt in COCO's order of operations, since f19 magnifies a rounding a millionfold."""
    columns = _normal(dim * dim, seed).reshape(dim, dim)
    for index, column in enumerate(columns):
        column /= np.sqrt(np.cumsum(column**2)[-1])
        later = columns[index + 1 :]
        later -= np.cumsum(later * column, axis=1)[:, -1:] * column
    return columns.T


def _shift(dim: int, seed: int) -> np.ndarray:
    shift = 8 * np.floor(1e4 * _uniform(dim, seed)) / 1e4 - 4
    return np.where(shift == 0, -1e-5, shift)


def _peaks(number: int, dim: int, seed: int) -> dict[str, np.ndarray]:
    count, reach, first_condition = (101, 5.0, 1000**0.5) if number == 21 else (21, 4.9, 1000.0)
    places = reach * (2 * _uniform(count * dim, seed).reshape(count, dim) - 1)
    places[0] *= 0.8
    others = 1000 ** (np.argsort(_uniform(count - 1, seed)) / (count - 2))
    conditions = np.append(first_condition, others)
    orders = np.array([np.argsort(_uniform(dim, seed + 1000 * peak)) for peak in range(count)])
    return {
        "shift": places[0],
        "peaks": places @ _rotation(dim, seed).T,
        "heights": np.append(10, np.linspace(1.1, 9.1, count - 1)),
        "curvatures": conditions[:, None] ** (orders / (dim - 1) - 0.5),
    }


def rosenbrock_scale(dim: int) -> float:
    """The factor on the variables of f8, f9 and f19."""
    return max(1, dim**0.5 / 8)


def _optimal_point(number: int, dim: int, seed: int) -> np.ndarray:
    shift = _shift(dim, seed)
    match number:
        case 4:
            return np.where(np.arange(dim) % 2 == 0, np.abs(shift), shift)
        case 5:
            return 5 * np.sign(shift)
        case 8:
            return 0.75 * shift
        case 9 | 19:
            return _rotation(dim, seed).sum(axis=0) / (2 * rosenbrock_scale(dim))
        case 12:
            return _shift(dim, seed + _SECOND_SEED)
        case 20:
            return np.where(_uniform(dim, seed) < 0.5, -0.5, 0.5) * SCHWEFEL_OPTIMUM
        case 24:
            return 1.25 * np.sign(_normal(dim, seed))
    return shift


def instance_data(number: int, dim: int, instance: int) -> dict[str, np.ndarray]:
    """The arrays of one instance. `shift` is its best point, and `optimum` its best value."""
    seed = _SHARED_SEEDS.get(number, number) + 10_000 * instance
    ratio = _normal(1, seed)[0] / _normal(1, seed + 1)[0]
    data = {
        "optimum": np.clip(np.floor(1e4 * ratio + 0.5) / 100, -1000, 1000),
        "shift": _optimal_point(number, dim, seed),
    }
    if number not in UNROTATED:
        data |= {"R": _rotation(dim, seed + _SECOND_SEED), "Q": _rotation(dim, seed)}
    return data | (_peaks(number, dim, seed) if number in (21, 22) else {})
