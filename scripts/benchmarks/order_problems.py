"""Problems on permutations: public instances, and generated ones of further kinds."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.optimize import linear_sum_assignment

import jaxeda
import jaxeda_problems as problems


class Case(NamedTuple):
    problem: jaxeda.Problem
    move: str  # that suits it, which only the plain annealing is told
    best: float | None = None  # known


def _case(fn: Callable[..., jnp.ndarray], dim: int, move: str, best: float | None = None) -> Case:
    return Case(jaxeda.Problem(fn, jaxeda.Permutation(dim), host=False), move, best)


def tardiness(dim: int = 100) -> Case:
    """Weighted tardiness on one machine, by the recipe of Potts and Van Wassenhove (1985)."""
    random = np.random.RandomState(0)
    times, weights = random.randint(1, 101, dim), random.randint(1, 11, dim)
    due = (times.sum() * random.uniform(0.1, 0.7, dim)).round()

    def cost(x: jnp.ndarray) -> jnp.ndarray:
        own_times, own_weights, own_due = jnp.array([times, weights, due], float)[:, x]
        return jnp.sum(own_weights * jnp.maximum(jnp.cumsum(own_times) - own_due, 0))

    return _case(cost, dim, "swap")


def ranking(dim: int = 100) -> Case:
    """The disagreements of a ranking with 15 noisy judges, as in Kemeny's rule."""
    random = np.random.RandomState(0)
    scores = random.normal(size=dim) + 3 * random.normal(size=(15, dim))
    beats = (scores[:, :, None] > scores[:, None]).sum(axis=0).astype(float)
    return _case(lambda x: jnp.tril(jnp.asarray(beats)[x][:, x], -1).sum(), dim, "insertion")


def linear_assignment(dim: int = 60) -> Case:
    costs = np.random.RandomState(0).randint(100, 1001, (dim, dim)).astype(float)
    best = costs[linear_sum_assignment(costs)].sum()
    return _case(lambda x: jnp.asarray(costs)[jnp.arange(dim), x].sum(), dim, "swap", best)


def repairman(dim: int = 50) -> Case:
    """The sum of the times at which an open path reaches its stops."""
    places = jnp.asarray(np.random.RandomState(0).randint(0, 1000, (dim, 2)))

    def cost(x: jnp.ndarray) -> jnp.ndarray:
        legs = jnp.linalg.norm(jnp.diff(places[x].astype(float), axis=0), axis=1).round()
        return jnp.sum(jnp.cumsum(legs))

    return _case(cost, dim, "inversion")


def cases(folder: Path) -> dict[str, Callable[[], Case]]:
    """By name. The folder holds `tsplib/` and `qaplib/`."""

    def tour(file: str, best: int) -> Case:
        move = "insertion" if file.endswith(".atsp") else "inversion"
        return Case(problems.read_tsplib(folder / "tsplib" / file), move, best)

    def assignment(name: str, best: int) -> Case:
        return Case(problems.read_qaplib(folder / "qaplib" / f"{name}.dat"), "swap", best)

    def shop(best: int, *sizes: int, objective: str = "makespan") -> Case:
        return Case(problems.taillard(*sizes, objective=objective), "insertion", best)

    make = functools.partial
    return {
        "berlin52": make(tour, "berlin52.tsp", 7542),
        "kroA100": make(tour, "kroA100.tsp", 21282),
        "nug30": make(assignment, "nug30", 6124),
        "tai50a": make(assignment, "tai50a", 4938796),
        "flow shop 50 × 10": make(shop, 2991, 50, 10),
        "gr96": make(tour, "gr96.tsp", 55209),
        "si175": make(tour, "si175.tsp", 21407),
        "tsp225": make(tour, "tsp225.tsp", 3916),
        "pcb442": make(tour, "pcb442.tsp", 50778),
        "pr1002": make(tour, "pr1002.tsp", 259045),
        "ftv33": make(tour, "ftv33.atsp", 1286),
        "bur26a": make(assignment, "bur26a", 5426670),
        "chr25a": make(assignment, "chr25a", 3796),
        "tai100b": make(assignment, "tai100b", 1185996137),
        "flow shop 20 × 10": make(shop, 1582, 20, 10),
        "flow shop 100 × 5": make(shop, 5493, 100, 5),
        "flow time 50 × 5": make(shop, 64803, 50, 5, objective="flowtime"),
        "tardiness": tardiness,
        "ranking": ranking,
        "linear assignment": linear_assignment,
        "repairman": repairman,
    }
