"""Compiling a function only if the compiled one computes what plain Python does."""

import collections
import dataclasses
import threading
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxeda.core.compat import enable_x64
from jaxeda.kernels.matrices import has_narrow_products
from jaxeda.objective.calls import Call
from jaxeda.objective.compiled import jitted_for, traced_value
from jaxeda.objective.inspection import whole_numbers
from jaxeda.objective.inspection.captures import Captures, captures_of, changed
from jaxeda.objective.inspection.causes import cause_of
from jaxeda.objective.inspection.indexing import require_valid_indices
from jaxeda.objective.inspection.leaks import Snapshot
from jaxeda.objective.inspection.tracing import (
    DRAWS,
    Record,
    UncompilableError,
    holds_arrays,
    is_about_tracing,
    record,
    watched,
)
from jaxeda.spaces.space import Space

_FLOAT32_TOLERANCE = 1e-4
_NARROW_TOLERANCE = 1e-2  # ten roundings of TF32
_DIFFERS = "compiled it gives"
_MOST_BRANCHES = 32  # a batch of points computes them all
_REMEMBERED = 16


@dataclasses.dataclass(frozen=True)
class _Verdict:
    """A record that passed, with what the function could reach, apart from its own counters."""

    record: Record
    digests: dict[str, str]
    volatile: set[str]
    wide_bits: bool

    def holds_for(self, now: Captures) -> bool:
        return now.complete and changed(self.digests, now.digests) <= self.volatile


_verdicts: collections.OrderedDict[Any, _Verdict] = collections.OrderedDict()
_lock = threading.Lock()


def _values(fn: Partial, points: Array, *key: Array) -> Array:
    return jax.vmap(lambda point: fn(point, *key))(points)


