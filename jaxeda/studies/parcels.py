"""A group on its way to a Dask worker, with the user's code as it is in this process."""

import functools
import pickle
from typing import Any, NamedTuple

from jaxeda.core.compat import enable_x64
from jaxeda.engine.compiled.placement import Placement
from jaxeda.engine.group import Group
from jaxeda.engine.host.remote import reseed
from jaxeda.engine.host.shipping import as_it_is_now
from jaxeda.engine.problem_job import ProblemJob
from jaxeda.objective.inspection.captures import Captures, captures_of
from jaxeda.protocol.states import register_again

_ADVICE = "and with a scheduler give workers as a count"


def _captures(job: ProblemJob) -> Captures:
    problem, call = job.problem, job.call
    extras = problem.packed, problem.repair, problem.violation, problem.space
    return captures_of(call.fn, (*call.args, *extras), call.further_parts)


class Opened(NamedTuple):
    """The contents of a parcel."""

    groups: list[Group]
    places: dict[str, tuple[Group, int]]  # of each job, by its name
    placement: Placement


class Parcel:
    """Dask sees only bytes. A worker opens them once, in a task, whose error reaches the user."""

    def __init__(self, data: bytes) -> None:
        self._data = data

    @classmethod
    def of(cls, group: Group, placement: Placement) -> "Parcel":
        """Each problem and each algorithm is in it once."""
        problems = {id(job.problem): job for job in group.jobs}
        algorithms = {id(job.algorithm): job for job in group.jobs}
        codes = [job.own_code for job in algorithms.values() if job.own_code]
        captures = list(map(_captures, problems.values()))
        modules = {name for found in (*captures, *codes) for name in found.modules}
        generators = [generator for found in captures for generator in found.generators]
        nodes = list(dict.fromkeys(kind for code in codes for kind in code.nodes))
        cells = [(problems[id(job.problem)], job.algorithm) for job in group.jobs]
        return cls(
            as_it_is_now(
                (nodes, generators, cells, group.names, group.shares_steps, placement),
                modules,
                _ADVICE,
            )
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self._data,)

    def __sizeof__(self) -> int:
        return len(self._data)

    @functools.cached_property
    def opened(self) -> Opened:
        """On a worker, where an objective may not compile as it did on the client."""
        try:
            with enable_x64(True):  # or JAX's float64 arrays arrive as float32
                nodes, generators, cells, names, shares_steps, placement = pickle.loads(self._data)
        except ImportError as error:
            raise ValueError(
                f"the study needs the module {error.name!r} ({error}). Install it on every worker"
            ) from None
        reseed(generators)  # or every worker would draw the same noise
        for kind in nodes:
            register_again(kind)
        jobs = [job.with_algorithm(algorithm) for job, algorithm in cells]
        groups = Group(jobs, names, shares_steps).split()
        places = {name: (group, n) for group in groups for n, name in enumerate(group.names)}
        return Opened(groups, places, placement)
