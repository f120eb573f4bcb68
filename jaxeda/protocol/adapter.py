"""What lets a user's algorithm be written plainly, and still keep the guarantees."""

import contextlib
import dataclasses
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.protocol.algorithm import is_native, space_for
from jaxeda.protocol.batch import Batch, batch_of, cleaned
from jaxeda.protocol.settings import (
    at_round,
    is_algorithm,
    next_round,
    settings_of,
    spans_of,
    with_inner,
)
from jaxeda.protocol.states import ProtocolError, carried, first_change, in_types_of, opened
from jaxeda.protocol.traits import Traits, name_of, traits_of
from jaxeda.spaces.space import Space

_FIXED = (
    "Shapes and types must stay as init made them; the valid of a jaxeda.Batch can vary the "
    "number of points that count"
)


class Scheduled(NamedTuple):
    """The state of an algorithm with a schedule among its rates."""

    round: Array
    inner: Any


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Adapted:
    """Clips and encodes the points of `algorithm`, cleans its costs, and checks what it returns.

    Attributes:
        space: As a state would hold it.
        code: Stands for all that the algorithm's code reads, so that a change is traced anew.
    """

    algorithm: Any
    space: Any
    code: Hashable = dataclasses.field(default=None, metadata={"static": True})

    @property
    def traits(self) -> Traits:
        return traits_of(self.algorithm)

    def init(self, key: Array, space: Space, x0: Array | None = None, **extras: Any) -> Any:
        space = space_for(self.algorithm, space)
        number = jnp.int32(0) if _has_schedule(self.algorithm) else None

        def start(rows: Array | None) -> Any:
            state = carried(
                self._call("init", number, key, space, rows, **extras), self._name("init")
            )
            return state if number is None else Scheduled(number, state)

        if x0 is None or len(x0 := jnp.atleast_2d(x0)) == 1 or self.traits.x0_rows:
            return start(x0)
        room = len(jax.eval_shape(lambda: self.ask(start(x0[:1]))).valid)
        return start(x0[:room])

    def asked(self, state: Any) -> Batch:
        """The batch as the algorithm gives it, wherever its points lie."""
        asked = self._call("ask", *self._parts(state))
        batch = asked if isinstance(asked, Batch) else Batch(asked, jnp.ones(0, bool))
        self._require_points("ask", batch.points)
        if batch is not asked:
            return Batch(asked)
        if (
            jnp.shape(batch.valid) != (len(batch.genes),)
            or jnp.result_type(batch.valid).kind != "b"
        ):
            raise ProtocolError(
                f"{self._name('ask')} must give a Batch whose valid is True or False for each of "
                f"its {len(batch.genes)} points, but gave {_shown(batch.valid)}"
            )
        return batch

    def ask(self, state: Any) -> Batch:
        batch = self.asked(state)
        if batch.bits and batch.bits == self.space.bits:
            return batch
        points = batch.points if batch.bits else batch.genes
        return batch_of(self.space, self._genes(points), jnp.asarray(batch.valid))

    def tell(self, key: Array, state: Any, costs: Array, **extras: Any) -> tuple[Any, Any]:
        number, own = self._parts(state)
        valid = self.asked(state).valid
        if len(valid) != len(costs):
            raise ProtocolError(
                f"{self._name('ask')} gave {len(costs)} points and then {len(valid)}. {_FIXED}"
            )
        costs = cleaned(costs, valid, self.traits.several_objectives)
        told = self._call("tell", number, key, own, costs, **extras)
        if not isinstance(told, tuple) or hasattr(told, "_fields") or len(told) != 2:
            raise ProtocolError(
                f"{self._name('tell')} must return the next state and its diagnostics, which may "
                f"be {{}}, but returned {_shown(told)}"
            )
        after = self._successor("tell", state, told[0])
        after = after if number is None else Scheduled(next_round(number), after)
        return after, self._diagnostics(told[1])

    def has_converged(self, state: Any) -> Array:
        return jnp.asarray(self._call("has_converged", *self._parts(state)), bool).reshape(())

    def emigrants(self, state: Any, count: int) -> tuple[Array, Array]:
        points, costs = self._call("emigrants", *self._parts(state), count)
        self._require_points("emigrants", points)
        points = batch_of(self.space, self._genes(points)).points
        return points, cleaned(costs, jnp.ones(len(points), bool))

    def immigrate(self, key: Array, state: Any, points: Array, costs: Array) -> Any:
        number, own = self._parts(state)
        after = self._successor(
            "immigrate", state, self._call("immigrate", number, key, own, points, costs)
        )
        return after if number is None else Scheduled(number, after)

    def _name(self, method: str) -> str:
        return f"{name_of(self.algorithm)}.{method}"

    def _parts(self, state: Any) -> tuple[Array | None, Any]:
        """The number of the round, if any rate needs it, and the algorithm's own state."""
        if isinstance(state, Scheduled):
            return state.round, opened(state.inner)
        return None, opened(state)

    def _call(self, method: str, number: Array | None, *arguments: Any, **extras: Any) -> Any:
        algorithm = self.algorithm if number is None else _on_schedule(self.algorithm, number)
        try:
            with jax.default_matmul_precision("highest"):  # or a GPU would round to TF32
                return getattr(algorithm, method)(*arguments, **extras)
        except ProtocolError:
            raise
        except Exception as error:
            if not _needed_a_value(error):
                error.add_note(f"Raised while {self._name(method)} was being compiled.")
                raise
            raise ProtocolError(
                f"{self._name(method)} cannot be compiled, because it needs the value of a traced "
                f"array ({str(error).splitlines()[0]}). The state, the costs and the rates are "
                "traced. Use jax.numpy, choose by jnp.where, vary the number of points by the "
                "valid of a jaxeda.Batch, and declare a float that fixes a shape as "
                "jaxeda.parts.static(0.2)"
            ) from error

    def _require_points(self, method: str, points: Any) -> None:
        shape: Any = getattr(points, "shape", ())
        if len(shape) != 2 or shape[0] == 0 or shape[1] != self.space.dim:
            raise ProtocolError(
                f"{self._name(method)} must give an array of shape (n, {self.space.dim}) as its "
                f"points, but gave {_shown(points)}"
            )

    def _genes(self, points: Array) -> Array:
        """NaN is near no point of the space, and takes the place of 0."""
        points = jnp.asarray(points)
        return self.space.encode(jnp.where(points == points, points, jnp.zeros_like(points)))

    def _successor(self, method: str, state: Any, returned: Any) -> Any:
        """What a method has returned as the next state, which must have the form of `state`."""
        number, own = self._parts(state)
        after = carried(in_types_of(own, returned), self._name(method))
        if not (change := first_change(carried(own, ""), after)):
            return after
        message = f"{self._name(method)} changes {change}"
        with contextlib.suppress(Exception):  # ask may not understand that state at all
            changed = after if number is None else Scheduled(number, after)
            old, new = (len(self.asked(each).valid) for each in (state, changed))
            message += f", so that {self._name('ask')} gives {old} points and then {new}" * (
                old != new
            )
        raise ProtocolError(f"{message}. {_FIXED}")

    def _diagnostics(self, returned: Any) -> Any:
        who = self._name("tell")
        names = getattr(returned, "_fields", returned if isinstance(returned, dict) else ())
        if not names and jax.tree.leaves(returned):
            raise ProtocolError(
                f"{who} must return its diagnostics as a dict or a NamedTuple, after the state, "
                f"but returned {_shown(returned)}"
            )
        for name in set(names) & {"violation", *["recommended"] * (not self.traits.recommends)}:
            raise ProtocolError(f"{who} has a diagnostic {name!r}, which a Result needs. Rename it")
        return carried(returned, who, "diagnostics")


def adapted(algorithm: Any, space: Space) -> Any:
    """The algorithm, ready for the engine."""
    return algorithm if is_native(type(algorithm)) else Adapted(algorithm, space)


def _shown(value: Any) -> str:
    if hasattr(value, "shape"):
        return f"{value.dtype}{list(value.shape)}"
    return f"a {type(value).__name__}"


def _needed_a_value(error: Exception) -> bool:
    by_jax = isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError)
    return by_jax or (isinstance(error, TypeError | IndexError) and "Tracer" in str(error))


def _has_schedule(algorithm: Any) -> bool:
    """Ours read their own schedules."""
    own = (each for each in with_inner(algorithm) if not is_native(type(each)))
    return any(callable(getattr(each, name)) for each in own for name in spans_of(each))


def _on_schedule(algorithm: Any, number: Array) -> Any:
    if is_native(type(algorithm)) or not dataclasses.is_dataclass(algorithm):
        return algorithm
    current = at_round(algorithm, number)
    for name, value in settings_of(algorithm).items():
        if is_algorithm(value):
            object.__setattr__(current, name, _on_schedule(value, number))
    return current
