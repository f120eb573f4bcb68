"""Quadratic assignment problems in the format of QAPLIB (Burkard, Karisch and Rendl 1997)."""

import dataclasses
import os
from pathlib import Path

import numpy as np

from jaxeda import Problem
from jaxeda_problems._assignments import assignments
from jaxeda_problems._readers.rows import Numbers, rows_of
from jaxeda_problems._readers.text import read_lines


def _solved(problem: Problem, path: str | os.PathLike[str]) -> Problem:
    """Some of the library's solutions list the inverse order, which their cost shows."""
    numbers = Numbers(rows_of(read_lines(path)))
    if (count := numbers.size("the size")) != problem.space.dim:
        raise ValueError(f"{path} has {count} items, but {problem.name} has {problem.space.dim}")
    (stated,), order = numbers.reals(1, "the cost"), numbers.order(count, "an item")
    numbers.require_end(f"the size, the cost and {count} items")
    readings = np.stack([order, np.argsort(order)]).astype(np.int32)
    costs = problem.evaluate(readings)
    if stated not in costs:
        raise ValueError(
            f"{path} states the cost {stated:.15g}, but its order costs {costs[0]:.15g}, and the "
            f"inverse order {costs[1]:.15g}"
        )
    return dataclasses.replace(problem, optimum=stated, solution=readings[costs == stated][0])


def read_qaplib(
    path: str | os.PathLike[str], *, solution: str | os.PathLike[str] | None = None
) -> Problem:
    """A quadratic assignment problem from a QAPLIB file, which may be compressed.

    The file holds n, and then the n × n matrices A and B. The value, minimised, is the sum of
    `A[i, j] * B[x[i], x[j]]`.

    Args:
        solution: A `.sln` file, whose order and cost become the `solution` and the `optimum`.
    """
    numbers = Numbers(rows_of(read_lines(path)))
    count = numbers.size("the size")
    first, second = (
        numbers.reals(count**2, f"an entry of the {which} matrix").reshape(count, count)
        for which in ("first", "second")
    )
    numbers.require_end(f"two matrices of {count} × {count} hold")
    problem = assignments(Path(path).name.partition(".")[0] or "qap", first, second)
    return problem if solution is None else _solved(problem, solution)
