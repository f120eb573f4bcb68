"""The problems that the command line finds by name, through the `jaxeda.problems` entry point."""

import functools
import os
from collections.abc import Callable
from pathlib import Path

import jaxeda_problems as problems
from jaxeda import Problem
from jaxeda_problems._biogeography import CLASSICS
from jaxeda_problems._text import read_lines


def read_instance(path: str | os.PathLike[str], instance: int | str | None = None) -> Problem:
    """A knapsack or MAX-SAT file, told apart by its suffix or else by its first line."""
    is_maxsat = bool({".cnf", ".wcnf"} & set(Path(os.fspath(path).lower()).suffixes))
    if not is_maxsat:
        first = next(read_lines(path)).text.split()
        is_maxsat = first[0] in ("c", "c{", "p", "h") or (len(first) > 2 and first[-1] == "0")
    if not is_maxsat:
        return problems.read_knapsack(path, instance)
    if instance is not None:
        raise ValueError(f"{path} is a MAX-SAT file, which holds one instance: leave out instance")
    return problems.read_maxsat(path)


def _classic(name: str, dim: int = 10, bits: int | None = None) -> Problem:
    """A classic continuous function, minimised. With `bits`, each variable lies on a grid."""
    problem = problems.classic(name, dim)
    return problem if bits is None else problems.on_grid(problem, bits)


CATALOGUE: dict[str, Callable[..., Problem]] = {
    **{f"cec2005-f{n}": functools.partial(problems.cec2005, n) for n in range(1, 26)},
    **{f"bbob-f{n}": functools.partial(problems.bbob, n) for n in range(1, 25)},
    **{name: functools.partial(_classic, name) for name in CLASSICS},
    "two-peaks": functools.partial(problems.two_peaks, dim=10),
    "deceptive": functools.partial(problems.deceptive, dim=10),
    "schwefel": functools.partial(problems.schwefel, dim=10),
    **{f"traps-{n}": functools.partial(problems.mixed_traps, n) for n in range(1, 9)},
    "onemax": functools.partial(problems.onemax, dim=100),
    "needle": functools.partial(problems.needle, dim=8),
    "deceptive-bits": functools.partial(problems.deceptive_bits, dim=8),
    "pisinger": functools.partial(problems.pisinger, kind=3),
    "planted-max2sat": problems.planted_max2sat,
    "file": read_instance,
}
