"""The ask/tell protocol that every algorithm follows."""

from typing import Any, Protocol, TypeVar

from jax import Array

from jaxeda.protocol.batch import Batch
from jaxeda.spaces.bits import Bits
from jaxeda.spaces.box import Box
from jaxeda.spaces.space import Space

S = TypeVar("S", Box, Bits)

# For the error that refuses a space. The contract suite keeps them true.
SEARCHERS = {
    Box: "AdaptiveIrBOA, CMAES, MBOA, IrBOA, RBOA, MIDEA, EGNA, BNGMM, SamACO, SGHS, BOAES, "
    "SelfAdaptiveES, BBO, GAGUR",
    Bits: "AdaptiveP3, P3, GOMEA, GA, IslandGA, GePIM, BOA, MuPPetS, BBO, GAGUR",
}


class Algorithm(Protocol):
    """An immutable pytree with three pure methods. Algorithms minimise cost."""

    def init(self, key: Array, space: Space, x0: Any = None) -> Any:
        """The state before any evaluation. The rows of `x0` join the first population."""

    def ask(self, state: Any) -> Batch:
        """The points to evaluate next."""

    def tell(self, key: Array, state: Any, costs: Array) -> tuple[Any, Any]:
        """Take the (n,) costs of `ask(state)`; return the next state and its diagnostics."""


def require_space(algorithm: object, space: Space, kind: type[S]) -> S:
    """The space, ready for use in a state, if it is of the kind that the algorithm searches."""
    if not isinstance(space, kind):
        given, other = ("bits", Bits) if kind is Box else ("reals, integers or choices", Box)
        raise ValueError(
            f"{type(algorithm).__name__} needs a {kind.__name__} space, but this one holds "
            f"{given}. These algorithms search it: {SEARCHERS[other]}"
        )
    return space.prepared()
