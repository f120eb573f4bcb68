"""A space of named reals, integers and choices."""

import functools
import itertools
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.core import checks
from jaxeda.kernels.arrays import has_tracers, real
from jaxeda.spaces.forms import AsDict
from jaxeda.spaces.kinds import Kinds
from jaxeda.spaces.structured import Structured
from jaxeda.spaces.variables import (
    Choice,
    Integer,
    Real,
    Variable,
    checked_variable,
    describe_variable,
    grid_of,
    number_for,
    range_of,
)


def _table_of(choice: Choice) -> np.ndarray | None:
    """The values as an array, if they are all floats or all small integers."""
    if all(isinstance(value, float) for value in choice.values):
        return np.array(choice.values)
    whole = all(isinstance(v, numbers.Integral) and not isinstance(v, bool) for v in choice.values)
    return np.array(choice.values) if whole and max(map(abs, choice.values)) < 2**31 else None


class Mixed(Structured):
    """Named variables. The objective gets a dict, and `result.x` is one.

    Names that are no Python names can be given in a dict.

    >>> space = Mixed(rate=Real(1e-6, 1, log=True), depth=Integer(1, 30), kind=Choice(["a", "b"]))
    >>> space.point([0.01, 3, 1])
    {'rate': 0.01, 'depth': 3, 'kind': 'b'}
    """

    def __init__(
        self, variables: Mapping[str, Variable] | None = None, /, **named: Variable
    ) -> None:
        if not isinstance(variables, Mapping | None):
            raise TypeError("Mixed takes its variables by name, as in Mixed(depth=Integer(1, 30))")
        if twice := set(variables or ()) & set(named):
            raise ValueError(f"variable {min(twice)!r} is given twice")
        given = {**(variables or {}), **named}
        if not given:
            raise ValueError("Mixed needs at least one variable")
        self.variables = {
            name: checked_variable(name, variable) for name, variable in given.items()
        }
        listed = list(enumerate(self.variables.values()))
        lower, upper = zip(*map(range_of, self.variables.values()), strict=True)
        super().__init__(lower, upper)
        self.kinds = Kinds(
            integer=tuple(i for i, v in listed if not isinstance(v, Real)),
            choices=tuple((i, len(v.values)) for i, v in listed if isinstance(v, Choice)),
            log=tuple(i for i, v in listed if isinstance(v, Real) and v.log),
            grids=tuple(filter(None, itertools.starmap(grid_of, listed))),
        )

    def __repr__(self) -> str:
        return f"Mixed({self.variables!r})"

    def name_of(self, place: int) -> str:
        return f"variable {list(self.variables)[place]!r}"

    def checked_scale(self, scale: Any) -> np.ndarray:
        raise ValueError("a Mixed space takes no scale: its ranges say how far to search")

    def describe(self) -> dict[str, Any]:
        listed = [{"name": name, **describe_variable(v)} for name, v in self.variables.items()]
        return {"kind": "Mixed", "dim": self.dim, "variables": listed}

    @property
    def form(self) -> AsDict:
        types = {Real: float, Integer: int}
        return AsDict(
            {
                name: tuple(v.values) if isinstance(v, Choice) else types[type(v)]
                for name, v in self.variables.items()
            }
        )

    def rows_of(self, name: str, given: Any) -> Any:
        points = [given] if isinstance(given, Mapping) else given
        if not (isinstance(points, list | tuple) and all(isinstance(p, Mapping) for p in points)):
            return given
        return [self._row_of(name, point) for point in points]

    def _row_of(self, name: str, point: Mapping[str, Any]) -> list[float]:
        for key in point:
            checks.one_of(f"variable in {name}:", key, self.variables)
        if missing := [key for key in self.variables if key not in point]:
            raise ValueError(f"{name} lacks the variable {missing[0]!r}")
        try:
            return [number_for(key, v, point[key]) for key, v in self.variables.items()]
        except ValueError as error:
            raise ValueError(f"in {name}, {error}") from None

    @property
    def _traced_apart(self) -> dict[str, Sequence[Any]]:
        """The choices whose values no array holds."""
        choices = {name: v for name, v in self.variables.items() if isinstance(v, Choice)}
        return {name: v.values for name, v in choices.items() if _table_of(v) is None}

    @property
    def branches(self) -> int:  # type: ignore[override]
        return math.prod(map(len, self._traced_apart.values()))

    def traced_point(self, row: Array) -> dict[str, Array]:
        """A choice that no array holds is its place in its list."""
        numbers = {}
        for place, (name, variable) in enumerate(self.variables.items()):
            number = row[..., place] if isinstance(variable, Real) else row[..., place].astype(int)
            table = _table_of(variable) if isinstance(variable, Choice) else None
            numbers[name] = number if table is None else jnp.asarray(table)[number]
        return numbers

    def traced_rows(self, name: str, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        if set(given) != set(self.variables):
            raise ValueError(f"{name} must have the variables {list(self.variables)}")

        def number(key: str, variable: Variable) -> Any:
            if not has_tracers(given[key]):
                return number_for(key, variable, given[key])
            table = _table_of(variable) if isinstance(variable, Choice) else None
            return given[key] if table is None else jnp.abs(real(table) - real(given[key])).argmin()

        return jnp.stack([real(number(*item)) for item in self.variables.items()])

    def traced(self, fn: Callable[[Any], Array], row: Array, as_batch: bool) -> Array:
        apart, numbers = self._traced_apart, self.traced_point(row[None] if as_batch else row)
        branch = jnp.int32(0)
        for place, name in enumerate(self.variables):
            if name in apart:
                branch = branch * len(apart[name]) + row[place].astype(jnp.int32)

        def with_values(values: tuple[Any, ...]) -> Array:
            shown = [AsDict.column((value,)) for value in values] if as_batch else values
            return fn(numbers | dict(zip(apart, shown, strict=True)))

        cases = [functools.partial(with_values, v) for v in itertools.product(*apart.values())]
        return lax.switch(branch, cases) if apart else cases[0]()


def is_named(given: Any) -> bool:
    """Whether this is a dict of variables."""
    return isinstance(given, dict) and any(isinstance(v, Variable) for v in given.values())
