"""Letting an algorithm's diagnostics say that its run has converged, for the option `tol`."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.kernels.arrays import count_true
from jaxeda.protocol.batch import Batch
from jaxeda.protocol.stagnation import Stagnation, no_stagnation
from jaxeda.protocol.traits import Traits, traits_of
from jaxeda.spaces.space import Space


class Verdict(NamedTuple):
    """The diagnostics of a run with a tolerance."""

    converged: Any
    diagnostics: Any


@dataclasses.dataclass(frozen=True)
class _Tested:
    algorithm: Any
    tol: Any

    @property
    def traits(self) -> Traits:
        return traits_of(self.algorithm)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class OwnTest(_Tested):
    """For an algorithm that `tests_convergence`."""

    def init(self, key: Array, space: Space, x0: Array | None = None, **extras: Any) -> Any:
        return self.algorithm.init(key, space, x0, tol=self.tol, **extras)

    def ask(self, state: Any) -> Batch:
        return self.algorithm.ask(state)

    def tell(self, key: Array, state: Any, costs: Array, **extras: Any) -> tuple[Any, Verdict]:
        state, diagnostics = self.algorithm.tell(key, state, costs, **extras)
        return state, Verdict(self.algorithm.has_converged(state), diagnostics)


class Watched(NamedTuple):
    stagnation: Stagnation
    inner: Any


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class StagnationTest(_Tested):
    """Any other algorithm has converged once its best cost has stagnated for long."""

    def init(self, key: Array, space: Space, x0: Array | None = None, **extras: Any) -> Watched:
        return Watched(no_stagnation(self.tol), self.algorithm.init(key, space, x0, **extras))

    def ask(self, state: Watched) -> Batch:
        return self.algorithm.ask(state.inner)

    def tell(
        self, key: Array, state: Watched, costs: Array, **extras: Any
    ) -> tuple[Watched, Verdict]:
        batch = self.ask(state)
        stagnation = state.stagnation.after(jnp.fmin(costs, jnp.inf), count_true(batch.valid))
        inner, diagnostics = self.algorithm.tell(key, state.inner, costs, **extras)
        converged = stagnation.is_long(batch.bits or batch.genes.shape[1], len(costs))
        return Watched(stagnation, inner), Verdict(converged, diagnostics)


def with_tolerance(algorithm: Any, tol: float | None) -> Any:
    """The algorithm, with a test of convergence if there is a tolerance."""
    if tol is None:
        return algorithm
    return (OwnTest if traits_of(algorithm).tests_convergence else StagnationTest)(algorithm, tol)


def verdict_in(diagnostics: Any) -> Verdict:
    """With no tolerance, `converged` is None."""
    return diagnostics if isinstance(diagnostics, Verdict) else Verdict(None, diagnostics)
