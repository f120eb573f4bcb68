"""The crew: strings that each go up a shared pyramid, with one trial in every round.

A worker evaluates a new string, sweeps its bits once, and then mixes twice with each level. The
first pass copies groups of twin variables from donors, and the second copies neighbourhoods.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeda.algorithms.adaptive_p3 import linkage
from jaxeda.algorithms.adaptive_p3.linkage import Links
from jaxeda.kernels import draws, keys
from jaxeda.kernels.arrays import argmax, first_true, get, indices, select
from jaxeda.kernels.lanes import decided, only_if
from jaxeda.kernels.packing import pack, unpack
from jaxeda.models.pyramid import Pyramid, dissenters, donation, empty_pyramid, store
from jaxeda.protocol.batch import unevaluated

# From 0 on, a stage is twice the level, plus 1 in the second pass.
_START = -2
_SWEEP = -1
_LEVELS = 16
_EMPTY_STARTS = 1 / 16
_BITS_FOR_A_WORKER = 256
_SWEEPS_FOR_A_WORKER = 3
_FIRST_WORKERS = 2


class Workers(NamedTuple):
    """One row for each worker."""

    bits: Array  # (rows, n)
    costs: Array
    stage: Array
    entry_costs: Array  # with which each came to its level
    untried: Array  # (rows, n) the variables that this stage has yet to use as seeds
    flips: Array  # (rows, n) where each one's trial differs from it
    trying: Array


class Crew(NamedTuple):
    workers: Workers
    trials: Array  # (rows, words)
    sweeps: Array  # how many have ended, counted until all workers have begun
    pyramid: Pyramid
    links: Links


def new_crew(starts: Array, length: int, capacity: int) -> Crew:
    """A crew whose workers begin at the (rows, words) `starts`."""
    rows = len(starts)
    sweeps = jnp.int32(0)
    nothing = jnp.zeros((rows, length), bool)
    workers = Workers(
        bits=unpack(starts, length) == 1,
        costs=unevaluated(rows),
        stage=jnp.full(rows, _START, jnp.int32),
        entry_costs=unevaluated(rows),
        untried=nothing,
        flips=nothing,
        trying=_hired(sweeps, rows, length),
    )
    pyramid = empty_pyramid(length, _LEVELS, capacity)
    return Crew(workers, starts, sweeps, pyramid, linkage.no_links(length))


def are_new(crew: Crew) -> Array:
    """Which workers have a string that has yet to be evaluated."""
    return crew.workers.stage == _START


def step(key: Array, crew: Crew, costs: Array, active: Array) -> Crew:
    """Take the costs of the trials, and choose the next ones, in an `active` lane."""
    start_key, trial_key = keys.split(key)
    shape = crew.workers.bits.shape
    workers = _judged(crew.workers, costs)

    # One string is stored in each round. Other workers that have one to store wait.
    finished = _hired(crew.sweeps, *shape) & ~jnp.any(workers.untried, axis=1)
    leaves_level = workers.stage % 2 == 1
    rises = (workers.stage == _SWEEP) | (workers.costs < workers.entry_costs)
    queue = finished & leaves_level & rises
    first = first_true(queue)
    level_above = (get(workers.stage, first) + 1) // 2
    stores = active & jnp.any(queue)
    pyramid, _ = store(crew.pyramid, get(workers.bits, first), level_above, stores)
    ready = finished & (~queue | (indices(len(costs)) == first))
    workers = decided(_advanced(start_key, workers, decided(ready), pyramid))
    swept = (stores & (level_above == 0)).astype(jnp.int32)
    sweeps = jnp.minimum(crew.sweeps + swept, _SWEEPS_FOR_A_WORKER * len(costs))

    workers = _with_trials(trial_key, workers, pyramid)
    workers = workers._replace(trying=workers.trying & _hired(sweeps, *shape))
    trials = pack(decided(workers.bits ^ workers.flips))
    after = Crew(workers, trials, sweeps, pyramid, linkage.renewed(crew.links, pyramid))
    return only_if(active, after, crew._replace(pyramid=pyramid))


def _hired(sweeps: Array, rows: int, length: int) -> Array:
    """Which workers have begun. More need fewer rounds, but leave more work unfinished."""
    at_first = _FIRST_WORKERS + length // _BITS_FOR_A_WORKER
    return indices(rows) < jnp.maximum(at_first, sweeps // _SWEEPS_FOR_A_WORKER)


def _judged(workers: Workers, costs: Array) -> Workers:
    """A sweep keeps only gains, and mixing keeps ties too."""
    good = jnp.where(workers.stage == _SWEEP, costs < workers.costs, costs <= workers.costs)
    kept = workers.trying & good
    return workers._replace(
        bits=workers.bits ^ (workers.flips & kept[:, None]),
        costs=jnp.where(kept, costs, workers.costs),
    )


def _advanced(key: Array, workers: Workers, ready: Array, pyramid: Pyramid) -> Workers:
    """The `ready` workers go on to their next stage, or from the top to a new string."""
    bit_key, empty_key = keys.split(key)
    stage = workers.stage + ready.astype(jnp.int32)
    enters_level = ready & (stage >= 0) & (stage % 2 == 0)
    anew = enters_level & ~pyramid.has_level(stage // 2)
    # Where a one means "chosen" and only a few can be, no random string is near a good one.
    empty = draws.uniform32(empty_key, ready.shape) < _EMPTY_STARTS
    starts = (draws.words(bit_key, workers.bits.shape) & 1 == 1) & ~empty[:, None]
    return workers._replace(
        bits=select(anew, starts, workers.bits),
        costs=jnp.where(anew, jnp.inf, workers.costs),
        stage=jnp.where(anew, _START, stage),
        entry_costs=jnp.where(enters_level, workers.costs, workers.entry_costs),
        untried=workers.untried | (ready & ~anew)[:, None],
    )


def _with_trials(key: Array, workers: Workers, pyramid: Pyramid) -> Workers:
    """Each worker draws an untried seed, and changes it alone or with its linked variables."""
    seed_key, donor_key, share_key, luck_key = keys.split(key, 4)
    rows, length = workers.bits.shape

    def trial(worker: Workers, urges: Array, word: Array, share: Array, luck: Array) -> Workers:
        mixes = worker.stage >= 0
        level = jnp.maximum(worker.stage, 0) // 2
        differing = dissenters(pyramid, level, worker.bits)
        counts = linkage.head_counts(differing)
        usable = worker.untried & (~mixes | (counts > 0))
        seed = argmax(jnp.where(usable, urges, 0))

        kin = linkage.kinship(differing, counts, get(pyramid.sizes, level), seed)
        group = jnp.where(mixes, kin.twins, indices(length) == seed) & jnp.any(usable)
        offered = donation(word, differing, get(differing, seed, axis=1))
        wider = linkage.neighbourhood(luck, share, kin, offered)
        widens = mixes & (worker.stage % 2 == 1)
        return worker._replace(
            untried=usable & ~group,
            flips=jnp.where(widens, wider, group),
            trying=jnp.any(usable) | (worker.stage == _START),
        )

    return jax.vmap(trial)(
        workers,
        draws.uniform32(seed_key, (rows, length)),
        draws.words(donor_key, (rows,)),
        draws.uniform32(share_key, (rows,)),
        draws.uniform32(luck_key, (rows, length)),
    )
