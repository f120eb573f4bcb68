"""One fixed piece of work for each algorithm, for the scripts that measure speed and programs."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jaxeda
import jaxeda_problems as problems
from jaxeda.algorithms import BY_NAME


class Workload(NamedTuple):
    algorithm: Any
    problem: Callable[[], jaxeda.Problem]
    seeds: int
    evaluations: int


def _cec2005(number: int, dim: int) -> Callable[[], jaxeda.Problem]:
    return functools.partial(problems.cec2005, number, dim)


_TRAPS = functools.partial(problems.mixed_traps, 5)
_ONES = functools.partial(problems.onemax, 100)
_USUAL = _cec2005(10, 30), 8, 30_000
_SPECIAL = {
    "adaptive-irboa": (_cec2005(10, 10), 16, 30_000),
    "boa-es": (_cec2005(9, 30), 16, 30_000),
    "mboa": (_cec2005(10, 30), 8, 5000),
    "adaptive-p3": (_TRAPS, 8, 50_000),
    "p3": (_TRAPS, 8, 20_000),
    "gomea": (_TRAPS, 8, 50_000),
    "ga": (_TRAPS, 16, 10**6),
    "island-ga": (_TRAPS, 16, 10**6),
    "gepim": (_TRAPS, 16, 10**6),
    "boa": (_TRAPS, 4, 80_000),
    "muppets": (_TRAPS, 8, 20_000),
    "guided-annealing": (lambda: problems.taillard(50, 10), 8, 50_000),
    "p4": (lambda: problems.taillard(50, 10), 8, 10_000),
    "pareto-annealing": (lambda: problems.taillard(50, 10, objective="both"), 8, 50_000),
    "pareto-es": (functools.partial(problems.bbob_biobj, 18), 8, 30_000),
    "nsga2": (functools.partial(problems.zdt, 1), 16, 25_000),
    "pareto-p3": (functools.partial(problems.trap_inverse_trap, 100), 8, 50_000),
    "mo-gomea": (functools.partial(problems.trap_inverse_trap, 100), 8, 50_000),
}
ALGORITHMS = {name: Workload(kind(), *_SPECIAL.get(name, _USUAL)) for name, kind in BY_NAME.items()}

# Other sizes, and the many small runs that a CPU batches by default.
VARIANTS = {
    "irboa-50": Workload(jaxeda.IrBOA(), _cec2005(10, 50), 8, 30_000),
    "boa-es-10": Workload(jaxeda.BOAES(), _cec2005(9, 10), 16, 30_000),
    "bbo-many": Workload(jaxeda.BBO(population_size=32), _cec2005(9, 10), 4096, 1600),
    "bbo-bits-many": Workload(jaxeda.BBO(), _ONES, 256, 10_000),
    "ga-many": Workload(jaxeda.GA(population_size=50), _ONES, 2048, 5000),
    "sghs-many": Workload(jaxeda.SGHS(), _cec2005(9, 10), 256, 3000),
    "samaco-many": Workload(jaxeda.SamACO(), _cec2005(9, 10), 256, 3000),
    "es-many": Workload(jaxeda.SelfAdaptiveES(), _cec2005(9, 10), 512, 5000),
}

# The defaults among integers and under constraints. A baseline that lacks these problems imports
# this file too, so they are looked up late.
MIXED = {
    "default-mixint": Workload(
        jaxeda.AdaptiveIrBOA(), lambda: problems.bbob_mixint(15), 16, 30_000
    ),
    "default-cec2006": Workload(jaxeda.AdaptiveIrBOA(), lambda: problems.cec2006(7), 16, 30_000),
    "default-multiknapsack": Workload(
        jaxeda.AdaptiveP3(), lambda: problems.multiknapsack(), 8, 30_000
    ),
}

# GA on the other kinds of objective.
OBJECTIVES = {
    "ga-knapsack": Workload(jaxeda.GA(), functools.partial(problems.pisinger, 3, 1000), 8, 200_000),
    "ga-max2sat": Workload(
        jaxeda.GA(), functools.partial(problems.planted_max2sat, 1000, 0.0553, 0.0138), 8, 16_000
    ),
    "ga-shuffled-traps": Workload(
        jaxeda.GA(), functools.partial(problems.mixed_traps, 3, shuffle=1), 16, 500_000
    ),
}

# Beside evosax's CMA-ES: 50 generations of 2,000 points.
YARDSTICKS = {
    "irboa-f3-one-cluster": Workload(jaxeda.IrBOA(initial_clusters=1), _cec2005(3, 30), 8, 10**5),
    "irboa-f3": Workload(jaxeda.IrBOA(), _cec2005(3, 30), 8, 10**5),
    "egna-f3": Workload(jaxeda.EGNA(), _cec2005(3, 30), 8, 10**5),
}

# Each algorithm on eight islands, with migration and without. A baseline may lack `Islands`.
ISLANDS = {
    f"islands-{name}{ending}": work._replace(
        algorithm=jaxeda.Islands(work.algorithm, migrants=count), evaluations=40 * work.evaluations
    )
    for name, work in ALGORITHMS.items()
    for ending, count in (("", 2), ("-apart", 0))
    if hasattr(jaxeda, "Islands")
}
WORKLOADS = ALGORITHMS | VARIANTS | MIXED | OBJECTIVES | YARDSTICKS
