"""Recording a function as a JAX program, which is known by what it computes.

Two records are equal if their operations are, so a function that is defined again, or that only
reads other real numbers from its arrays, needs no new compilation.
"""

import contextlib
import copy
import itertools
import random
import re
import sys
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal
from jax.tree_util import Partial

from jaxeda.core.compat import enable_x64, without_constants
from jaxeda.objective.inspection.captures import array_digest, digest, is_library

_ABOUT_TRACERS = re.compile("tracer|traced|JAX arrays", re.IGNORECASE)
_MOST_OPERATIONS = 5000
_OCCASION = jax.make_user_context(0)  # its value is part of the key of all that JAX remembers
_occasions = itertools.count(1)
DRAWS = "it draws random numbers, which a compiled program would draw only once"


class UncompilableError(TypeError):
    """The function must run as plain Python. The message says why."""


def is_about_tracing(error: BaseException) -> bool:
    """Whether an error came about only because the point was a tracer."""
    known = isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError)
    possible = isinstance(error, TypeError | ValueError | AttributeError)
    return known or (possible and bool(_ABOUT_TRACERS.search(str(error))))


def _makes_unseeded_generator(frame: FrameType) -> bool:
    """Whether this call seeds a generator from the system, which leaves no state to compare."""
    if frame.f_code is random.Random.__init__.__code__:
        return frame.f_locals["x"] is None
    # NumPy's `RandomState` asks the system even if it is given a seed.
    callers_names = frame.f_back.f_code.co_names if frame.f_back else ()
    asks_system = frame.f_code is random.SystemRandom.getrandbits.__code__
    return asks_system and "RandomState" not in callers_names


@contextlib.contextmanager
def watched(may_refuse: bool) -> Iterator[None]:
    """Follow the user's code while it is traced.

    If it catches an error about tracing, the record would hold the `except` branch for every
    point. So that error is raised at the end of the block.

    Args:
        may_refuse: Whether code that is too long, or draws numbers, is an `UncompilableError`.
    """
    caught: list[BaseException] = []
    operations = itertools.count(1)

    def refuse(cause: str) -> None:
        caught.append(UncompilableError(cause))
        raise caught[-1]

    def on_call(frame: FrameType, *_: Any) -> Any:
        if not is_library(frame.f_code.co_filename):
            frame.f_trace_lines = False
            return in_users_code
        if not may_refuse or frame.f_back is None or frame.f_back.f_trace is not in_users_code:
            return None
        if _makes_unseeded_generator(frame):
            refuse(DRAWS)
        if "jax" in frame.f_code.co_filename and next(operations) > _MOST_OPERATIONS:
            refuse(
                f"its loops make over {_MOST_OPERATIONS} operations, which would take minutes to "
                "compile; host=False does that anyway"
            )
        return None

    def in_users_code(frame: FrameType, event: str, details: Any) -> Any:
        if event == "exception" and is_about_tracing(details[1]):
            caught.append(details[1])
        return in_users_code

    debugger = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield
    except Exception:
        if not caught:
            raise
    finally:
        sys.settrace(debugger)
    if caught:
        raise caught[0]


class _Signature:
    """All that decides what a jaxpr computes: a text, and the objects that no text describes."""

    def __init__(self) -> None:
        self.words: list[str] = []
        self.objects: list[Any] = []

    def add_jaxpr(self, jaxpr: Any) -> None:
        numbers: dict[Any, int] = {}

        def name(variable: Any) -> str:
            if isinstance(variable, Literal):
                return f"{array_digest(np.asarray(variable.val))}{variable.aval}"
            return f"{numbers.setdefault(variable, len(numbers))}{variable.aval}"

        self.words += ["{", *map(name, [*jaxpr.constvars, *jaxpr.invars])]
        for equation in jaxpr.eqns:
            operation = equation.primitive.name
            self.words += [operation, *map(name, [*equation.invars, *equation.outvars])]
            for key, value in sorted(equation.params.items()):
                is_derivative = operation.startswith(("custom_jvp", "custom_vjp"))
                if not is_derivative or isinstance(value, Jaxpr | ClosedJaxpr):
                    self.words.append(key)
                    self.add(value)
        self.words += [*map(name, jaxpr.outvars), "}"]

    def add(self, value: Any) -> None:
        if isinstance(value, ClosedJaxpr):
            self.add_jaxpr(value.jaxpr)
            self.add(value.consts)
        elif isinstance(value, Jaxpr):
            self.add_jaxpr(value)
        elif isinstance(value, tuple | list):
            self.words.append(f"({len(value)}")
            for item in value:
                self.add(item)
        elif hasattr(value, "dtype") and hasattr(value, "__array__") and not callable(value):
            self.words.append(array_digest(value))
        elif callable(value) or " at 0x" in repr(value):
            self.objects.append(value)
        else:
            self.words.append(repr(value))


