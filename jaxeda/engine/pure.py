"""One whole run as a pure function, from which a later one can go on."""

import contextlib
import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeda.engine import loop
from jaxeda.engine.loop import Goal, Run
from jaxeda.engine.record import Allowance, Spent
from jaxeda.engine.traces.trace import Trace
from jaxeda.engine.traces.watch import blank_page
from jaxeda.kernels.arrays import count_true, indices, select, take
from jaxeda.kernels.lanes import only_if
from jaxeda.objective.compiled import Objective
from jaxeda.protocol.batch import batch_of
from jaxeda.protocol.population import TooManyPointsError
from jaxeda.protocol.states import first_change
from jaxeda.protocol.traits import traits_of
from jaxeda.spaces.space import Space

_PROBES = 2
_ROUNDINGS = 64


class SearchState(NamedTuple):
    """A run, with what shows whether a later call has the same problem."""

    run: Run
    seed: Array  # the words of the last call's key
    limits: Any
    witnesses: Array  # the genes of the best point and of some random ones
    values: Array  # theirs, under a fixed key


@dataclasses.dataclass(frozen=True)
class PureJob:
    """What `loop` takes, where any array may be traced."""

    algorithm: Any
    space: Space
    x0: Any
    objective: Objective
    goal: Goal
    front_size: int = 0

    def start(self, seed: Array, x0: Any = None) -> Run:
        """A new run, which keeps no history. `x0` replaces the job's own."""
        criteria = dataclasses.replace(self.objective.criteria, front_size=self.front_size)
        begin = self.space, self.x0 if x0 is None else x0, criteria
        run = loop.start((self.algorithm, begin), seed)
        return run._replace(record=run.record._replace(history=None))

    def resumed(self, seed: Array, state: Any) -> Run:
        """The run of an earlier call. The key of that call lets it go on as if it had not stopped.

        If the problem has changed, the costs that it holds are stale. An algorithm that is
        `centred` holds none, and any other starts anew from its best point.
        """
        fresh = self.start(seed)
        _require_fit(jax.eval_shape(lambda: self.state_of(seed, fresh)), state)
        anew = self._restarted(seed, state.run.record.genes, fresh)

        run = state.run._replace(key=state.run.key ^ state.seed ^ seed)
        pairs = zip(*map(jax.tree.leaves, (state.limits, self._limits)), strict=True)
        has_same_limits = jnp.all(jnp.array([jnp.array_equal(*pair) for pair in pairs], bool))
        is_same = has_same_limits & _are_same(state.values, self._values(state.witnesses))
        goes_on = has_same_limits if traits_of(self.algorithm).centred else is_same
        record = select(is_same, run.record, anew.record)
        return select(goes_on, run, anew)._replace(record=record)

    def _restarted(self, seed: Array, best: Array, fresh: Run) -> Run:
        """A run from the `best` genes, if an algorithm's state can have them and keep its form.

        A second start shows the variables' sizes, which a best point near 0 would understate.
        """
        probes = self._witnesses(best)
        best, other = jnp.split(self.space.clip(batch_of(self.space, probes[:2]).points), 2)
        own = other if self.x0 is None else jnp.asarray(self.x0, best.dtype)
        rows = jnp.concatenate([best, own])
        for starts in (rows, rows[:-1])[traits_of(self.algorithm).x0_rows < len(rows) :]:
            with contextlib.suppress(TooManyPointsError):
                if not first_change(fresh, warm := self.start(seed, starts)):
                    return warm
        return fresh

    def _witnesses(self, best: Array) -> Array:
        probes = self.space.random_genes(jax.random.key(1, impl="threefry2x32"), _PROBES)
        return jnp.concatenate([best[None], probes])

    def state_of(self, seed: Array, run: Run) -> SearchState:
        """What `resumed` takes."""
        witnesses = self._witnesses(run.record.genes)
        return SearchState(run, seed, self._limits, witnesses, self._values(witnesses))

    @property
    def _limits(self) -> Any:
        return self.space.closed().prepared()

    def _values(self, genes: Array) -> Array:
        values = self.objective.values(jax.random.key(0), batch_of(self.space, genes))
        return self.objective.criteria.outcome(values).signed(self.goal.sign).table

    def advance(
        self, run: Run, allowance: Allowance, generations: int | None, may_be_cut: bool
    ) -> tuple[Run, Spent, Trace | None]:
        """Run until a stop. With `may_be_cut`, that may be other than `generations`."""
        shared, watch = (self.algorithm, self.objective, self.goal), self.goal.watch
        if watch is not None:
            assert generations is not None
            shapes = watch.shapes(jax.eval_shape(self.algorithm.ask, run.state), run.diagnostics)
            records = -(-generations // watch.every)
            run = run._replace(page=blank_page(shapes, records, jnp.zeros((), jnp.int32)))
        step = _keeping_state if may_be_cut else loop.one_round
        run, spent = loop.advance(shared, (run, allowance), step)
        if watch is None or run.page is None:
            return run, spent, None
        places = jnp.minimum(indices(records), jnp.maximum(spent.generations - 1, 0) // watch.every)
        evaluations, values = take((run.page.evaluations, run.page.values), places)
        rounds = jnp.minimum((places + 1) * watch.every, spent.generations)
        return run._replace(page=None), spent, Trace(evaluations, rounds, values)


def _keeping_state(
    shared: tuple[Any, ...], allowance: Allowance, carry: tuple[Run, Spent], active: Array
) -> tuple[Run, Spent]:
    """A round that leaves the state as it was if the run has ended, or its batch is cut short."""
    before, (run, spent) = carry[0], loop.one_round(shared, allowance, carry, active)
    asked = count_true(shared[0].ask(before.state).valid)
    is_whole = active & (spent.evaluations - carry[1].evaluations == asked)
    key, state = only_if(is_whole, (run.key, run.state), (before.key, before.state))
    return run._replace(key=key, state=state), spent


def _require_fit(like: SearchState, state: Any) -> None:
    if not isinstance(state, SearchState):
        raise TypeError(f"state must be the state of an earlier search, got {type(state).__name__}")
    if change := first_change(like, state):
        raise ValueError(
            f"state is from another kind of search: it differs in {change}. Give the same "
            "algorithm, constraints and kind of space, and x0 and scale if that call had them"
        )


def _are_same(old: Array, new: Array) -> Array:
    """Up to rounding, which for a sum of squares near 0 goes with the size of its terms."""
    largest = jnp.max(jnp.abs(old), axis=0, keepdims=True, where=jnp.isfinite(old), initial=0)
    rounding = _ROUNDINGS * float(np.finfo(old.dtype).eps)
    allowed = rounding * jnp.sqrt(largest) * jnp.sqrt(jnp.abs(old) + rounding**2 * largest)
    is_near = jnp.isfinite(old) & (jnp.abs(new - old) <= allowed)
    return jnp.all(is_near | (new == old) | (jnp.isnan(new) & jnp.isnan(old)))
