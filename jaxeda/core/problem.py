"""An objective together with its search space."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import ArrayLike

from jaxeda.core import checks
from jaxeda.core.arrays import real
from jaxeda.core.compat import enable_x64
from jaxeda.core.packing import pack
from jaxeda.core.protocol import Batch, batch_of
from jaxeda.core.spaces import Bits, Box, Space, checked_points

_UNTRACEABLE = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)
_EVALUATE_AT_ONCE = 4096


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """What to optimise, and where.

    Args:
        fn: Maps one point to one number, in `jax.numpy`. Bits arrive as int32 zeros and ones.
            The arrays inside a `jax.tree_util.Partial` can change without a new compilation.
        space: A `Box` or `Bits`.
        maximize: Whether larger values are better.
        host: If True, `fn` is any Python callable. It gets a NumPy array.
        noisy: If True, `fn` is called as `fn(x, key)`, with a fresh JAX key for every point.
        name: The label in results and reports.
        optimum: The best value, if known. Reports use it; algorithms never see it.
        solution: A best point, if known. Algorithms never see it.
        packed: A faster `fn` for bits, from (n, words) packed strings to (n,) values.
        repair: Maps (n, dim) NumPy points to the solutions that `fn` really scores.

    >>> problem = Problem(lambda x: jnp.sum(x**2), Box(-5, 5, dim=2))
    >>> problem.evaluate([[1, 2], [0, 0]])
    array([5., 0.])
    """

    fn: Callable[..., Any]
    space: Space
    maximize: bool = False
    _: dataclasses.KW_ONLY
    host: bool = False
    noisy: bool = False
    name: str = ""
    optimum: float | None = None
    solution: np.ndarray | None = dataclasses.field(default=None, repr=False)
    packed: Callable[[Array], Array] | None = dataclasses.field(default=None, repr=False)
    repair: Callable[[np.ndarray], np.ndarray] | None = dataclasses.field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not callable(self.fn):
            raise TypeError(f"fn must be a function of one point, got {self.fn!r}")
        if not isinstance(self.space, Box | Bits):
            raise TypeError(f"space must be a jaxeda.Box or jaxeda.Bits, got {self.space!r}")
        for switch in ("maximize", "host", "noisy"):
            object.__setattr__(self, switch, checks.boolean(switch, getattr(self, switch)))
        if self.host and self.noisy:
            raise ValueError("a host objective draws its own noise: leave out noisy=True")
        if self.optimum is not None:
            object.__setattr__(self, "optimum", checks.number("optimum", self.optimum))
        name = self.name or getattr(self.fn, "__name__", "objective")
        object.__setattr__(self, "name", "objective" if name == "<lambda>" else str(name))

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, {self.space}, maximize={self.maximize})"

    def evaluate(self, points: ArrayLike, seed: int = 0) -> np.ndarray:
        """The (n,) float64 values of (n, dim) points. `seed` fixes a noisy objective's draws."""
        rows = checked_points("points", points, self.space)
        if self.host:
            return host_values(self.fn, rows)
        values = np.empty(len(rows))
        with enable_x64(True):
            for start in range(0, len(rows), _EVALUATE_AT_ONCE):
                part = slice(start, start + _EVALUATE_AT_ONCE)
                key = jax.random.fold_in(jax.random.key(seed), start)
                values[part] = _evaluate(objective_of(self), self.space, rows[part], key)
        return values


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Objective:
    """The part of a problem that compiled code needs, as a pytree."""

    fn: Partial
    packed: bool = dataclasses.field(metadata={"static": True})
    noisy: bool = dataclasses.field(metadata={"static": True})

    def values(self, key: Array, batch: Batch) -> Array:
        """The (n,) values of a batch, in the user's sign."""
        if self.packed:
            return real(self.fn(batch.genes))
        keys = (jax.random.split(key, len(batch.genes)),) if self.noisy else ()
        return jax.vmap(self.value)(batch.points, *keys)

    def value(self, point: Array, *key: Array) -> Array:
        """The value of one point."""
        try:
            value = self.fn(point, *key)
        except _UNTRACEABLE as error:
            raise TypeError(
                "JAX cannot trace the objective. Write it with jax.numpy, or pass host=True to "
                f"call it as plain Python. JAX said: {str(error).splitlines()[0]}"
            ) from error
        if not isinstance(value, Array | np.ndarray | np.number | int | float):
            raise TypeError(f"the objective must return one number, but returned {value!r}")
        if jnp.size(value) != 1 or jnp.iscomplexobj(value):
            raise ValueError(
                "the objective must return one real number (a scalar) for one point, but returned "
                f"{jnp.result_type(value)} of shape {jnp.shape(value)}"
            )
        return real(value).reshape(())


class _ByIdentity:
    """Lets any callable key the compilation cache, whatever it does about `==` and `hash`."""

    def __init__(self, fn: Callable[..., Any]) -> None:
        self.fn = fn
        self.identity = id(getattr(fn, "__func__", fn)), id(getattr(fn, "__self__", None))

    def __call__(self, *args: Any) -> Any:
        return self.fn(*args)

    def __hash__(self) -> int:
        return hash(self.identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and self.identity == other.identity


def objective_of(problem: Problem) -> Objective:
    """The problem's fastest traceable form."""
    fn = problem.packed or problem.fn
    holds_arrays = isinstance(fn, Partial) and all(
        isinstance(leaf, Array | np.ndarray | np.generic | float) for leaf in jax.tree.leaves(fn)
    )
    traced: Any = fn if holds_arrays else Partial(_ByIdentity(fn))
    return Objective(traced, problem.packed is not None, problem.noisy)


@jax.jit
def _evaluate(objective: Objective, space: Space, points: Array, key: Array) -> Array:
    genes = pack(points) if isinstance(space, Bits) else points
    return objective.values(key, batch_of(space, genes))


def host_values(fn: Callable[..., Any], points: np.ndarray) -> np.ndarray:
    """Call a Python objective once for each row, on a copy that it may change."""
    values = np.empty(len(points))
    for row, point in enumerate(points):
        value = np.asarray(fn(point.copy()))
        try:
            values[row] = float(value.item())
        except (TypeError, ValueError):
            raise ValueError(
                f"the objective must return one real number for one point, but returned {value!r}"
            ) from None
    return values