class Record:
    """A traced function. It is called with its `inputs`, then with the function's arguments.

    Constant arrays of whole numbers are built in, since the compiler can do much with indices.
    """

    def __init__(self, closed: ClosedJaxpr, x64: bool) -> None:
        self.jaxpr, self.x64 = without_constants(closed), x64
        self.inputs: list[Any] = []
        self.built_in: dict[int, np.ndarray] = {}
        for place, (constant, variable) in enumerate(
            zip(closed.consts, closed.jaxpr.constvars, strict=True)
        ):
            if getattr(variable.aval.dtype, "kind", "") in ("i", "u", "b"):
                self.built_in[place] = np.array(constant, variable.aval.dtype)
            else:
                self.inputs.append(constant if isinstance(constant, Array) else np.array(constant))
        self._sign()

    def rewritten(self, jaxpr: Jaxpr, built_in: dict[int, np.ndarray]) -> "Record":
        """A record of another form of its program, with these inputs built in."""
        record = copy.copy(self)
        record.jaxpr, record.built_in, record.inputs = jaxpr, built_in, []
        record._sign()
        return record

    def _sign(self) -> None:
        signature = _Signature()
        signature.add([self.jaxpr, self.x64, list(self.built_in.items())])
        self._text, self._objects = digest(" ".join(signature.words).encode()), signature.objects

    def __call__(self, *arguments: Any) -> Array:
        given = iter(arguments)
        values = [
            self.built_in[place] if place in self.built_in else _as(next(given), variable.aval)
            for place, variable in enumerate(self.jaxpr.invars)
        ]
        with enable_x64(self.x64):
            return jax.extend.core.jaxpr_as_fun(ClosedJaxpr(self.jaxpr, []))(*values)[0]

    def __hash__(self) -> int:
        return hash(self._text)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Record) or self._text != other._text:
            return False
        return all(a is b or a == b for a, b in zip(self._objects, other._objects, strict=True))

    def is_same_as(self, other: "Record") -> bool:
        """Whether it has the same operations and the same inputs."""
        digests = ([array_digest(array) for array in each.inputs] for each in (self, other))
        return self._text == other._text and next(digests) == next(digests)

    @property
    def size(self) -> int:
        """How many numbers it returns."""
        return self.jaxpr.outvars[0].aval.size  # type: ignore[attr-defined]

    @property
    def calls_back(self) -> bool:
        """Whether running it calls Python, as `jax.debug.print` and `jax.pure_callback` do."""
        return bool(self.jaxpr.effects) or any("Callback" in repr(o) for o in self._objects)


def _as(value: Any, aval: Any) -> Any:
    return value if value.dtype == aval.dtype else jnp.asarray(value).astype(aval.dtype)


def holds_arrays(fn: Any) -> bool:
    """Whether `fn` is a `Partial` whose arguments can all be inputs of a compiled program."""
    kinds = Array | np.ndarray | np.generic | float
    return isinstance(fn, Partial) and all(isinstance(leaf, kinds) for leaf in jax.tree.leaves(fn))


def record(
    fn: Callable[..., Array], arguments: list[Any], x64: bool, inner_anew: bool = True
) -> tuple[Record, ClosedJaxpr]:
    """Trace `fn` anew and, with `inner_anew`, the jitted functions and loops that it calls too."""
    with (
        enable_x64(x64),
        _OCCASION(next(_occasions) if inner_anew else 0),
    ):
        closed = jax.make_jaxpr(lambda *given: fn(*given))(*arguments)
    return Record(closed, x64), closed
