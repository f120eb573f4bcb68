"""What runs in a worker. Workers get this module by value, so they need not import jaxeda."""

import contextlib
import os
import pickle
import random
import sys
import traceback
from typing import Any

import numpy as np


class Failure:
    """An objective's exception on its way back, with the traceback that pickling would drop."""

    def __init__(self, error: Exception) -> None:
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


def outcome(call: Any, points: np.ndarray) -> Any:
    """The value, or a `Failure`: a map that raised would lose the values of the other points."""
    try:
        return call(points)
    except Exception as error:
        return Failure(error)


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


def outcome_from_file(path: str, points: np.ndarray) -> Any:
    """`outcome` for the function in a file, which each of our own workers reads only once."""
    # The worker outlives this copy of the module, so what it has read is kept on the interpreter.
    held = vars(sys).setdefault("_jaxeda_objective", {})
    try:
        if path not in held:
            with open(path, "rb") as file:
                folder, search_path, environment, data = pickle.load(file)
            os.chdir(folder)
            sys.path[:] = search_path
            os.environ.update(environment)
            held.clear()
            held[path] = unpacked(data)
    except Exception as error:
        return Failure(error)
    return outcome(held[path], points)
