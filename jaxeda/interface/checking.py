"""`check_algorithm`: the guarantees that rest on an algorithm's own code."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeda.algorithms.islands import Islands
from jaxeda.interface.told import ToldJob, ToldTask
from jaxeda.kernels import draws
from jaxeda.kernels.arrays import indices, real
from jaxeda.kernels.lanes import on_path
from jaxeda.protocol.adapter import Adapted
from jaxeda.protocol.algorithm import Algorithm
from jaxeda.protocol.batch import batch_of
from jaxeda.protocol.traits import name_of
from jaxeda.spaces.bounds import as_space
from jaxeda.spaces.kinds import mask_of
from jaxeda.spaces.space import Space

_SEEDS = 3
_EVALUATIONS = 20_000
_ROUNDS = 300, 5000  # the fewest and the most
_FEW_ROUNDS = 4
_FEW_VARIABLES = 8  # with fewer bits or integers, two seeds may begin alike by chance
_FAILING_ROUNDS = 7  # in one of so many, the first point fails wherever it lies
_STRETCHES = 20  # of a run, each of which is judged on its own
_BETTER_SHARE = 0.2  # of random points, which may beat the usual point of a search that works
_UNIFORM_POINTS = 2000

_GUARANTEES = {
    1: "it solves an easy problem",
    2: "its evaluations can be counted up to any budget",
    3: "it stays inside the bounds",
    4: "it ranks NaN worst",
    5: "it stays finite on a constant problem, and long after convergence",
    6: "a seed decides its run",
    7: "it is traced once, with fixed shapes and types",
    8: "it works in float32",
    9: "it lowers for a GPU and a TPU, with no callback",
    11: "it gives the same run batched and one at a time",
}
_EASY, _HOLES, _CONSTANT = range(3)


class _Rounds(NamedTuple):
    """What a run showed, with a row for each round."""

    costs: Any  # on the easy problem, of one valid point of the round; NaN if it has none
    points: Any  # that point
    outside: Any  # the share of the valid points that had to be clipped
    finite: Any  # whether all of them were


class _Trial:
    """Runs of an algorithm on a bowl, OneMax or sorting, in the space that a run would give it."""

    def __init__(self, algorithm: Algorithm, space: Space, precision: str) -> None:
        task = ToldTask(space, False, None, None, 0)
        self.job = ToldJob(algorithm, task, precision=precision)

    def cost(self, points: Array) -> Array:
        """Its minimum is off the centre, where an algorithm might come to rest by chance."""
        space = self.job.space
        best = self._unit(space.corners(None)[1:]) if space.integer_rows else 0.3
        return jnp.mean((self._unit(points) - best) ** 2, axis=1)

    def _unit(self, points: Any) -> Array:
        space: Any = self.job.space
        highest = max(space.corners(None).max(), 1) if space.integer_rows else None
        lower, upper = (space.lower, space.upper) if highest is None else (0, highest)
        return (real(points) - real(lower).reshape(1, -1)) / real(upper - lower).reshape(1, -1)

    def run(self, rounds: int, mode: Array, seed: Array) -> tuple[_Rounds, Any, Any]:
        """The rounds, the first state and the last. Each call traces the algorithm anew."""
        space = jax.tree.map(jnp.asarray, self.job.space)
        adapter = Adapted(self.job.algorithm, space)

        def one_round(state: Any, number: Array) -> tuple[Any, _Rounds]:
            tell_key, pick_key = (jax.random.fold_in(k, number) for k in (key, jax.random.key(0)))
            asked, batch = adapter.asked(state).points, adapter.ask(state)
            easy = self.cost(batch.points)
            fails = (self._unit(batch.points)[:, 0] > 0.8) & (self._unit(batch.points)[:, -1] < 0.5)
            fails |= (number % _FAILING_ROUNDS == 1) & (indices(len(easy)) == 0)
            costs = jnp.stack([easy, jnp.where(fails, jnp.nan, easy), jnp.ones_like(easy)])[mode]
            valid = batch.valid
            row = draws.categorical(pick_key, real(valid), ())
            moved = jnp.any(jnp.abs(real(asked) - real(batch.points)) > self._slack(), axis=1)
            seen = _Rounds(
                costs=jnp.where(valid[row], easy[row], jnp.nan),
                points=real(asked)[row],
                outside=jnp.mean(real(moved), where=valid),
                finite=jnp.all(jnp.isfinite(real(asked)) | ~valid[:, None]),
            )
            return adapter.tell(tell_key, state, costs)[0], seen

        init_key, key = jax.random.split(jax.random.key(seed))
        first = adapter.init(init_key, space)
        last, seen = lax.scan(one_round, first, indices(rounds))
        return seen, first, last

    def _slack(self) -> Array:
        """How far rounding may move a point that lies inside."""
        space = self.job.space
        whole = mask_of(space.kinds.integer, space.dim) | space.integer_rows
        return real(np.where(whole, 0.5, 0))[None]


@contextlib.contextmanager
def _checking(algorithm: Algorithm, number: int) -> Iterator[Callable[[Any, str], None]]:
    """A block whose errors break a guarantee. It gets a function that requires a condition."""

    def require(condition: Any, fault: str) -> None:
        if not condition:
            raise ValueError(fault)

    try:
        yield require
    except Exception as error:
        raise ValueError(
            f"{name_of(algorithm)} breaks guarantee {number}, that {_GUARANTEES[number]}: {error}"
        ) from error


def check_algorithm(algorithm: Algorithm, space: Any) -> None:
    """Try an algorithm on easy problems in a space. Raise ValueError if it breaks a guarantee.

    The error gives the guarantee's number and what went wrong. This takes a few compilations.

    >>> import jaxeda
    >>> check_algorithm(jaxeda.GA(population_size=20), jaxeda.Bits(30))
    """
    trial = _Trial(algorithm, as_space(space), "float64")
    with trial.job.in_precision():
        with _checking(algorithm, 7):
            rows = _traced(trial)
        _check_repeatable(algorithm, trial)
        _check_searches(algorithm, trial, int(np.clip(_EVALUATIONS // rows, *_ROUNDS)))
    narrow = _Trial(algorithm, trial.job.problem.space, "float32")
    with _checking(algorithm, 8), narrow.job.in_precision():
        _traced(narrow)


def _traced(trial: _Trial) -> int:
    """Trace all its methods, and say how many rows a batch has."""
    job = trial.job
    _, state, _ = jax.eval_shape(lambda: trial.run(1, jnp.int32(_EASY), jnp.int32(0)))
    if job.traits.takes_migrants:
        islands = Islands(job.algorithm, islands=2, migrants=1)
        twice = _Trial(islands, job.problem.space, job.precision)
        jax.eval_shape(lambda: twice.run(1, jnp.int32(_EASY), jnp.int32(0)))
    return len(jax.eval_shape(Adapted(job.algorithm, job.space).ask, state).valid)


def _check_repeatable(algorithm: Algorithm, trial: _Trial) -> None:
    def points(seed: Array) -> Array:
        return trial.run(_FEW_ROUNDS, jnp.int32(_EASY), seed)[0].points

    def batched(seeds: Array) -> Array:
        with on_path(True):
            return jax.vmap(points)(seeds)

    seeds = np.arange(_SEEDS, dtype=np.int32)
    with _checking(algorithm, 9) as require:
        lowered = jax.jit(batched).trace(seeds)
        require("callback" not in str(lowered.jaxpr), "it calls back to Python")
        lowered.lower(lowering_platforms=("cuda", "tpu"))
    with _checking(algorithm, 6) as require:
        first, second = (np.array(list(map(jax.jit(lambda s: points(s)), seeds))) for _ in range(2))
        require(
            np.array_equal(first, second, equal_nan=True),
            "one seed gave two runs. Draw all random numbers from key",
        )
        is_tiny = trial.job.space.dim < _FEW_VARIABLES and trial.job.problem.space.gives_integers
        require(
            is_tiny or np.any(first != first[:1]),
            "all seeds give one run. Draw all random numbers from key",
        )
    with _checking(algorithm, 11) as require:
        together = jax.jit(batched)(seeds)
        require(
            np.allclose(together, first, 1e-6, 0, equal_nan=True), "its points differ under vmap"
        )


def _check_searches(algorithm: Algorithm, trial: _Trial, rounds: int) -> None:
    run = jax.jit(lambda mode, seed: trial.run(rounds, mode, seed))

    def runs(mode: int) -> list[Any]:
        return [jax.device_get(run(np.int32(mode), np.int32(seed))) for seed in range(_SEEDS)]

    space, easy = jax.tree.map(jnp.asarray, trial.job.space), runs(_EASY)
    sample = jax.jit(
        lambda key: trial.cost(batch_of(space, space.random_genes(key, _UNIFORM_POINTS)).points)
    )
    usual = np.quantile(sample(jax.random.key(0)), _BETTER_SHARE)

    with _checking(algorithm, 2) as require:
        require(
            not any(np.isnan(seen.costs[rounds // 2 :]).all() for seen, _, _ in easy),
            "it stops asking for valid points",
        )
    with _checking(algorithm, 5) as require:
        for found, when in (
            (easy, "on an easy problem"),
            (runs(_CONSTANT), "when all costs are equal"),
        ):
            require(not (lost := _lost(found)), f"{lost} {when}")
    with _checking(algorithm, 3) as require:
        outside = np.mean([np.nanmean(seen.outside[rounds // 2 :]) for seen, _, _ in easy])
        require(
            outside < 0.9 or _finds(easy, usual),
            f"{outside:.0%} of its later points lie outside, and had to be clipped",
        )
    with _checking(algorithm, 1) as require:
        require(
            _finds(easy, usual), "its points get no better than random ones. Lower costs are better"
        )
    with _checking(algorithm, 4) as require:
        holes, cause = runs(_HOLES), "when some points fail, whose costs tell gets as infinity"
        require(not (lost := _lost(holes)), f"{lost} {cause}")
        require(_finds(holes, usual), f"its points get no better than random ones {cause}")


def _finds(runs: list[Any], usual: float) -> bool:
    """Whether most runs have a stretch in which the usual point is as good as that."""

    def has_stretch(costs: np.ndarray) -> bool:
        costs = costs[~np.isnan(costs)]
        parts = np.array_split(costs, min(_STRETCHES, max(len(costs) // 30, 1)))
        return any(len(part) and np.median(part) <= usual for part in parts)

    return 2 * sum(has_stretch(seen.costs) for seen, _, _ in runs) > len(runs)


def _lost(runs: list[Any]) -> str | None:
    """What has turned into NaN, if anything has."""
    for seen, first, last in runs:
        for (path, old), new in zip(
            jax.tree.leaves_with_path(first), jax.tree.leaves(last), strict=True
        ):
            if np.any(np.isnan(new) & ~np.isnan(old)):
                return f"state{jax.tree_util.keystr(path)} becomes NaN"
        if not seen.finite.all():
            return f"its points are not finite in round {np.argmin(seen.finite) + 1}"
    return None
