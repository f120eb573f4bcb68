"""Weighted MAX-SAT with hard clauses, and planted MAX-2SAT instances."""

import dataclasses
import functools

import numpy as np

from jaxeda import Problem
from jaxeda.core import checks
from jaxeda_problems._binary import packed_problem
from jaxeda_problems._clauses import Clauses, clauses_of, falsified_weight

HARD = -1  # in place of a weight
_MOST_PLANTED = 4096
# The paper's test cases 15 to 18: bits, p and r.
PAPER_SETTINGS = {
    15: (500, 0.1243, 0.0311),
    16: (500, 0.1492, 0.0373),
    17: (1000, 0.0553, 0.0138),
    18: (1000, 0.0691, 0.0173),
}


def maxsat(name: str, variables: int, clauses: Clauses, weights: np.ndarray) -> Problem:
    """Minimise the falsified weight. A `HARD` clause outweighs all soft ones together."""
    hard = weights == HARD
    soft = weights[~hard]
    if soft.sum(dtype=np.float64) >= 2**53:
        raise ValueError(
            f"{name}: the soft weights sum to more than 2^53, the limit for exact sums"
        )
    return packed_problem(
        falsified_weight(variables, clauses, np.where(hard, 1 + soft.sum(), weights)),
        variables,
        name=name,
        violation=functools.partial(clauses.count_falsified, hard) if hard.any() else None,
    )


def planted_clauses(dim: int, p: float, r: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The (m, 2) clauses of a planted instance, and the assignment that they are planted around."""
    random = np.random.RandomState(seed)
    planted = (random.random_sample(dim) < 0.5).astype(np.int32)
    true = np.arange(1, dim + 1) * (2 * planted - 1)
    clauses = []
    for chance, first_sign, second_sign in (p, 1, -1), (r, 1, 1), (r, -1, -1):
        i, j = np.nonzero((random.random_sample((dim, dim)) < chance) & ~np.eye(dim, dtype=bool))
        clauses.append(np.stack([first_sign * true[i], second_sign * true[j]], axis=1))
    return np.concatenate(clauses), planted


def planted_max2sat(dim: int = 500, p: float = 0.1243, r: float = 0.0311, seed: int = 0) -> Problem:
    """A MAX-2SAT instance around a planted assignment; the falsified clauses are minimised.

    For each ordered pair of variables, with t the literals that the assignment makes true,
    `(t_i or not t_j)` is a clause with chance p, and `(t_i or t_j)` and `(not t_i or not t_j)`
    each with chance r. `solution` is the better of the assignment and its complement. It is
    very likely optimal when p is at least 4r, but that is not certain, so `optimum` is None.

    >>> problem = planted_max2sat(50, p=0.5, r=0.0)
    >>> problem.evaluate(problem.solution)
    array([0.])
    """
    dim, seed = (
        checks.whole_number("dim", dim, minimum=2),
        checks.whole_number("seed", seed, minimum=0),
    )
    if dim > _MOST_PLANTED:
        raise ValueError(f"dim must be at most {_MOST_PLANTED}, got {dim}")
    clauses, planted = planted_clauses(
        dim, checks.number("p", p, 0, 1), checks.number("r", r, 0, 1), seed
    )
    name = f"planted-max2sat-{dim}-{p:g}-{r:g}-{seed}"
    problem = maxsat(name, dim, clauses_of(clauses), np.ones(len(clauses), np.int64))
    pair = np.stack([planted, 1 - planted])
    return dataclasses.replace(problem, solution=pair[np.argmin(problem.evaluate(pair))])
