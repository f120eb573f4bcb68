"""The ask/tell protocol that every algorithm follows."""

import dataclasses
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import indices
from jaxeda.kernels.packing import unpack
from jaxeda.spaces.box import (
    Bits,
    Box,
    Region,
    Space,
    in_working_precision,
    start_points,
)
from jaxeda.spaces.kinds import rounded

S = TypeVar("S", Box, Bits)

# For the error that refuses a space. The contract suite keeps them true.
SEARCHERS = {
    Box: "AdaptiveIrBOA, CMAES, MBOA, IrBOA, RBOA, MIDEA, EGNA, BNGMM, SamACO, SGHS, BOAES, "
    "SelfAdaptiveES, BBO, GAGUR",
    Bits: "AdaptiveP3, P3, GOMEA, GA, IslandGA, GePIM, BOA, MuPPetS, BBO, GAGUR",
}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Batch:
    """The points that an algorithm wants evaluated. Its shape never changes during a run.

    Attributes:
        genes: The points as the algorithm stores them: (n, dim) reals or (n, words) packed bits.
        valid: (n,) which rows count. The costs of the others are ignored.
        bits: The length of a bit string, or None for real variables.
        integer: The places of the variables whose genes are rounded.
    """

    genes: Array
    valid: Array
    bits: int | None = dataclasses.field(metadata={"static": True})
    integer: tuple[int, ...] = dataclasses.field(default=(), metadata={"static": True})

    @property
    def points(self) -> Array:
        """(n, dim) real numbers, or zeros and ones."""
        if self.bits is None:
            return rounded(self.integer, self.genes)
        return unpack(self.genes, self.bits)


class Algorithm(Protocol):
    """An immutable pytree with three pure methods. Algorithms minimise cost."""

    def init(self, key: Array, space: Space, x0: Any = None) -> Any:
        """The state before any evaluation. The rows of `x0` join the first population."""

    def ask(self, state: Any) -> Batch:
        """The points to evaluate next."""

    def tell(self, key: Array, state: Any, costs: Array) -> tuple[Any, Any]:
        """Take the (n,) costs of `ask(state)`; return the next state and its diagnostics."""


class Population(NamedTuple):
    """The state of an algorithm that remembers nothing but its population."""

    space: Any
    generation: Array
    members: Any  # the evaluated population
    costs: Array
    offspring: Any  # the points to evaluate next


class NoDiagnostics(NamedTuple):
    """The diagnostics of an algorithm that learns no model."""


def usable(space: Any) -> Any:
    """The space as a state holds it: with JAX arrays in the working precision."""
    return (
        jax.tree.map(jnp.asarray, in_working_precision(space)) if isinstance(space, Box) else space
    )


def closed(space: Space) -> Space:
    """All of the space, ready for a state, for an algorithm that cannot leave where it starts."""
    return usable(space.limits if isinstance(space, Region) else space)


def require_space(algorithm: object, space: Space, kind: type[S]) -> S:
    """The space, ready for use in a state, if it is of the kind that the algorithm searches."""
    if not isinstance(space, kind):
        given, other = ("bits", Bits) if kind is Box else ("reals, integers or choices", Box)
        raise ValueError(
            f"{type(algorithm).__name__} needs a {kind.__name__} space, but this one holds "
            f"{given}. These algorithms search it: {SEARCHERS[other]}"
        )
    return usable(space)


def unevaluated(*shape: int) -> Array:
    """The costs of points that have none yet; they lose every comparison."""
    return jnp.full(shape, jnp.inf, dtype=float)


def first_population(key: Array, space: Space, size: int, x0: Array | None) -> Population:
    """A state whose first batch is its random start population."""
    points = start_points(key, space, size, x0)
    return Population(space, jnp.int32(0), points, unevaluated(size), points)


def batch_of(space: Space, genes: Array, valid: Array | None = None) -> Batch:
    """A batch of `genes`, in which all rows count unless `valid` says otherwise."""
    valid = jnp.ones(len(genes), bool) if valid is None else valid
    if isinstance(space, Bits):
        return Batch(genes, valid, space.dim)
    return Batch(genes, valid, None, space.kinds.integer)


def leading_rows(state: Any, at_first: int, afterwards: int) -> Batch:
    """A batch of the leading rows of `state.offspring`, whose count changes after the start."""
    count = jnp.where(state.generation == 0, at_first, afterwards)
    return batch_of(state.space, state.offspring, indices(len(state.offspring)) < count)