class Examination:
    """The questions about one function, in the precision that is in force.

    Args:
        x0: The rows of any start, around which it is tried.
        noisy: Whether it takes a key after its point.
        compare: Whether a few calls in plain Python must give the compiled values.
    """

    def __init__(
        self, call: Call, space: Space, x0: np.ndarray | None, noisy: bool, compare: bool
    ) -> None:
        self.call, self.space, self.compare = call, space, compare
        self.x64 = jnp.result_type(float) == jnp.float64
        self.x0 = x0
        near, anywhere = space.probes(2, True, x0), space.probes(1, x0=x0)
        self.points = np.vstack([near, anywhere])
        self.wide_bits = False
        self.keys = [jax.random.key(0)] if noisy else []
        # The arrays in a `Partial` are arguments of the record, so they may change freely.
        self.arrays: list[Any] = []
        self.structure: Any = None
        self.code = call.fn
        if holds_arrays(call.fn):
            leaves, self.structure = jax.tree.flatten(call.fn)
            self.arrays = [leaf if isinstance(leaf, Array) else np.asarray(leaf) for leaf in leaves]
            self.code = jax.tree.map(lambda _: None, call.fn)

    def compiled(self) -> Partial:
        """The function as it is now, or an `UncompilableError`.

        It is traced again, unless all that it can reach is as it was and it compares as equal.
        """
        compare = self.compare
        if compare and self.space.branches > _MOST_BRANCHES:
            raise UncompilableError(
                f"it would be compiled for each of {self.space.branches} combinations of choices; "
                "host=False does that anyway"
            )
        before = self._captures()
        self.call = whole_numbers.with_bit_types(self.call, before)
        shapes = [(array.shape, array.dtype) for array in (self.points, *self.arrays)]
        kind = self.structure, self.call.vectorized, len(self.keys), self.x64, compare, *shapes
        kind += (self.call.objectives,)
        guards = [np.ravel(c.keep_feasible).tobytes() for c in self.call.constraints]
        name = kind, *guards, before.digests.get("fn"), before.digests.get("fn.code")
        known = _verdicts.get(name)
        if known and known.holds_for(before) and compare:
            self.wide_bits = known.wide_bits
            if not self._fault(known.record, before):
                return self._bound(known.record)
        traced = self._faithful(before) if compare else self._traced(before)
        after = self._captures().digests
        verdict = _Verdict(traced, after, changed(before.digests, after), self.wide_bits)
        with _lock:
            _verdicts[name] = verdict
            _verdicts.move_to_end(name)
            if len(_verdicts) > _REMEMBERED:
                _verdicts.popitem(last=False)
        return self._bound(traced)

    def _faithful(self, captures: Captures) -> Record:
        """A record that agrees with plain Python, if need be with cleared caches or wider bits."""
        self.wide_bits = False
        traced = self._traced(captures)
        fault = self._fault(traced, captures)
        if fault and _DIFFERS in fault:
            if not traced.is_same_as(self._traced(captures, inner_anew=False)):
                jax.clear_caches()  # see `stale`
                fault = self._fault(traced, captures)
            if fault and self._may_widen:
                self.wide_bits = True
                traced = self._traced(captures)
                fault = self._fault(traced, captures)
        if fault:
            raise UncompilableError(fault)
        return traced

    @property
    def _may_widen(self) -> bool:
        return self.space.integer_rows and self.x64 and not self.wide_bits

    def _captures(self) -> Captures:
        return captures_of(self.code, self.call.args, self.call.further_parts)

    def _bound(self, traced: Record) -> Partial:
        return Partial(traced, *traced.inputs, *self.arrays)

    def _value(self, *arguments: Any) -> Array:
        """The value of one point. `arguments` are the arrays, the point, and any key."""
        arrays, (point, *key) = arguments[: len(self.arrays)], arguments[len(self.arrays) :]
        call = self.call
        fn = call.fn if self.structure is None else jax.tree.unflatten(self.structure, arrays)
        point = point.astype(int) if self.wide_bits else point
        with watched(may_refuse=self.compare):
            return traced_value(dataclasses.replace(call, fn=fn), self.space, point, *key)

    def _traced(self, captures: Captures, inner_anew: bool = True) -> Record:
        """A function with float32 state is recorded in float32, as plain Python would run it."""
        arguments = [*self.arrays, self.points[0], *self.keys]
        snapshot = Snapshot(captures.holders)
        for x64 in (True, False) if self.x64 else (False,):
            try:
                try:
                    traced, closed = record(self._value, arguments, x64, inner_anew)
                finally:
                    leaked = snapshot.take_back_tracers()
            except UncompilableError:
                raise
            except (Exception, SystemExit) as error:
                failure = error
                if isinstance(error, OverflowError) and self._may_widen:
                    self.wide_bits = True
                    return self._traced(captures, inner_anew)
                if is_about_tracing(error):
                    break
            else:
                require_valid_indices(closed.jaxpr, closed.consts)
                if leaked and self.compare:
                    raise UncompilableError(
                        "it stores its point or its value, which a compiled program would not do"
                    )
                return traced
        if not is_about_tracing(failure):
            self._raise_own_mistake(failure)
        raise UncompilableError(cause_of(failure)) from failure

    def _raise_own_mistake(self, failure: BaseException) -> None:
        """If the function fails in plain Python too, raise that error as it is."""
        keyed = self._keyed()
        try:
            keyed.values(self.points if keyed.vectorized else self.points[:1])
        except AttributeError as error:
            if error.name == "at":  # it is written for JAX's arrays, and those showed the mistake
                raise failure from None
            raise

    def _keyed(self) -> Call:
        return dataclasses.replace(self.call, args=(*self.keys, *self.call.args), x64=None)

    def _plain(self, points: np.ndarray, x64: bool) -> np.ndarray:
        """The values in plain Python, of NumPy arrays unless the function needs JAX's."""
        keyed = self._keyed()
        form = keyed.form or np.copy
        with_jax_arrays = dataclasses.replace(keyed, form=lambda x: _as_jax_arrays(form(x)))
        with enable_x64(x64), np.errstate(all="ignore"):
            try:
                takes_numpy = self.x64 or self.space.integer_rows
                return (keyed if takes_numpy else with_jax_arrays).values(points)
            except (AttributeError, TypeError) as error:
                try:
                    return with_jax_arrays.values(points)
                except Exception:
                    raise error from None

    def _fault(self, traced: Record, captures: Captures) -> str | None:
        """How the record differs from plain Python, if it does."""
        if traced.calls_back:
            return None  # it is written for JAX, and each further call would have its effects
        is_at_risk = whole_numbers.multiplies_integers(traced.jaxpr, self.space)
        if (
            self.keys
            and not (is_at_risk or self.space.integer_rows)
            and self._is_steady(traced, captures)
        ):
            return None
        plain = self._plain(self.points, traced.x64)
        # A function that sets its own seed leaves the same state after each call at a point.
        random_state = captures.random_state()
        again = self._plain(self.points if self.call.vectorized else self.points[-1:], traced.x64)
        if captures.random_state() != random_state:
            return DRAWS
        exact = jax.default_backend() == "cpu"  # a GPU may add in another order each time
        if exact and not np.array_equal(again, plain[-len(again) :], equal_nan=True):
            return "it gave two values for one point, of which a compiled program would keep one"
        fn = self._bound(traced)
        far = whole_numbers.far_points(self.space, self.x0) if is_at_risk else self.points[:0]
        values = jitted_for(fn, _values)(np.vstack([self.points, far]), *self.keys)
        compiled, at_far = np.split(np.asarray(values), [len(self.points)])
        if not (
            _agree(compiled, plain)
            or self._differs_by_products(traced, captures, compiled, plain)
            or self._differs_by_rounding(fn, compiled, plain)
        ):
            return f"{_DIFFERS} {compiled.tolist()}, but plain Python {plain.tolist()}"
        if not is_at_risk:
            return None
        with enable_x64(traced.x64):
            plain_at_far = [whole_numbers.plain_value(self._keyed(), point) for point in far]
        return whole_numbers.difference(at_far, plain_at_far, at_far)

    def _is_steady(self, traced: Record, captures: Captures) -> bool:
        """Whether a second trace is the same, and draws no numbers.

        That is enough for a function of a key. It is written for JAX, and plain calls take seconds.
        """
        random_state = captures.random_state()
        again = self._traced(captures)
        return captures.random_state() == random_state and traced.is_same_as(again)

    def _differs_by_products(
        self, traced: Record, captures: Captures, compiled: np.ndarray, plain: np.ndarray
    ) -> bool:
        """A GPU multiplies matrices in TF32 and a TPU in bfloat16, but not in every shape.

        Where that matters much, the function is compared once more with exact products.
        """
        if jax.default_backend() == "cpu" or not has_narrow_products(traced.jaxpr):
            return False
        if _agree(compiled, plain, _NARROW_TOLERANCE):
            return True
        with jax.default_matmul_precision("highest"):
            fn = self._bound(self._traced(captures))
            exact = np.asarray(jitted_for(fn, _values)(self.points, *self.keys))
            plain = self._plain(self.points, traced.x64)
            return _agree(exact, plain) or self._differs_by_rounding(fn, exact, plain)

    def _differs_by_rounding(self, fn: Partial, compiled: np.ndarray, plain: np.ndarray) -> bool:
        """Rounding matters much to a chaotic function, and a little to one that uses float32."""
        step_by_step = np.array([fn(point, *self.keys) for point in self.points])
        if not _agree(step_by_step, plain):
            return False
        if _agree(compiled, plain, _FLOAT32_TOLERANCE) or self.points.dtype.kind != "f":
            return True
        nudge = 1e-6 if _is_float32(compiled) else 1e-14
        return not _agree(
            np.asarray(jitted_for(fn, _values)(self.points * (1 + nudge), *self.keys)), compiled
        )


