"""Compiling a program only if neither this process nor an earlier one has done so.

A program of jaxeda's own code is found on disk by its name, with no tracing. One that holds the
user's code is traced, and found by its text. Either way it is the machine code that compiling
would give, so no result depends on what the cache held.
"""

import collections
import contextlib
import hashlib
import pickle
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.experimental import serialize_executable

from jaxeda.core.compat import compile_with, enable_x64, load_lapack, quick_tracing
from jaxeda.core.waits import result_of
from jaxeda.engine.compiled import names
from jaxeda.store import cache as disk

T = TypeVar("T")

# A kernel holds up to three memory maps and about 0.1 MB. Linux allows a process 65,530 maps.
_MOST_KERNELS = 5000
_MOST_ENTRIES = 96


class Executable(NamedTuple):
    """A compiled function from arrays to a list of arrays."""

    call: Any
    kernels: int
    bytes: int  # that a call needs for its results and its work
    name: str | None  # under which it may be on disk


class _Recent:
    """What was used last. Dropping a program frees it, once no run is calling it."""

    def __init__(self) -> None:
        self._entries: collections.OrderedDict[Hashable, Future[Any]] = collections.OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, make: Callable[[], Future[T]]) -> Future[T]:
        key = key, names.settings()
        with self._lock:
            found = self._entries.get(key)
        if found is None or (found.done() and found.exception()):
            found = make()
        with self._lock:
            self._entries[key] = found
            self._entries.move_to_end(key)
            while len(self._entries) > _MOST_ENTRIES or self._has_too_many_kernels():
                self._entries.popitem(last=False)
        return found

    def _has_too_many_kernels(self) -> bool:
        made = (f.result() for f in self._entries.values() if f.done() and not f.exception())
        kernels = [entry.kernels for entry in made if isinstance(entry, Executable)]
        return len(kernels) > 1 and sum(kernels) > _MOST_KERNELS

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()


recent = _Recent()


def _ready(value: T) -> Future[T]:
    future: Future[T] = Future()
    future.set_result(value)
    return future


def _begun(fn: Callable[..., T], *arguments: Any) -> Future[T]:
    """The call, in a thread of its own that has this one's precision."""
    x64 = jax.dtypes.canonicalize_dtype(float) == np.float64

    def call() -> T:
        with enable_x64(x64):
            return fn(*arguments)

    thread = ThreadPoolExecutor(1)
    future = thread.submit(call)
    thread.shutdown(wait=False)
    return future


def signature(arguments: Any) -> tuple[Any, ...]:
    """The structure of a pytree of arrays, with their shapes and types."""
    leaves, structure = jax.tree.flatten(arguments)
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


def remembered(key: Hashable, compute: Callable[[], T]) -> T:
    """What `compute` gives, which `key` determines. It is found by tracing, and can be pickled."""

    def from_disk_or_anew() -> Future[T]:
        name = names.portable_name(key)
        name = name and name + names.surroundings(())
        if name and (saved := disk.read(name)):
            with contextlib.suppress(Exception):  # it is then replaced
                return _ready(pickle.loads(saved))
        with quick_tracing(), jax.disable_jit(False):
            found = compute()
        if name:
            disk.write(name, pickle.dumps(found))
        return _ready(found)

    return result_of(recent.get(key, from_disk_or_anew))


class Recipe(NamedTuple):
    """How to make a program.

    Attributes:
        key: Determines it, in this process.
        portable_key: Does so in any process, unless it holds code of the user's.
        lower: Traces and lowers it.
        inputs: How many arrays it takes.
    """

    key: Hashable
    portable_key: Any
    lower: Callable[[], Any]
    inputs: int
    options: dict[str, Any]
    devices: tuple[Any, ...]


def program_for(recipe: Recipe, on_miss: Callable[[], None]) -> Future[Executable]:
    """Any tracing is done in this thread, and any compiling in another."""

    def from_disk_or_anew() -> Future[Executable]:
        context = repr(recipe.options) + names.surroundings(recipe.devices)
        name = names.portable_name(recipe.portable_key)
        name = name and name + context
        if found := name and _loaded(name, recipe):
            return _ready(found)
        on_miss()
        with quick_tracing(), jax.disable_jit(False):
            lowered = recipe.lower()
        if name is None:
            name = _name_by_text(lowered.as_text(), recipe.inputs, context)
            if found := name and _loaded(name, recipe):
                return _ready(found)
        return _begun(_compiled, lowered, recipe.options, name)

    return recent.get((recipe.key, recipe.devices), from_disk_or_anew)


def _name_by_text(text: str, inputs: int, context: str) -> str | None:
    """None if the text does not determine the program.

    One that calls back to Python holds addresses of this process. And JAX 0.12 leaves large
    constants out of the text, as further arguments that the saved program supplies.
    """
    arguments = text.partition("@main(")[2].partition("\n")[0].count("%arg")
    if "callback" in text or arguments != inputs:
        return None
    return hashlib.sha256(text.encode()).hexdigest() + context


def _compiled(lowered: Any, options: dict[str, Any], name: str | None) -> Executable:
    call = compile_with(lowered, options)
    usage = call.memory_analysis()
    needed = 0 if usage is None else usage.temp_size_in_bytes + usage.output_size_in_bytes
    text = call.as_text() or ""
    kernels = text.count(" fusion(")
    if name and disk.most_bytes() and not _jax_keeps_programs():
        with contextlib.suppress(ValueError, NotImplementedError, RuntimeError):  # not all can be
            code, _, results = serialize_executable.serialize(call)
            disk.write(
                name, pickle.dumps((code, results.num_leaves, kernels, needed, "lapack" in text))
            )
    return Executable(call, kernels, needed, name)


def _jax_keeps_programs() -> bool:
    """A program that JAX took from its own cache would be saved without its kernels."""
    values = jax.config.values
    return bool(values["jax_enable_compilation_cache"] and values["jax_compilation_cache_dir"])


def _loaded(name: str, recipe: Recipe) -> Executable | None:
    if saved := disk.read(name):
        with contextlib.suppress(Exception):  # it is then replaced
            code, outputs, kernels, needed, calls_lapack = pickle.loads(saved)
            takes = jax.tree.structure(((0,) * recipe.inputs, {}))
            gives = jax.tree.structure([0] * outputs)
            load, client = serialize_executable.deserialize_and_load, recipe.devices[0].client
            call = _begun(load, code, takes, gives, client, recipe.devices)
            if calls_lapack:
                load_lapack()
            return Executable(call.result(), kernels, needed, name)
    return None
