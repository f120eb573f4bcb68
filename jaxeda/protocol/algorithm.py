"""The ask/tell protocol that every algorithm follows."""

from typing import Any, Protocol

import jax
import numpy as np
from jax import Array

from jaxeda.protocol.settings import is_algorithm, is_of_evosax, spans_of
from jaxeda.protocol.traits import Traits, name_of, traits_of
from jaxeda.spaces.space import Space

BUILT_IN: list[type] = []  # the decorator lists those of ours here that need no argument


class Algorithm(Protocol):
    """An immutable pytree with three pure methods. Algorithms minimise cost."""

    def init(self, key: Array, space: Any, x0: Any = None) -> Any:
        """The state before any evaluation. The rows of `x0` join the first population."""

    def ask(self, state: Any) -> Any:
        """The points to evaluate next: (n, dim) numbers, or a `Batch`."""

    def tell(self, key: Array, state: Any, costs: Array) -> tuple[Any, Any]:
        """Take the (n,) costs of `ask(state)`; return the next state and its diagnostics."""


def require_suited(algorithm: Any, space: Space) -> None:
    """Refuse a space of a kind that the algorithm does not search."""
    kinds = traits_of(algorithm).spaces
    if not isinstance(space, kinds):
        able = sorted(k.__name__ for k in BUILT_IN if isinstance(space, traits_of(k()).spaces))
        raise ValueError(
            f"{name_of(algorithm)} needs {' or '.join(f'a {k.__name__} space' for k in kinds)}, "
            f"but this one holds {space.contents}. These algorithms search it: {', '.join(able)}"
        )


def require_several_objectives(algorithm: Any, space: Space, count: int) -> None:
    """Refuse an algorithm for one objective."""
    if traits_of(algorithm).several_objectives:
        return
    kinds = {kind.__name__: traits_of(kind()) for kind in BUILT_IN}
    able = [n for n, t in kinds.items() if isinstance(space, t.spaces) and t.several_objectives]
    raise ValueError(
        f"{name_of(algorithm)} takes one objective, but this problem has {count}. These algorithms "
        f"take several in this space: {', '.join(sorted(able))}"
    )


def require_rounds_apart(algorithm: Any, space: Space) -> None:
    """Refuse an algorithm that would take the costs of different rounds to be comparable."""
    if not traits_of(algorithm).compares_rounds:
        return
    kinds = {kind.__name__: traits_of(kind()) for kind in BUILT_IN}
    able = [
        n for n, t in sorted(kinds.items()) if isinstance(space, t.spaces) and not t.compares_rounds
    ]
    raise ValueError(
        f"{name_of(algorithm)} compares the costs of different generations, which under "
        "noisy='shared' differ by their luck. Pass noisy=True"
        + f", or choose one of {', '.join(able)}"
        * bool(able)
    )


def space_for(algorithm: Any, space: Space) -> Space:
    """The space as the algorithm's `init` gets it."""
    require_suited(algorithm, space)
    return (space.closed() if traits_of(algorithm).needs_bounds else space).prepared()


def is_native(kind: type) -> bool:
    """Whether the class is one of ours, which the engine runs without an adapter."""
    return kind.__module__.startswith("jaxeda.algorithms.")


def require_protocol(algorithm: Any) -> None:
    """Refuse anything that is not a pytree with the methods that its traits promise."""
    if isinstance(algorithm, type):
        raise TypeError(f"algorithm must be an instance: write {algorithm.__name__}()")
    if is_of_evosax(algorithm):
        raise TypeError("a strategy of evosax goes through jaxeda.from_evosax(strategy)")
    if not is_algorithm(algorithm):
        raise TypeError(
            f"algorithm must have init, ask and tell, as jaxeda.IrBOA() has; got {algorithm!r}"
        )
    name, traits = type(algorithm).__name__, traits_of(algorithm)
    if not isinstance(traits, Traits):
        raise TypeError(f"{name}.traits must be a jaxeda.Traits, got {traits!r}")
    if missing := [method for method in traits.methods if not hasattr(algorithm, method)]:
        raise TypeError(f"the traits of {name} promise a method {missing[0]}, which it lacks")
    for leaf in jax.tree.leaves(algorithm):
        if is_algorithm(leaf):
            raise TypeError(
                f"algorithm must be a JAX pytree: put @jaxeda.algorithm on {type(leaf).__name__}"
            )
    for rate in spans_of(algorithm):
        if np.ndim(getattr(algorithm, rate)):
            raise ValueError(
                f"{rate} must be a single number here. Use jaxeda.sweep for a grid of values"
            )
