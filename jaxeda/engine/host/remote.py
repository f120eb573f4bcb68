"""What runs in a worker. Workers get this module by value, so they need not import jaxeda."""

import contextlib
import json
import os
import pickle
import random
import sys
import time
import traceback
from typing import Any

import numpy as np

# What a call gave: its start, its seconds, what it measured, its extras as JSON, its `Failure`.
Reply = tuple[float, float, Any, str | None, Any]


class Failure:
    """An objective's exception on its way back, with the traceback that pickling would drop."""

    def __init__(self, error: Any) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        error = self.error
        frames = "".join(traceback.format_tb(error.__traceback__))
        note = f"Raised in a worker:\n{frames.rstrip()}"
        # Plain pickling calls the constructor again, which fails if it takes other arguments.
        forms: Any = (
            error,
            (type(error), error.args, vars(error)),
            (type(error), (str(error),), {}),
        )
        for form in forms:
            with contextlib.suppress(Exception):
                data = cloudpickle.dumps(form)
                if str(_arrived(data, "").error) == str(error):
                    return _arrived, (data, note)
        return _arrived, (pickle.dumps(RuntimeError(repr(error))), note)


def _arrived(data: bytes, note: str) -> Failure:
    error = pickle.loads(data)
    if isinstance(error, tuple):
        kind, args, attributes = error
        error = kind.__new__(kind)
        error.args = args
        vars(error).update(attributes)
    error.add_note(note)
    return Failure(error)


def reply(call: Any, points: np.ndarray, caught: Any = (Exception, SystemExit)) -> Reply:
    """An error is part of it: a map that raised would lose the values of the other points."""
    started, clock = time.time(), time.perf_counter()
    try:
        measured, extras = call.measure(points)
        return started, time.perf_counter() - clock, measured, extras and as_json(extras), None
    except caught as error:
        return started, time.perf_counter() - clock, None, None, Failure(error)


def as_json(extras: dict[Any, Any]) -> str:
    """What is no number, text or container of those becomes its `repr`."""
    return json.dumps(_plain(extras))


def _plain(value: Any, depth: int = 20) -> Any:
    if hasattr(value, "tolist") and hasattr(value, "dtype"):
        value = value.tolist()
    if isinstance(value, dict) and depth:
        return {str(key): _plain(item, depth - 1) for key, item in value.items()}
    if isinstance(value, list | tuple) and depth:
        return [_plain(item, depth - 1) for item in value]
    if isinstance(value, int | float | str | None):
        return value
    return os.fsdecode(value) if isinstance(value, os.PathLike) else repr(value)


def unpacked(data: bytes) -> Any:
    """The pickled `Call`. Its generators get new seeds, or every copy would draw the same noise."""
    # Or each worker that uses JAX would take three quarters of a GPU's memory.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    call, generators = pickle.loads(data)
    if "jax" in sys.modules:
        from jaxeda.core.compat import enable_x64

        with enable_x64(True):  # or JAX's float64 arrays arrive as float32
            call, generators = pickle.loads(data)
    reseed(generators)
    return call


def reseed(generators: Any) -> None:
    """Give random generators new seeds from the system."""
    for generator in generators:
        if isinstance(generator, np.random.Generator):
            generator.bit_generator.state = type(generator.bit_generator)().state
        elif isinstance(generator, np.random.RandomState | random.Random):
            generator.seed()
