"""What a function depends on apart from its point: its code, and all that the code can reach."""

import collections
import contextlib
import dataclasses
import dis
import functools
import hashlib
import inspect
import os
import pickle
import random
import sys
import sysconfig
import types
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

_OURS = str(Path(__file__).parents[2]) + os.sep
_STANDARD = sysconfig.get_path("stdlib") + os.sep
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_PLAIN = (type(None), bool, int, float, complex, bytes, range, slice, np.generic, np.dtype)
# Code that uses one of these names may depend on what no walk can see.
_REACHING_FURTHER = {"getattr", "globals", "vars", "eval", "open", "load", "environ", "getenv"}
_TAKING_BODIES = {"scan", "fori_loop", "while_loop", "cond", "switch", "jit"}
_MOST_DOTS = 4  # as in package.module.name
_MOST_VISITS = 20_000
_MOST_DEPTH = 40
_LONG = 200  # a longer container is pickled, which is far quicker than a walk


def is_library(file: str | None) -> bool:
    """Whether code in this file is Python's own or installed, and so not being worked on."""
    if file is None:
        return True
    installed = "site-packages" in file or "dist-packages" in file
    return installed or file.startswith((_STANDARD, _OURS, "<frozen"))


def digest(data: Any) -> str:
    """A short name for some bytes."""
    return hashlib.sha256(data).hexdigest()[:16]


def array_digest(array: Any) -> str:
    """A short name for the type, shape and contents of an array of numbers or of keys."""
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    octets = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    return f"{array.dtype}{array.shape}{digest(octets)}"


@dataclasses.dataclass
class Captures:
    """The outcome of a walk.

    Attributes:
        digests: A short text for each thing found, by a path such as "fn.self.data".
        generators: The random generators found. Their states are in no digest.
        holders: The lists, deques, dicts and closure cells found, in which it may store things.
        modules: The names of the user's own modules whose code or data was found.
        cached_by_jax: The jitted functions found, and those that code with a loop of JAX reaches.
        words: The names and operators in the user's code.
        largest_integer: The size of the largest of Python's own that was found.
        seems_random: Whether a generator was found, or code that names `random`.
        complete: False if something could not be looked into.
    """

    digests: dict[str, str] = dataclasses.field(default_factory=dict)
    generators: list[Any] = dataclasses.field(default_factory=list)
    holders: list[Any] = dataclasses.field(default_factory=list)
    modules: set[str] = dataclasses.field(default_factory=set)
    cached_by_jax: list[Any] = dataclasses.field(default_factory=list)
    words: set[str] = dataclasses.field(default_factory=set)
    largest_integer: int = 0
    seems_random: bool = False
    complete: bool = True

    def random_state(self) -> str:
        """A text that changes with each draw from these generators or from the global ones."""
        states: list[Any] = [np.random.get_state(legacy=False), random.getstate()]
        for generator in self.generators:
            with contextlib.suppress(NotImplementedError):  # SystemRandom has no state
                states.append(generator.__reduce__())
        return digest(pickle.dumps(states))


def changed(before: dict[str, str], after: dict[str, str]) -> set[str]:
    """The paths at which two sets of digests differ."""
    return {path for path in before.keys() | after.keys() if before.get(path) != after.get(path)}


def captures_of(
    fn: Any, args: tuple[Any, ...] = (), further: dict[str, Any] | None = None
) -> Captures:
    """Walk a function's code, defaults, closure, globals and instance, and its arguments.

    `further` holds other things to walk, such as constraints, by name.
    """
    walk = Walk()
    walk.visit("fn", fn, 0)
    for i, arg in enumerate(args):
        walk.visit(f"args[{i}]", arg, 0)
    for name, part in (further or {}).items():
        walk.visit(name, part, 0)
    return walk.found


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