def _as_jax_arrays(point: Any) -> Any:
    def converted(leaf: Any) -> Any:
        return jnp.asarray(leaf) if isinstance(leaf, np.ndarray) and leaf.dtype != object else leaf

    if type(point) is dict:  # its order is kept
        return {key: _as_jax_arrays(value) for key, value in point.items()}
    return jax.tree.map(converted, point)


def _is_float32(values: np.ndarray) -> bool:
    """Whether they were computed in float32. Whole numbers do not show that."""
    with np.errstate(over="ignore"):
        fits = np.array_equal(values, values.astype(np.float32), equal_nan=True)
    return values.itemsize == 4 or (fits and not np.array_equal(values, np.round(values)))


def _agree(compiled: np.ndarray, plain: np.ndarray, tolerance: float = 1e-9) -> bool:
    """Whether they are equal but for rounding."""
    with np.errstate(over="ignore"):
        plain = plain.astype(compiled.dtype)
    tolerance = max(tolerance, _FLOAT32_TOLERANCE * _is_float32(compiled))
    sizes = np.abs(np.nan_to_num(plain, posinf=0, neginf=0))
    least = tolerance * np.median(sizes, axis=0)
    return compiled.shape == plain.shape and np.allclose(
        compiled, plain, tolerance, least, equal_nan=True
    )
