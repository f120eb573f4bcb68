"""The problems that the command line finds by name, through the `jaxeda.problems` entry point."""

import functools
from collections.abc import Callable

import jaxeda_problems as problems
from jaxeda import Problem
from jaxeda_problems._biogeography import CLASSICS
from jaxeda_problems._readers.formats import read_instance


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
    "taillard": problems.taillard,
    **{f"zdt{n}": functools.partial(problems.zdt, n) for n in (1, 2, 3, 4, 6)},
    **{f"dtlz{n}": functools.partial(problems.dtlz, n) for n in range(1, 8)},
    **{f"bbob-biobj-f{n}": functools.partial(problems.bbob_biobj, n) for n in range(1, 56)},
    "zeromax-onemax": functools.partial(problems.zeromax_onemax, dim=100),
    "lotz": functools.partial(problems.lotz, dim=100),
    "trap-inverse-trap": functools.partial(problems.trap_inverse_trap, dim=100),
    "file": read_instance,
}
