"""Calling the user's `trace` inside the compiled loop, which fills one page for each segment."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.engine.record import Spent
from jaxeda.engine.tolerance import verdict_in
from jaxeda.kernels.arrays import real, select
from jaxeda.kernels.lanes import ALWAYS, put_if, unless_idle
from jaxeda.objective.inspection.tracing import is_about_tracing
from jaxeda.protocol.batch import Batch
from jaxeda.protocol.outcome import Criteria
from jaxeda.spaces.coding import Coding

_FORM = "trace(points, values, diagnostics) must return a dict from names to arrays of numbers"


class Diagnostics(dict[str, Any]):
    """By key or by attribute, whether the algorithm gave a dict or a NamedTuple."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(self._lacks(name))
        return self[name]

    def __missing__(self, name: str) -> Any:
        raise KeyError(self._lacks(name))

    def _lacks(self, name: str) -> str:
        return f"the algorithm has no diagnostic {name!r}, only {list(self)}"


class Page(NamedTuple):
    """Room for the records of one segment. Each is of the last of `every` rounds."""

    phase: Any  # the rounds before the segment that belong to its first record
    evaluations: Any  # (records,), counted from the start of the segment
    values: dict[str, Any]  # (records, ...)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Watch:
    """The user's function, and how it gets the user's numbers and sign."""

    fn: Any = dataclasses.field(metadata={"static": True})
    every: int = dataclasses.field(metadata={"static": True})
    signs: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    coding: Coding | None

    def __call__(self, batch: Batch, costs: Array, diagnostics: Any) -> dict[str, Array]:
        """The record of one round."""
        points = batch.points if self.coding is None else self.coding.numbers(batch.points)
        values = select(batch.valid, real(self.signs).reshape(1, *costs.shape[1:]) * costs, jnp.nan)
        own = verdict_in(diagnostics).diagnostics
        named = Diagnostics(own._asdict() if hasattr(own, "_fields") else own or {})
        try:
            return _checked(self.fn(points, values, named))
        except Exception as error:
            if not is_about_tracing(error):
                raise
            raise TypeError(
                f"trace runs inside the compiled loop, so write it with jax.numpy "
                f"({str(error).splitlines()[0]}). A callback can be plain Python"
            ) from error

    def shapes(self, batch: Batch, diagnostics: Any) -> dict[str, Any]:
        """Those of one record, from those of its arguments."""
        shape = Criteria(objectives=len(self.signs)).shape(len(batch.valid))
        costs = jax.ShapeDtypeStruct(shape, jnp.result_type(float))
        return jax.eval_shape(lambda *given: self(*given), batch, costs, diagnostics)

    def noted(
        self, page: Page, seen: tuple[Batch, Array, Any], spent: Spent, active: Array, ends: Array
    ) -> Page:
        """The page after a round. One that `ends` the segment is noted even if it is not due."""
        rounds = page.phase + spent.generations
        slot = ((rounds - 1) // self.every,)

        def note(page: Page, active: Array) -> Page:
            evaluations, values = jax.tree.map(
                lambda column, value: put_if(active, column, slot, value),
                (page.evaluations, page.values),
                (spent.evaluations, self(*seen)),
            )
            return Page(page.phase, evaluations, values)

        if self.every == 1:
            return note(page, active)
        is_due = (rounds % self.every == 0) | ends
        return unless_idle(is_due if active is ALWAYS else is_due & active, note, page)


def _checked(returned: Any) -> dict[str, Array]:
    if not isinstance(returned, Mapping):
        raise TypeError(f"{_FORM}, but returned a {type(returned).__name__}")
    return {name: _array_of(name, value) for name, value in returned.items()}


def _array_of(name: Any, value: Any) -> Array:
    """NumPy's files hold no narrower floats than float32 of JAX's."""
    try:
        array = jnp.asarray(value)
        is_plain = isinstance(name, str) and isinstance(array.dtype, np.dtype)
    except (TypeError, ValueError):
        is_plain = False
    if not is_plain:
        raise TypeError(f"{_FORM}, but returned {name!r}: {value!r:.200}")
    is_narrow = jnp.issubdtype(array.dtype, jnp.floating) and array.dtype.itemsize < 4
    return array.astype(jnp.float32 if is_narrow else array.dtype)


def record_bytes(shapes: dict[str, Any]) -> int:
    """Those of one record, with its counts of evaluations and of generations."""
    return 16 + sum(math.prod(like.shape) * like.dtype.itemsize for like in shapes.values())


def blank_page(shapes: dict[str, Any], records: int, phase: Any) -> Page:
    """In NumPy or in JAX as `phase` comes, and with its axes before all others."""
    xp = jnp if isinstance(phase, Array) else np
    shape = (*phase.shape, records)
    values = {name: xp.zeros(shape + like.shape, like.dtype) for name, like in shapes.items()}
    return Page(phase, xp.zeros(shape, np.int32), values)
