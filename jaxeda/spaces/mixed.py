"""A space of named reals, integers and choices."""

import dataclasses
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
from jaxeda.core.plain_data import to_plain
from jaxeda.kernels.arrays import has_tracers, real
from jaxeda.spaces.forms import AsDict, own_copy
from jaxeda.spaces.kinds import Kinds
from jaxeda.spaces.structured import Structured

_LARGEST_WHOLE = 2**53  # beyond it, float64 skips integers


@dataclasses.dataclass(frozen=True)
class Real:
    """A real variable of a `Mixed` space. With `log`, each power of ten gets the same attention."""

    lower: float
    upper: float
    log: bool = False


@dataclasses.dataclass(frozen=True)
class Integer:
    """An integer variable of a `Mixed` space. Both bounds are included."""

    lower: int
    upper: int


@dataclasses.dataclass(frozen=True)
class Choice:
    """A variable of a `Mixed` space that takes one of some values of any type, in no order."""

    values: Sequence[Any]


Variable = Real | Integer | Choice


def _checked_range(variable: Real | Integer) -> Real | Integer:
    lower = checks.number("lower", variable.lower)
    upper = checks.number("upper", variable.upper)
    if lower > upper:
        raise ValueError("lower must be below upper")
    if isinstance(variable, Real):
        if checks.boolean("log", variable.log) and lower <= 0:
            raise ValueError("a log scale cannot reach 0, so lower must be above 0")
        return Real(lower, upper, bool(variable.log))
    if math.ceil(lower) > upper:
        raise ValueError("its range holds no integer")
    if max(-variable.lower, variable.upper) > _LARGEST_WHOLE:
        raise ValueError("its bounds must lie within ±2**53")
    return Integer(math.ceil(lower), math.floor(upper))


def _checked_choice(choice: Choice) -> Choice:
    given: Any = choice.values
    if isinstance(given, str | bytes | set | frozenset | Mapping) or not np.iterable(given):
        raise ValueError("Choice takes a list of values")
    values = given.tolist() if isinstance(given, np.ndarray | Array) and given.ndim == 1 else given
    if not (listed := tuple(map(own_copy, values))):
        raise ValueError("it has no value to choose")
    return Choice(listed)


def _checked(name: Any, variable: Any) -> Variable:
    if not isinstance(name, str):
        raise TypeError(f"the name of a variable must be text, got {name!r}")
    if not isinstance(variable, Variable):
        raise TypeError(
            f"variable {name!r} must be a jaxeda.Real, Integer or Choice, got {variable!r:.200}"
        )
    try:
        return (
            _checked_choice(variable) if isinstance(variable, Choice) else _checked_range(variable)
        )
    except ValueError as error:
        raise ValueError(f"variable {name!r} is {variable!r:.200}: {error}") from None


def _range_of(variable: Variable) -> tuple[float, float]:
    if isinstance(variable, Choice):
        return 0, len(variable.values) - 1
    return variable.lower, variable.upper


def _number_for(name: str, variable: Variable, value: Any) -> float:
    if not isinstance(variable, Choice):
        return checks.number(f"variable {name!r}", value)
    # True equals 1, and 1 equals 1.0, so a value of the same type comes first.
    for same_type in (True, False):
        for place, known in enumerate(variable.values):
            if (type(known) is type(value)) >= same_type and _are_equal(known, value):
                return place
    raise ValueError(f"variable {name!r} is {value!r:.200}, not one of {variable.values!r:.200}")


def _are_equal(first: Any, second: Any) -> bool:
    if isinstance(first, np.ndarray | Array) or isinstance(second, np.ndarray | Array):
        return np.array_equal(first, second)
    return first is second or bool(first == second)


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
        self.variables = {name: _checked(name, variable) for name, variable in given.items()}
        listed = list(enumerate(self.variables.values()))
        lower, upper = zip(*map(_range_of, self.variables.values()), strict=True)
        super().__init__(lower, upper)
        self.kinds = Kinds(
            integer=tuple(i for i, v in listed if not isinstance(v, Real)),
            choices=tuple((i, len(v.values)) for i, v in listed if isinstance(v, Choice)),
            log=tuple(i for i, v in listed if isinstance(v, Real) and v.log),
        )

    def __repr__(self) -> str:
        return f"Mixed({self.variables!r})"

    def name_of(self, place: int) -> str:
        return f"variable {list(self.variables)[place]!r}"

    def checked_scale(self, scale: Any) -> np.ndarray:
        raise ValueError("a Mixed space takes no scale: its ranges say how far to search")

    def describe(self) -> dict[str, Any]:
        listed = [{"name": name, **_describe_variable(v)} for name, v in self.variables.items()]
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
            return [_number_for(key, v, point[key]) for key, v in self.variables.items()]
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
                return _number_for(key, variable, given[key])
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


def _describe_variable(variable: Variable) -> dict[str, Any]:
    if isinstance(variable, Choice):
        return {"kind": "Choice", "values": [to_plain(value) for value in variable.values]}
    return {"kind": type(variable).__name__, **vars(variable)}
