"""The ask/tell protocol that every algorithm follows."""

from typing import Any, Protocol

from jax import Array

from jaxeda.protocol.batch import Batch
from jaxeda.protocol.traits import name_of, traits_of
from jaxeda.spaces.space import Space

BUILT_IN: list[type] = []  # the decorator lists jaxeda's own algorithms here


class Algorithm(Protocol):
    """An immutable pytree with three pure methods. Algorithms minimise cost."""

    def init(self, key: Array, space: Any, x0: Any = None) -> Any:
        """The state before any evaluation. The rows of `x0` join the first population."""

    def ask(self, state: Any) -> Batch:
        """The points to evaluate next."""

    def tell(self, key: Array, state: Any, costs: Array) -> tuple[Any, Any]:
        """Take the (n,) costs of `ask(state)`; return the next state and its diagnostics."""


def require_suited(algorithm: Any, space: Space) -> None:
    """Refuse a space of a kind that the algorithm does not search."""
    kinds = traits_of(algorithm).spaces
    if not isinstance(space, kinds):
        able = (kind.__name__ for kind in BUILT_IN if isinstance(space, traits_of(kind()).spaces))
        raise ValueError(
            f"{name_of(algorithm)} needs a {' or '.join(kind.__name__ for kind in kinds)} space, "
            f"but this one holds {space.contents}. These algorithms search it: {', '.join(able)}"
        )


def space_for(algorithm: Any, space: Space) -> Space:
    """The space as the algorithm's `init` gets it."""
    require_suited(algorithm, space)
    return (space.closed() if traits_of(algorithm).needs_bounds else space).prepared()