@functools.lru_cache(maxsize=256)
def _operators(code: types.CodeType) -> set[str]:
    steps = (step for part in _codes(code) for step in dis.get_instructions(part))
    return {step.argrepr.removesuffix("=") for step in steps if step.opname == "BINARY_OP"}


def code_digest(code: types.CodeType) -> str:
    """A short name for what the code does, wherever it stands in its file."""

    def text(constant: Any) -> str:
        if isinstance(constant, frozenset):
            return repr(sorted(map(repr, constant)))
        return "" if isinstance(constant, types.CodeType) else repr(constant)

    parts = [(c.co_code, c.co_names, [text(k) for k in c.co_consts]) for c in _codes(code)]
    return digest(repr(parts).encode())


def _text_digest(text: str) -> str:
    """A text that names a file stands for that file too."""
    with contextlib.suppress(OSError, ValueError):
        if os.path.isfile(text):
            status = os.stat(text)
            text = f"{text} {status.st_size} {status.st_mtime_ns}"
    return digest(text.encode(errors="replace"))


class Walk:
    """Visits all that some values can reach, and notes it in `found`."""

    def __init__(self) -> None:
        self.found = Captures()
        self.seen: dict[int, Any] = {}  # holding each value keeps its id from being used again

    def is_library(self, file: str | None) -> bool:
        """Whether the globals of code in this file are of no concern."""
        return is_library(file)

    def _is_users(self, module: Any) -> bool:
        return module.__name__ == "__main__" or not self.is_library(
            getattr(module, "__file__", None)
        )

    def visit(self, path: str, value: Any, depth: int) -> None:
        digests = self.found.digests
        if isinstance(value, _PLAIN):
            digests[path] = digest(repr(value).encode())
            self._note_integers([value])
        elif isinstance(value, str | os.PathLike):
            digests[path] = _text_digest(os.fsdecode(value))
        elif isinstance(value, jax.core.Tracer) or id(value) in self.seen:
            digests[path] = "seen"
        elif len(self.seen) >= _MOST_VISITS or depth >= _MOST_DEPTH:
            self.found.complete = False
        else:
            self.seen[id(value)] = value
            try:
                digests[path] = self._look_into(path, value, depth)
            except Exception:  # any object may refuse; what it holds is then unknown
                self.found.complete = False

    def _note_integers(self, values: Iterable[Any]) -> None:
        largest = max((abs(value) for value in values if type(value) is int), default=0)
        self.found.largest_integer = max(self.found.largest_integer, largest)

    def _look_into(self, path: str, value: Any, depth: int) -> str:
        if isinstance(value, _GENERATORS):
            self.found.generators.append(value)
            self.found.seems_random = True
            return "generator"
        if isinstance(value, np.memmap) and value.mode == "r" and value.filename:
            self.found.complete = False  # it may be far too large to read
            return _text_digest(os.fsdecode(value.filename))
        if (type(value) is np.ndarray and value.dtype != object) or isinstance(value, jax.Array):
            return array_digest(value)
        if isinstance(value, list | tuple | set | frozenset | collections.deque | dict):
            return self._container(path, value, depth)
        own, parts = self._parts(value)
        for name, part in parts.items():
            self.visit(f"{path}.{name}", part, depth + 1)
        return own

    def _container(self, path: str, items: Any, depth: int) -> str:
        """A dict has a path for each key, so that a counter in it does not hide its data."""
        if isinstance(items, set | frozenset):
            items = sorted(items, key=repr)
        elif not isinstance(items, tuple):
            self.found.holders.append(items)
        if len(items) > _LONG:
            self._note_integers(items.values() if isinstance(items, dict) else items)
            return digest(pickle.dumps(items))
        if isinstance(items, dict):
            for key, item in items.items():
                self.visit(f"{path}[{key!r}]", item, depth + 1)
            return digest(repr(list(items)).encode())
        outer, self.found.digests = self.found.digests, {}
        try:
            for i, item in enumerate(items):
                self.visit(str(i), item, depth + 1)
            return digest(repr(self.found.digests).encode())
        finally:
            self.found.digests = outer

    def _parts(self, value: Any) -> tuple[str, dict[str, Any]]:
        """A digest of what the value is itself, and what it refers to."""
        if isinstance(value, types.FunctionType):
            return code_digest(value.__code__), self._reached_by(value)
        if isinstance(value, types.MethodType | types.BuiltinMethodType):
            return value.__name__, {"self": value.__self__, "code": getattr(value, "__func__", 0)}
        if isinstance(value, functools.partial):
            numbered = {str(i): arg for i, arg in enumerate(value.args)}
            return "partial", {"func": value.func, **numbered, **value.keywords}
        if isinstance(value, property | functools.cached_property):
            return "property", {"get": value.fget if isinstance(value, property) else value.func}
        if isinstance(value, types.ModuleType):
            return value.__name__, {}
        if isinstance(value, type):
            return value.__qualname__, self._members(value)
        if callable(value) and hasattr(value, "__wrapped__"):
            self.found.cached_by_jax += [value] * hasattr(value, "clear_cache")
            return "wrapper", {"wrapped": value.__wrapped__}
        if hasattr(value, "__dict__"):
            self.found.holders.append(vars(value))
        state = getattr(value, "__dict__", None) or {
            name: getattr(value, name, None) for name in getattr(value, "__slots__", ())
        }
        hides_its_state = not state or isinstance(value, np.ndarray)
        own = digest(pickle.dumps(value)) if hides_its_state else "object"
        return own, {"class": type(value), **state}

    def _members(self, kind: type) -> dict[str, Any]:
        members: dict[str, Any] = {}
        for base in reversed(kind.__mro__):
            if self._is_users(sys.modules.get(base.__module__, sys.modules["__main__"])):
                self.found.modules.add(base.__module__)
                members |= vars(base)
        return {
            name: member
            for name, member in members.items()
            if (name == "__call__" or not name.startswith(("__", "_abc")))
            and not isinstance(member, types.MemberDescriptorType)
        }

    def _reached_by(self, fn: types.FunctionType) -> dict[str, Any]:
        """A library's function may wrap the user's, but its globals are of no concern."""
        reached = {"defaults": fn.__defaults__, "keywords": fn.__kwdefaults__}
        for name, cell in zip(fn.__code__.co_freevars, fn.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not yet bound
                reached[name] = cell.cell_contents
                self.found.holders.append(cell)
        if self.is_library(fn.__code__.co_filename):
            return reached
        self.found.modules.add(fn.__module__)
        self.found.holders += [fn.__globals__, vars(fn)]
        names = sorted({name for code in _codes(fn.__code__) for name in code.co_names})
        self.found.seems_random |= "random" in names
        self.found.words |= {*names, *_operators(fn.__code__)}
        self._note_integers(constant for code in _codes(fn.__code__) for constant in code.co_consts)
        reached |= {name: fn.__globals__[name] for name in names if name in fn.__globals__}
        self.found.complete &= _REACHING_FURTHER.isdisjoint(names)
        modules = {name: sys.modules.get(name) for name in names} | reached  # or imported inside
        for _ in range(_MOST_DOTS):
            attributes = self._attributes(modules, names)
            reached |= attributes
            modules = attributes
        if not _TAKING_BODIES.isdisjoint(names):
            self.found.cached_by_jax += [f for f in reached.values() if inspect.isfunction(f)]
        return reached | vars(fn)

    def _attributes(self, values: dict[str, Any], names: list[str]) -> dict[str, Any]:
        """What these names stand for in those of the values that are the user's own modules."""
        found: dict[str, Any] = {}
        for prefix, module in values.items():
            if isinstance(module, types.ModuleType) and self._is_users(module):
                self.found.modules.add(module.__name__)
                found |= {f"{prefix}.{n}": vars(module)[n] for n in names if n in vars(module)}
        return found
