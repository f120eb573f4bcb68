"""A problem from a bare function, with a space that is given as text."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from jaxeda.objective.problem import Problem
from jaxeda.spaces.bits import Bits
from jaxeda.spaces.bounds import as_space
from jaxeda.spaces.box import Box
from jaxeda.spaces.permutation import Permutation
from jaxeda.spaces.space import Space

_OPTIONS = ("maximize", "objectives", "host", "vectorized")
SPACE_FLAGS = ("bounds", "bits", "permutation", "dim")


def numbers_in(flag: str, text: str) -> list[float]:
    """The numbers in a text such as "1,2.5,0"."""
    try:
        return [float(part) for part in text.strip("[]() ").split(",")]
    except ValueError:
        raise ValueError(f"{flag} takes numbers with commas between them, got {text!r}") from None


def _box(text: str, dim: int | None, x0: Any) -> Box:
    """From "lower:upper" for all variables, or one such range for each. An end may be empty."""
    is_one_pair = ":" not in text and text.count(",") == 1
    ranges = [text.split(",")] if is_one_pair else [part.split(":") for part in text.split(",")]
    try:
        ends = [[float(end) if end.strip() else None for end in pair] for pair in ranges]
        lower, upper = zip(*ends, strict=True)
    except ValueError:
        raise ValueError(
            f"bounds takes LOWER:UPPER for all variables, or one such range for each, such as "
            f"0:1,-5:5,0: with an empty end for no bound; got {text!r}"
        ) from None
    if len(ranges) > 1:
        return Box(lower, upper, dim)
    if dim is None:
        dim = 1 if x0 is None else as_space(None, x0).dim
    return Box(lower[0], upper[0], dim)


def space_of(bounds: Any, bits: Any, permutation: Any, dim: Any, *, x0: Any) -> Space:
    """The space that these flags describe."""
    flags = {"bounds": bounds, "bits": bits, "permutation": permutation}
    if len(given := [name for name, value in flags.items() if value is not None]) > 1:
        raise ValueError(f"give {given[0]} or {given[1]}, not both")
    if permutation is not None:
        return Permutation(permutation)
    if bits is not None:
        return Bits(bits)
    return as_space(None, x0) if bounds is None else _box(str(bounds), dim, x0)


def is_bare(found: Any, arguments: Mapping[str, Any], x0: Any) -> bool:
    """Whether `found` is the objective itself, and not a function that returns a `Problem`."""
    if not callable(found):
        return False
    try:
        signature = inspect.signature(found)
    except ValueError:  # such as a NumPy function written in C
        return True
    try:
        signature.bind(**arguments)
    except TypeError:
        has_space = x0 is not None or bool({"bounds", "bits", "permutation"} & set(arguments))
        return has_space and bool(signature.parameters)
    return False


def bare_problem(fn: Callable[..., Any], arguments: Mapping[str, Any], x0: Any) -> Problem:
    """The problem of `fn`. Arguments that describe neither it nor its space are passed to `fn`."""
    rest = dict(arguments)
    options = {name: rest.pop(name) for name in _OPTIONS if name in rest}
    space = space_of(*(rest.pop(name, None) for name in SPACE_FLAGS), x0=x0)
    name = getattr(fn, "__name__", "")
    return Problem(functools.partial(fn, **rest) if rest else fn, space, name=name, **options)
