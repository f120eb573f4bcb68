"""Sending an objective to other processes, as it is now."""

import contextlib
import functools
import pickle
import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jaxeda.core import checks
from jaxeda.core.forks import is_refusal, refusing_jax_after_fork
from jaxeda.engine.host import remote, serving
from jaxeda.objective import calls, constraints, programs, returns
from jaxeda.objective.calls import Call
from jaxeda.objective.inspection.captures import Captures
from jaxeda.spaces import forms


def pickled(value: Any, own_modules: Iterable[str] = ()) -> bytes:
    """`value`, with the code and globals of these modules in it and not merely their names.

    A worker that imported them would see their globals as they were in the file.
    """
    import cloudpickle

    modules = calls, constraints, forms, programs, remote, returns, serving
    ours = (module.__name__ for module in modules)
    with _by_value([*ours, *own_modules]):
        return cloudpickle.dumps(value)


@contextlib.contextmanager
def _by_value(names: Iterable[str]) -> Iterator[None]:
    import cloudpickle

    new = set(names) - cloudpickle.list_registry_pickle_by_value() - {"__main__"}
    modules = [sys.modules[name] for name in new if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def packed(call: Call, captures: Captures) -> bytes:
    """The argument of `remote.unpacked`."""
    advice = "or pass a concurrent.futures.ThreadPoolExecutor as workers"
    return as_it_is_now((call, captures.generators), captures.modules, advice)


def as_it_is_now(parcel: Any, own_modules: Iterable[str], advice: str) -> bytes:
    """`pickled` for what holds an objective. If a global cannot be copied, its module is named."""
    try:
        data = pickled(parcel, own_modules)
    except Exception as by_value_error:
        try:
            data = pickled(parcel)
        except Exception as error:
            raise TypeError(
                f"the objective cannot be sent to other processes: {error}. Create that inside "
                f"the objective, {advice}"
            ) from error
        checks.warn(
            f"a global of the objective cannot be copied ({by_value_error}), so workers import "
            "its module, and do not see changes that were made to the module's globals"
        )
    return data


class Sendable:
    """The objective for a pool of the user's, whose own pickling need not know about lambdas."""

    def __init__(self, call: Call, captures: Captures) -> None:
        self.call, self.captures = call, captures

    def __call__(self, points: np.ndarray) -> Any:
        return _reply_unless_forked(self.call, points)

    @functools.cached_property
    def _packed(self) -> bytes:
        return packed(self.call, self.captures)

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial, (_reply_from, self._packed)


def _reply_from(data: bytes, points: np.ndarray) -> remote.Reply:
    """An error while a pool unpickles its task would end the worker, so it is opened here."""
    with refusing_jax_after_fork():
        call = remote.unpacked(data)
    return _reply_unless_forked(call, points)


def _reply_unless_forked(call: Call, points: np.ndarray) -> remote.Reply:
    with refusing_jax_after_fork():
        reply = remote.reply(call, points)
        if (failure := reply[-1]) and is_refusal(failure.error):
            raise failure.error
    return reply


class Bare:
    """A function that arrives in a worker without an import of jaxeda."""

    def __init__(self, fn: Any) -> None:
        self.fn, self._data = fn, pickled(fn)

    def __call__(self, *arguments: Any) -> Any:
        return self.fn(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._data,)
