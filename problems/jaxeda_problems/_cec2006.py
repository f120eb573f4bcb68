"""Problems g01 to g13 of the CEC 2006 session on constraints (Liang et al. 2006).

Each function gives the value, the inequalities g <= 0 and the equalities h = 0 of one point.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeda import Box, Problem
from jaxeda.core import checks
from jaxeda.kernels.arrays import real

Parts = tuple[Array, list[Array], list[Array]]


def _g01(x: Array) -> Parts:
    value = 5 * jnp.sum(x[:4]) - 5 * jnp.sum(x[:4] ** 2) - jnp.sum(x[4:])
    pairs = [2 * x[i] + 2 * x[j] + x[9 + i] + x[9 + j] - 10 for i, j in ((0, 1), (0, 2), (1, 2))]
    singles = [x[9 + i] - 8 * x[i] for i in range(3)]
    triples = [x[9 + i] - 2 * x[3 + 2 * i] - x[4 + 2 * i] for i in range(3)]
    return value, pairs + singles + triples, []


def _g02(x: Array) -> Parts:
    squares = jnp.cos(x) ** 2
    spread = jnp.sqrt(jnp.sum(real(jnp.arange(1, len(x) + 1)) * x**2))
    value = -jnp.abs(jnp.sum(squares**2) - 2 * jnp.prod(squares)) / spread
    return value, [0.75 - jnp.prod(x), jnp.sum(x) - 7.5 * len(x)], []


def _g03(x: Array) -> Parts:
    return -(len(x) ** (len(x) / 2)) * jnp.prod(x), [], [jnp.sum(x**2) - 1]


def _g04(x: Array) -> Parts:
    x1, x2, x3, x4, x5 = x
    value = 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141
    u = 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5
    v = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
    w = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
    return value, [u - 92, -u, v - 110, 90 - v, w - 25, 20 - w], []


def _g05(x: Array) -> Parts:
    x1, x2, x3, x4 = x
    value = 3 * x1 + 1e-6 * x1**3 + 2 * x2 + 2e-6 / 3 * x2**3
    equalities = [
        1000 * jnp.sin(-x3 - 0.25) + 1000 * jnp.sin(-x4 - 0.25) + 894.8 - x1,
        1000 * jnp.sin(x3 - 0.25) + 1000 * jnp.sin(x3 - x4 - 0.25) + 894.8 - x2,
        1000 * jnp.sin(x4 - 0.25) + 1000 * jnp.sin(x4 - x3 - 0.25) + 1294.8,
    ]
    return value, [x3 - x4 - 0.55, x4 - x3 - 0.55], equalities


def _g06(x: Array) -> Parts:
    x1, x2 = x
    inequalities = [100 - (x1 - 5) ** 2 - (x2 - 5) ** 2, (x1 - 6) ** 2 + (x2 - 5) ** 2 - 82.81]
    return (x1 - 10) ** 3 + (x2 - 20) ** 3, inequalities, []


def _g07(x: Array) -> Parts:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    value = x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2 + (x3 - 10) ** 2 + 4 * (x4 - 5) ** 2
    value += (x5 - 3) ** 2 + 2 * (x6 - 1) ** 2 + 5 * x7**2 + 7 * (x8 - 11) ** 2
    value += 2 * (x9 - 10) ** 2 + (x10 - 7) ** 2 + 45
    inequalities = [
        -105 + 4 * x1 + 5 * x2 - 3 * x7 + 9 * x8,
        10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
        -8 * x1 + 2 * x2 + 5 * x9 - 2 * x10 - 12,
        3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
        5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
        x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
        0.5 * (x1 - 8) ** 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
        -3 * x1 + 6 * x2 + 12 * (x9 - 8) ** 2 - 7 * x10,
    ]
    return value, inequalities, []


def _g08(x: Array) -> Parts:
    x1, x2 = x
    value = -(jnp.sin(2 * jnp.pi * x1) ** 3) * jnp.sin(2 * jnp.pi * x2) / (x1**3 * (x1 + x2))
    return value, [x1**2 - x2 + 1, 1 - x1 + (x2 - 4) ** 2], []


def _g09(x: Array) -> Parts:
    x1, x2, x3, x4, x5, x6, x7 = x
    value = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2 + 10 * x5**6
    value += 7 * x6**2 + x7**4 - 4 * x6 * x7 - 10 * x6 - 8 * x7
    inequalities = [
        -127 + 2 * x1**2 + 3 * x2**4 + x3 + 4 * x4**2 + 5 * x5,
        -282 + 7 * x1 + 3 * x2 + 10 * x3**2 + x4 - x5,
        -196 + 23 * x1 + x2**2 + 6 * x6**2 - 8 * x7,
        4 * x1**2 + x2**2 - 3 * x1 * x2 + 2 * x3**2 + 5 * x6 - 11 * x7,
    ]
    return value, inequalities, []


def _g10(x: Array) -> Parts:
    x1, x2, x3, x4, x5, x6, x7, x8 = x
    inequalities = [
        -1 + 0.0025 * (x4 + x6),
        -1 + 0.0025 * (x5 + x7 - x4),
        -1 + 0.01 * (x8 - x5),
        -x1 * x6 + 833.33252 * x4 + 100 * x1 - 83333.333,
        -x2 * x7 + 1250 * x5 + x2 * x4 - 1250 * x4,
        -x3 * x8 + 1250000 + x3 * x5 - 2500 * x5,
    ]
    return x1 + x2 + x3, inequalities, []


def _g11(x: Array) -> Parts:
    return x[0] ** 2 + (x[1] - 1) ** 2, [], [x[1] - x[0] ** 2]


def _g12(x: Array) -> Parts:
    """A point is feasible inside any of 729 balls, so only the nearest one counts."""
    nearest = jnp.clip(jnp.round(x), 1, 9)
    return jnp.sum((x - 5) ** 2) / 100 - 1, [jnp.sum((x - nearest) ** 2) - 0.0625], []


def _g13(x: Array) -> Parts:
    x1, x2, x3, x4, x5 = x
    equalities = [jnp.sum(x**2) - 10, x2 * x3 - 5 * x4 * x5, x1**3 + x2**3 + 1]
    return jnp.exp(jnp.prod(x)), [], equalities


class _Entry(NamedTuple):
    parts: Callable[[Array], Parts]
    lower: Any
    upper: Any
    best_known: float


_ENTRIES = (
    _Entry(_g01, 0, [1] * 9 + [100] * 3 + [1], -15),
    _Entry(_g02, 0, [10] * 20, -0.8036191041),
    _Entry(_g03, 0, [1] * 10, -1.0005001000),
    _Entry(_g04, [78, 33, 27, 27, 27], [102, 45, 45, 45, 45], -30665.5386717833),
    _Entry(_g05, [0, 0, -0.55, -0.55], [1200, 1200, 0.55, 0.55], 5126.4967140071),
    _Entry(_g06, [13, 0], 100, -6961.8138755802),
    _Entry(_g07, -10, [10] * 10, 24.3062090682),
    _Entry(_g08, 0, [10] * 2, -0.0958250414),
    _Entry(_g09, -10, [10] * 7, 680.6300573744),
    _Entry(_g10, [100, 1000, 1000] + [10] * 5, [10_000] * 3 + [1000] * 5, 7049.2480205287),
    _Entry(_g11, -1, [1] * 2, 0.7499),
    _Entry(_g12, 0, [10] * 3, -1),
    _Entry(_g13, [-2.3] * 2 + [-3.2] * 3, [2.3] * 2 + [3.2] * 3, 0.0539415140),
)
_WITH_INEQUALITIES = {1, 2, 4, 5, 6, 7, 8, 9, 10, 12}
_WITH_EQUALITIES = {3, 5, 11, 13}


def _part(number: int, which: int, x: Any) -> Any:
    """A NumPy point is given to JAX, which computes in the precision that is in force."""
    return jnp.asarray(_ENTRIES[number - 1].parts(real(x))[which])


def cec2006(number: int) -> Problem:
    """CEC 2006 problem g01 to g13, minimised, with its constraints.

    `optimum` is the best known value. As in the competition, it uses up the equalities' tolerance.

    >>> problem = cec2006(6)
    >>> problem.space, problem.optimum
    (Box(lower=[13.0, 0.0], upper=100.0, dim=2), -6961.8138755802)
    """
    number = checks.whole_number("number", number)
    if number > len(_ENTRIES):
        raise ValueError(f"number must be from 1 to {len(_ENTRIES)}, got {number}")
    entry = _ENTRIES[number - 1]
    value, inequalities, equalities = (functools.partial(_part, number, i) for i in range(3))
    return Problem(
        value,
        Box(entry.lower, entry.upper),
        constraints=inequalities if number in _WITH_INEQUALITIES else None,
        equalities=equalities if number in _WITH_EQUALITIES else None,
        host=False,
        name=f"cec2006-g{number:02}",
        optimum=entry.best_known,
    )
