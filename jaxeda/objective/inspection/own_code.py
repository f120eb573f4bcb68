"""What a user's algorithm depends on apart from its rates: its code, and all that it can reach."""

import sys
import types
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import jax

from jaxeda.objective.inspection.captures import Captures, Walk, changed, code_digest, digest
from jaxeda.objective.inspection.stale import forget_if_stale
from jaxeda.protocol.settings import fields_of, is_algorithm, settings_of, with_inner


class OwnCode(NamedTuple):
    digests: dict[str, str]  # by paths such as "Mine.tell" or "Mine.tell.helper"
    token: Hashable  # equal for two algorithms only if the traces of one serve the other
    modules: set[str]  # the user's own, whose code was found
    nodes: list[type]  # the classes of the pytrees that it and its states are made of


class _AlgorithmWalk(Walk):
    """It reads an algorithm's own package even if that is installed, and only names others."""

    def __init__(self, kinds: Iterable[type]) -> None:
        super().__init__()
        packages = {kind.__module__.partition(".")[0] for kind in kinds} - {"jaxeda"}
        files = (getattr(sys.modules.get(name), "__file__", None) for name in packages)
        self._own = tuple(file.removesuffix("__init__.py") for file in files if file)

    def is_library(self, file: str | None) -> bool:
        return super().is_library(file) and not (file and file.startswith(self._own))

    def visit_class(self, kind: type) -> None:
        """Each base apart, since `super()` reaches the methods that others hide."""
        settings = {field.name for field in fields_of(kind)}
        for base in kind.__mro__:
            if self._is_users(sys.modules.get(base.__module__, sys.modules["__main__"])):
                self.found.modules.add(base.__module__)
                for name, member in vars(base).items():
                    is_data = isinstance(member, types.MemberDescriptorType) or name in settings
                    if not (is_data or name.startswith(("__", "_abc"))):
                        self.visit(f"{base.__name__}.{name}", member, 0)

    def _parts(self, value: Any) -> tuple[str, dict[str, Any]]:
        if isinstance(value, classmethod):
            return "wrapper", {"wrapped": value.__func__}
        if not isinstance(value, types.FunctionType):
            return super()._parts(value)
        code, reached = value.__code__, self._reached_by(value)
        if self.is_library(code.co_filename):
            return value.__qualname__, reached | {"defaults": None, "keywords": None}
        constants = tuple(None if c is value.__doc__ else c for c in code.co_consts)
        return code_digest(code.replace(co_consts=constants)), reached


def _captures(algorithm: Any) -> Captures:
    algorithms = list(with_inner(algorithm))
    walk, leaves = _AlgorithmWalk(map(type, algorithms)), jax.tree.leaves(algorithm)
    for number, each in enumerate(algorithms):
        walk.visit_class(type(each))
        for name, value in settings_of(each).items():
            parts = jax.tree.leaves(value)
            is_traced = parts and all(any(part is leaf for leaf in leaves) for part in parts)
            if not (is_traced or is_algorithm(value)):
                walk.visit(f"{'inner.' * number}{name}", value, 0)
    return walk.found


class _Trial(NamedTuple):
    digests: dict[str, str]  # after it
    volatile: set[str]  # the paths that tracing changes
    nodes: list[type]


_trials: dict[str, _Trial] = {}  # the last one for each name of a class


def _classes_in(structure: Any) -> list[type]:
    own = structure.node_data()[:1] if structure.node_data() else ()
    return [*own, *(kind for child in structure.children() for kind in _classes_in(child))]


def own_code(algorithm: Any, trial: Callable[[], Any]) -> OwnCode:
    """The code as it is now. `trial` traces it and gives a state.

    That shows what tracing changes, such as a counter, which is no part of the code.
    """
    before, name = _captures(algorithm), type(algorithm).__qualname__
    last, volatile, nodes = _trials.get(name, _Trial({}, set(), []))
    if type(algorithm) not in nodes:
        last, volatile = {}, set()
    if not (last and changed(last, before.digests) <= volatile):
        forget_if_stale(before)
        nodes = _classes_in(jax.tree.structure((algorithm, trial())))
        after = _captures(algorithm).digests
        volatile = volatile | changed(before.digests, after)
        _trials[name] = _Trial(after, volatile, nodes)
    digests = {path: text for path, text in before.digests.items() if path not in volatile}
    token = digest(repr(digests).encode()) if before.complete else object()
    return OwnCode(digests, token, before.modules, nodes)
