"""The 19 test problems of Simon's paper on the dynamic system model of BBO."""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxeda import Bits, Box, Problem
from jaxeda.core import checks
from jaxeda.objective.problem import call_of
from jaxeda_problems import _functions as f


def _needle(x: Array) -> Array:
    return jnp.select([jnp.all(x == 1), jnp.all(x == 0)], [9, 8], 1)


def _deceptive_bits(x: Array) -> Array:
    return jnp.where(jnp.all(x == 0), len(x) + 1, jnp.sum(x))


def needle(dim: int) -> Problem:
    """Maximised: 9 for all ones, 8 for all zeros, and 1 elsewhere.

    >>> needle(3).evaluate([[1, 1, 1], [0, 0, 0], [0, 1, 0]])
    array([9., 8., 1.])
    """
    bits = Bits(dim)
    return Problem(
        Partial(_needle),
        bits,
        True,
        host=False,
        name="needle",
        optimum=9,
        solution=np.ones(bits.dim, np.int32),
    )


def deceptive_bits(dim: int) -> Problem:
    """Maximised: the number of ones, but dim + 1 for all zeros.

    >>> deceptive_bits(3).evaluate([[1, 1, 1], [0, 0, 0], [0, 1, 0]])
    array([3., 4., 1.])
    """
    bits = Bits(dim)
    zeros = np.zeros(bits.dim, np.int32)
    return Problem(
        Partial(_deceptive_bits),
        bits,
        True,
        host=False,
        name="deceptive-bits",
        optimum=bits.dim + 1,
        solution=zeros,
    )


def _wall(x: Array, start: float) -> Array:
    return jnp.sum(100 * jnp.maximum(jnp.abs(x) - start, 0) ** 4)


def _penalty_1(x: Array) -> Array:
    y = (x + 1) / 4
    waves = 10 * f.sin(math.pi * y) ** 2
    total = waves[0] + jnp.sum(y[:-1] ** 2 * (1 + waves[1:])) + y[-1] ** 2
    return math.pi / len(x) * total + _wall(x, 10)


def _penalty_2(x: Array) -> Array:
    waves = f.sin(3 * math.pi * x) ** 2
    last = (x[-1] - 1) ** 2 * (1 + f.sin(2 * math.pi * x[-1]) ** 2)
    return 0.1 * (waves[0] + jnp.sum((x[:-1] - 1) ** 2 * (1 + waves[1:])) + last) + _wall(x, 5)


def _michalewicz(x: Array) -> Array:
    return -jnp.sum(f.sin(x) * f.sin(f.positions(x) * x**2 / math.pi) ** 20)


# The function, the bound b of [-b, b], and every coordinate of a point with the value 0.
_CLASSICS: dict[str, tuple[Callable[..., Array], float, float | None]] = {
    "ackley": (f.ackley, 30, 0),
    "ellipsoid": (lambda x: jnp.sum(f.positions(x) * x**2), 5.12, 0),
    "fletcher": (f.fletcher_powell, math.pi, None),
    "griewank": (f.griewank, 600, 0),
    "michalewicz": (_michalewicz, math.pi, None),
    "penalty-1": (_penalty_1, 50, -1),
    "penalty-2": (_penalty_2, 50, 1),
    "quartic": (lambda x: jnp.sum(f.positions(x) * x**4), 1.28, 0),
    "rastrigin": (f.rastrigin, 5.12, 0),
    "rosenbrock": (f.rosenbrock, 2.048, 1),
    "schwefel-1.2": (f.schwefel_1_2, 65.536, 0),
    "schwefel-2.21": (lambda x: jnp.max(jnp.abs(x)), 100, 0),
    "schwefel-2.22": (lambda x: jnp.sum(jnp.abs(x)) + jnp.prod(jnp.abs(x)), 10, 0),
    "schwefel-2.26": (
        lambda x: jnp.sum(418.98288727243374 - x * f.sin(jnp.sqrt(jnp.abs(x)))),
        512,
        420.96874635998205,
    ),
    "sphere": (f.sphere, 5.12, 0),
    "step": (lambda x: jnp.sum(jnp.floor(x + 0.5) ** 2), 100, 0),
}
CLASSICS = tuple(_CLASSICS)


def classic(name: str, dim: int = 10) -> Problem:
    """One of the 16 continuous functions of the paper's Table 1, minimised, in any dimension.

    The names are ackley, ellipsoid, fletcher, griewank, michalewicz, penalty-1, penalty-2,
    quartic, rastrigin, rosenbrock, schwefel-1.2, schwefel-2.21, schwefel-2.22, schwefel-2.26,
    sphere and step. Fletcher's random coefficients are the same on every call.

    >>> classic("rastrigin", 2).evaluate([[1, 0]]).round(12)
    array([1.])
    """
    fn, bound, centre = _CLASSICS[checks.one_of("function", name, _CLASSICS)]
    box = Box(0 if name == "michalewicz" else -bound, bound, dim)
    solution = None if centre is None else np.full(box.dim, float(centre))
    data = []
    if name == "fletcher":
        random = np.random.RandomState(0)
        a, b = random.randint(-100, 101, (2, box.dim, box.dim)).astype(float)
        solution = random.uniform(-math.pi, math.pi, box.dim)
        data = [a, b, solution.copy()]
    optimum = None if solution is None else 0
    return Problem(
        Partial(fn, *data), box, host=False, name=name, optimum=optimum, solution=solution
    )


def _decoded(fn: Callable[[Array], Array], levels: Array, x: Array) -> Array:
    digits = x.reshape(len(levels), -1).astype(jnp.int32)
    weights = 2 ** jnp.arange(digits.shape[1], dtype=jnp.int32)[None, ::-1]
    return fn(jnp.asarray(levels)[jnp.arange(len(levels)), jnp.sum(digits * weights, axis=1)])


def on_grid(problem: Problem, bits: int = 4) -> Problem:
    """A `Box` problem as a problem on bits, with `bits` bits for each variable, high bit first.

    The grid is even and includes both bounds. The paper uses two variables of 3 or 4 bits.

    >>> on_grid(classic("sphere", 2), bits=3).evaluate([[0, 0, 0, 1, 1, 1]]).round(4)
    array([52.4288])
    """
    box, bits = problem.space, checks.whole_number("bits", bits)
    unsuited = problem.host or problem.noisy or problem.args or problem.vectorized
    if unsuited or not isinstance(box, Box) or np.isinf(box.width).any():
        raise ValueError("on_grid needs a jax.numpy function of one point alone, on a finite Box")
    if type(box) is not Box or box.kinds.integer or call_of(problem).constraints:
        raise ValueError("on_grid needs plain real variables, and no constraints")
    if bits > 16:
        raise ValueError(f"bits must be at most 16, got {bits}")
    levels = np.linspace(box.lower, box.upper, 2**bits, axis=1)
    fn = Partial(_decoded, problem.fn, levels)
    return Problem(
        fn,
        Bits(box.dim * bits),
        problem.maximize,
        objectives=problem.objectives,
        host=problem.host,
        name=f"{problem.name}-grid-{bits}",
    )
