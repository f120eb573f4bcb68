"""The problems that the command line finds by name, through the `jaxeda.problems` entry point."""

import functools
import itertools
import os
from collections.abc import Callable
from pathlib import Path

import jaxeda_problems as problems
from jaxeda import Problem
from jaxeda_problems._biogeography import CLASSICS
from jaxeda_problems._knapsack_layouts import PROFIT_FIRST, names_in
from jaxeda_problems._rows import rows_of
from jaxeda_problems._text import read_lines


def _reader_for(path: str | os.PathLike[str]) -> Callable[..., Problem]:
    if {".cnf", ".wcnf"} & set(Path(os.fspath(path).lower()).suffixes):
        return problems.read_maxsat
    if Path(path).name.lower().startswith("mknap"):
        return problems.read_mknap
    first = next(read_lines(path)).text.split()
    if first[0] in ("c", "c{", "p", "h") or (len(first) > 2 and first[-1] == "0"):
        return problems.read_knapsack if names_in(first) == PROFIT_FIRST else problems.read_maxsat
    rows = [row.fields for row in itertools.islice(rows_of(read_lines(path)), 2)]
    is_graph = [len(row) for row in rows] == [2, 3] and all(row[0].isdigit() for row in rows)
    return problems.read_gset if is_graph else problems.read_knapsack


def read_instance(
    path: str | os.PathLike[str], instance: int | str | None = None, order: str | None = None
) -> Problem:
    """A knapsack, mknap, MAX-SAT or Gset file, told apart by its name or else its first lines.

    `instance` and `order`, such as weight,profit, are those of `read_knapsack`.
    """
    reader = _reader_for(path)
    if reader is problems.read_knapsack:
        return reader(path, instance, order=order)
    if reader is problems.read_mknap and order is None:
        return reader(path, instance)
    if reader is problems.read_mknap:
        raise ValueError(f"{path} is an mknap file, whose order is fixed: leave out order")
    kind = "Gset" if reader is problems.read_gset else "MAX-SAT"
    if instance is not None:
        raise ValueError(f"{path} is a {kind} file, which holds one instance: leave out instance")
    if order is not None:
        raise ValueError(f"{path} is a {kind} file, and order is for knapsacks: leave it out")
    return reader(path)


def _classic(name: str, dim: int = 10, bits: int | None = None) -> Problem:
    """A classic continuous function, minimised. With `bits`, each variable lies on a grid."""
    problem = problems.classic(name, dim)
    return problem if bits is None else problems.on_grid(problem, bits)


CATALOGUE: dict[str, Callable[..., Problem]] = {
    **{f"cec2005-f{n}": functools.partial(problems.cec2005, n) for n in range(1, 26)},
    **{f"bbob-f{n}": functools.partial(problems.bbob, n) for n in range(1, 25)},
    **{f"bbob-mixint-f{n}": functools.partial(problems.bbob_mixint, n) for n in range(1, 25)},
    **{f"cec2006-g{n:02}": functools.partial(problems.cec2006, n) for n in range(1, 14)},
    **{name: functools.partial(_classic, name) for name in CLASSICS},
    "two-peaks": functools.partial(problems.two_peaks, dim=10),
    "deceptive": functools.partial(problems.deceptive, dim=10),
    "schwefel": functools.partial(problems.schwefel, dim=10),
    **{f"traps-{n}": functools.partial(problems.mixed_traps, n) for n in range(1, 9)},
    "onemax": functools.partial(problems.onemax, dim=100),
    "leading-ones": functools.partial(problems.leading_ones, dim=100),
    "hiff": functools.partial(problems.hiff, dim=64),
    "nk-landscape": problems.nk_landscape,
    "ising-spin-glass": problems.ising_spin_glass,
    "maxcut": problems.maxcut,
    "needle": functools.partial(problems.needle, dim=8),
    "deceptive-bits": functools.partial(problems.deceptive_bits, dim=8),
    "pisinger": functools.partial(problems.pisinger, kind=3),
    "multiknapsack": problems.multiknapsack,
    "mknap": problems.read_mknap,
    "planted-max2sat": problems.planted_max2sat,
    **{f"zdt{n}": functools.partial(problems.zdt, n) for n in (1, 2, 3, 4, 6)},
    **{f"dtlz{n}": functools.partial(problems.dtlz, n) for n in range(1, 8)},
    **{f"bbob-biobj-f{n}": functools.partial(problems.bbob_biobj, n) for n in range(1, 56)},
    "zeromax-onemax": functools.partial(problems.zeromax_onemax, dim=100),
    "lotz": functools.partial(problems.lotz, dim=100),
    "trap-inverse-trap": functools.partial(problems.trap_inverse_trap, dim=100),
    "file": read_instance,
}
