"""`from_evosax`: a strategy of evosax as an algorithm. evosax is imported only by its user."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxeda.core import checks
from jaxeda.kernels.arrays import real, select
from jaxeda.protocol.algorithm import Algorithm
from jaxeda.protocol.decorator import algorithm
from jaxeda.protocol.population import start_points
from jaxeda.protocol.settings import size, static
from jaxeda.protocol.traits import Traits, name_of
from jaxeda.spaces.box import Box


class EvosaxState(NamedTuple):
    inner: Any
    points: Array  # (n, dim), as the strategy made them
    begun: Array  # whether it has been told any costs


@algorithm
class Evosax:
    """See `from_evosax`."""

    strategy: Any = dataclasses.field(kw_only=False, metadata={"static": True})
    population_size: int | None = size(None)
    params: Any = None
    arguments: Any = static(None)

    def __post_init__(self) -> None:
        if not isinstance(self.strategy, type) and (self.population_size or self.arguments):
            raise ValueError(
                f"this {name_of(self)} is built already. To set its population_size or other "
                "arguments, give from_evosax its class"
            )
        params = {
            name: jax.tree.map(np.asarray, value) for name, value in (self.params or {}).items()
        }
        object.__setattr__(self, "params", params or None)

    @property
    def _kind(self) -> type:
        return self.strategy if isinstance(self.strategy, type) else type(self.strategy)

    @property
    def traits(self) -> Traits:
        return Traits(spaces=(Box,), name=self._kind.__name__)

    @property
    def _keeps_population(self) -> bool:
        return hasattr(self._kind, "get_population")

    def init(self, key: Array, space: Box, x0: Array | None = None) -> EvosaxState:
        point_key, init_key, ask_key = jax.random.split(key, 3)
        with _as_evosax_expects():
            strategy, params, unravel = self._built(space.dim)
            points = start_points(point_key, space, strategy.population_size, x0)
            if self._keeps_population:
                blank = jnp.zeros(len(points))
                inner = strategy.init(init_key, jax.vmap(unravel)(points), blank, params)
            else:
                count = getattr(strategy, "num_populations", None)  # the Stein variational ones
                mean = (
                    jax.vmap(unravel)(start_points(point_key, space, count, x0))
                    if count
                    else unravel(points[0])
                )
                inner = strategy.init(init_key, mean, params)
                population, inner = strategy.ask(ask_key, _in_working_precision(inner), params)
                points = _rows(population)
        return EvosaxState(_in_working_precision(inner), points, jnp.bool_(False))

    def ask(self, state: EvosaxState) -> Array:
        return state.points

    def tell(
        self, key: Array, state: EvosaxState, costs: Array
    ) -> tuple[EvosaxState, dict[str, Array]]:
        tell_key, ask_key = jax.random.split(key)
        with _as_evosax_expects():
            strategy, params, unravel = self._built(state.points.shape[1])
            told = tell_key, jax.vmap(unravel)(state.points), _finite(costs)
            inner, _ = strategy.tell(*told, state.inner, params)
            if self._keeps_population:  # it begins with an evaluated population
                inner = select(state.begun, inner, strategy.init(*told, params))
            population, inner = strategy.ask(ask_key, inner, params)
        inner = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), inner, state.inner)
        return EvosaxState(inner, _rows(population), jnp.bool_(True)), {}

    def _built(self, dim: int) -> tuple[Any, Any, Callable[[Array], Any]]:
        """The strategy, its parameters, and the function that makes its solution of a row."""
        strategy = self.strategy
        with jax.ensure_compile_time_eval():
            if isinstance(strategy, type):
                count = self.population_size or 2 * math.ceil(2 + 1.5 * math.log(dim))
                arguments = self.arguments or {}
                strategy = strategy(population_size=count, solution=jnp.zeros(dim), **arguments)
            defaults = strategy.default_params
        if strategy.num_dims != dim:
            raise ValueError(
                f"this {name_of(self)} was built for {strategy.num_dims} variables, but the search "
                f"has {dim}. Give from_evosax its class, which is then built for each problem"
            )
        for name in self.params or ():
            checks.one_of(f"parameter of {name_of(self)}:", name, vars(defaults))
        _, unravel = ravel_pytree(_in_working_precision(strategy.solution))
        return strategy, defaults.replace(**self.params or {}), unravel


@contextlib.contextmanager
def _as_evosax_expects() -> Iterator[None]:
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


def _in_working_precision(tree: Any) -> Any:
    def array(leaf: Any) -> Array:
        return (
            real(leaf) if jnp.issubdtype(jnp.result_type(leaf), jnp.floating) else jnp.asarray(leaf)
        )

    return jax.tree.map(array, tree)


def _rows(population: Any) -> Array:
    return real(jax.vmap(lambda solution: ravel_pytree(solution)[0])(population))


def _finite(costs: Array) -> Array:
    """Many strategies average their costs. A failed point gets one a little above all others."""
    known = jnp.isfinite(costs)
    highest = jnp.max(costs, where=known, initial=-jnp.inf)
    lowest = jnp.min(costs, where=known, initial=jnp.inf)
    above = highest + jnp.where(highest > lowest, highest - lowest, jnp.abs(highest) + 1)
    return jnp.where(jnp.any(known), jnp.clip(costs, lowest, above), 0)


def from_evosax(
    strategy: Any, params: Any = None, *, population_size: int | None = None, **arguments: Any
) -> Algorithm:
    """A strategy of evosax 0.2 or later as an algorithm for reals, to run or sweep beside ours.

    It works in the problem's own units, with evosax's defaults. Its mean, or its first population,
    starts at `x0` or at random in the box, and its points are clipped before they are evaluated.

    Args:
        strategy: One that is built for the problem's number of variables, such as
            `CMA_ES(population_size=16, solution=jnp.zeros(10))`. Or its class, which is then built
            for each problem.
        params: Its `Params`, or a dict of those that are to differ from the defaults. A grid can
            vary the ones that are given.
        population_size: For a class. By default 4 + 3 ln d, rounded up to an even number.
        arguments: Further arguments for a class, such as `optimizer`.
    """
    kind = strategy if isinstance(strategy, type) else type(strategy)
    if not hasattr(kind, "default_params"):
        raise TypeError(
            f"from_evosax takes a strategy of evosax or its class, got {strategy!r:.200}"
        )
    changes = vars(params) if dataclasses.is_dataclass(params) else params
    return Evosax(
        strategy, population_size=population_size, params=changes, arguments=arguments or None
    )
