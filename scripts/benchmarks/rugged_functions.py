"""Hybrid and composed functions in the manner of CEC 2017, in [-100, 100], with optima of 0.

A hybrid gives each of four groups of rotated variables to another classic function. A composition
blends four classic functions of all variables, each around an optimum of its own.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from scipy.stats import ortho_group

import jaxeda
from jaxeda_problems import _functions as f


def _schwefel(z):
    """Schwefel's sine function, mirrored and penalised beyond ±500."""
    z = 10 * z + 420.9687462275036
    beyond = jnp.maximum(jnp.abs(z) - 500, 0)
    z = jnp.where(beyond > 0, jnp.sign(z) * (500 - beyond % 500), z)
    penalty = jnp.sum((beyond / 100) ** 2) / len(z)
    return jnp.sum(418.9828872724338 - z * f.sin(jnp.sqrt(jnp.abs(z)))) + penalty


def _hgbat(z):
    z = z / 20 - 1
    squares, total = f.sphere(z), jnp.sum(z)
    return jnp.sqrt(jnp.abs(squares**2 - total**2)) + (squares / 2 + total) / len(z) + 0.5


# Each with a factor that gives them similar heights in a composition.
_PARTS = [
    (lambda z: f.rastrigin(0.0512 * z), 10),
    (_schwefel, 1),
    (f.ackley, 10),
    (_hgbat, 10),
    (f.schaffer, 100),
    (lambda z: f.griewank(6 * z), 10),
    (lambda z: f.rosenbrock(0.02048 * z + 1), 1),
    (f.elliptic, 1e-6),
]
_FUNCTIONS = [function for function, _ in _PARTS]


def _hybrid(kinds, shifts, turns, x):
    groups = jnp.array_split(turns[0] @ (x - shifts[0]), len(kinds))
    return sum(jax.lax.switch(kinds[i], _FUNCTIONS, z) for i, z in enumerate(groups))


def _composed(kinds, shifts, turns, x):
    offsets = x[None] - shifts
    steps = np.arange(len(kinds))

    def height(part):
        kind, z = part
        return jnp.array([factor for _, factor in _PARTS])[kind] * jax.lax.switch(
            kind, _FUNCTIONS, z
        )

    heights = jax.lax.map(height, (kinds, jnp.einsum("kij,kj->ki", turns, offsets)))
    squares = jnp.sum(offsets**2, axis=1) + 1e-200
    weights = jax.nn.softmax(-squares / (200 * len(x) * (steps + 1) ** 2) - jnp.log(squares) / 2)
    return weights @ (heights + 100 * steps)


def rugged(kind: str, number: int, dim: int = 10) -> jaxeda.Problem:
    """The "hybrid" or "composed" function whose parts, shifts and rotations `number` draws."""
    random = np.random.RandomState(number)
    kinds = random.permutation(len(_PARTS))[:4]
    shifts = random.uniform(-80, 80, (4, dim))
    left, right = (ortho_group.rvs(dim, 4, random) for _ in range(2))
    turns = left * np.linspace(1, 2, dim) @ right
    fn = Partial({"hybrid": _hybrid, "composed": _composed}[kind], kinds, shifts, turns)
    return jaxeda.Problem(
        fn, jaxeda.Box(-100, 100, dim), host=False, name=f"{kind}-{number}", optimum=0
    )
