"""Jobs that differ only in numbers, so that their runs are the lanes of one program."""

import collections
import dataclasses
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxeda.engine.compiled import cache
from jaxeda.engine.compiled.terms import Terms
from jaxeda.engine.job import Job
from jaxeda.engine.record import Allowance
from jaxeda.kernels.arrays import as_arrays
from jaxeda.objective.inspection.constants import with_shared_records
from jaxeda.protocol.states import is_key

# Every lane holds its own copy of the data in which jobs differ. Larger arrays are not copied.
_LARGEST_COPY = 2**21
_MOST_PADDED = 4  # a masked share gets at most this many times its own rows


class Limits(NamedTuple):
    """The numbers by which the host judges runs, with one entry for each job or each lane."""

    evaluations: np.ndarray  # of the search
    generations: np.ndarray
    patience: np.ndarray
    closing: np.ndarray  # the evaluations of the final descent or assessment
    target: np.ndarray  # as a cost

    @property
    def allowance(self) -> Allowance:
        """What the search of a whole run may spend."""
        return Allowance(self.evaluations, self.generations, None, self.patience, self.patience)


class Group:
    """Jobs that share a program. One job alone is a group too.

    Attributes:
        names: What a checkpoint calls each job.
        shares_steps: Whether another group has the same algorithm for another objective.
    """

    def __init__(
        self, jobs: Sequence[Job], names: Sequence[str] = ("",), shares_steps: bool = False
    ) -> None:
        self.jobs: list[Any] = list(jobs)
        self.names, self.shares_steps = list(names), shares_steps
        self._terms: dict[tuple[str, bool], Terms] = {}

    @property
    def first(self) -> Any:
        """The job that stands for all in whatever decides the program."""
        return self.jobs[0]

    def split(self) -> list["Group"]:
        """Any jobs as groups that do share a program, in the order of their first."""
        jobs = _with_masks(_with_shared_objectives(self.jobs))
        parts = _alike(jobs)
        steps = [_steps_of(jobs[numbers[0]]) for numbers in parts]
        users = collections.Counter(steps)
        groups = list(map(Group(jobs, self.names).part, parts))
        for group, own in zip(groups, steps, strict=True):
            group.shares_steps = self.shares_steps or users[own] > 1
        return groups

    def part(self, numbers: Sequence[int]) -> "Group":
        """The group of these jobs."""
        jobs, names = [self.jobs[n] for n in numbers], [self.names[n] for n in numbers]
        return Group(jobs, names, self.shares_steps)

    @functools.cached_property
    def _limits(self) -> Limits:
        def of(job: Job) -> tuple[Any, ...]:
            whole = job.allowance
            counts = whole.evaluations, whole.generations, whole.patience, job.closing_budget
            return *counts, job.goal.target

        return Limits(*map(np.array, zip(*map(of, self.jobs), strict=True)))

    def limits(self, numbers: np.ndarray) -> Limits:
        """Those of the jobs with these numbers."""
        return Limits(*(column[numbers] for column in self._limits))

    @functools.cached_property
    def ends_unevenly(self) -> bool:
        """Whether the rules for stopping can end some runs long before others."""
        limits = self._limits
        budgets_differ = np.ptp(limits.evaluations) > 0 or np.ptp(limits.generations) > 0
        may_end_early = any((job.target, job.patience, job.tol) != (None,) * 3 for job in self.jobs)
        return bool(budgets_differ or may_end_early)

    def terms(self, name: str, every_scalar: bool = False) -> Terms:
        """An attribute of the jobs that compiled code takes, such as "objective"."""
        if (name, every_scalar) not in self._terms:
            with self.first.in_precision():
                trees = [getattr(job, name) for job in self.jobs]
                self._terms[name, every_scalar] = Terms(trees, every_scalar)
        return self._terms[name, every_scalar]


def _is_too_large(leaf: Any) -> bool:
    return is_key(leaf) or leaf.nbytes > _LARGEST_COPY


def _by_identity(compute: Callable[[Any], Hashable]) -> Callable[[Any], int]:
    """Numbers what `compute` gives, and calls it once for each object."""
    numbers: dict[Hashable, int] = {}
    known: dict[int, tuple[Any, int]] = {}

    def number_of(value: Any) -> int:
        if id(value) not in known:
            known[id(value)] = value, numbers.setdefault(compute(value), len(numbers))
        return known[id(value)][1]

    return number_of


def _form(tree: Any) -> Hashable:
    large = (leaf for leaf in jax.tree.leaves(tree) if hasattr(leaf, "dtype"))
    return cache.signature(as_arrays(tree)), tuple(id(a) for a in large if _is_too_large(a))


def _runs_alone(job: Job) -> bool:
    """Calls of Python would be mixed with those of other jobs, and `max_seconds` is for each."""
    objective = job.objective
    if objective is None or job.max_seconds is not None:
        return True
    return bool(getattr(getattr(objective.fn, "func", None), "calls_back", False))


def _steps_of(job: Job) -> Hashable:
    """What decides the algorithm's own program. A job on the host has one of another kind."""
    if job.objective is None:
        return None
    with job.in_precision():
        return _form((job.traced_algorithm, job.start))


def _alike(jobs: Sequence[Job]) -> list[list[int]]:
    """The numbers of the jobs that share each program."""
    form_of = _by_identity(_form)
    numbers: dict[Hashable, list[int]] = {}
    for number, job in enumerate(jobs):
        key: Hashable = number
        if not _runs_alone(job):
            with job.in_precision():
                forms = map(form_of, (job.traced_algorithm, job.objective, job.start, job.goal))
                key = job.precision, job.polish, *forms
        numbers.setdefault(key, []).append(number)
    return list(numbers.values())


def _with_shared_objectives(jobs: Sequence[Job]) -> list[Job]:
    """Objectives that differ only in their constants take those as data."""
    objectives: dict[int, Any] = {id(j.objective): j.objective for j in jobs if not _runs_alone(j)}
    fns = with_shared_records([each.fn for each in objectives.values()], _LARGEST_COPY)
    changed = {
        key: dataclasses.replace(objective, fn=fn)
        for (key, objective), fn in zip(objectives.items(), fns, strict=True)
        if fn is not objective.fn
    }
    return [
        job.running_as(objective=changed[id(job.objective)])
        if id(job.objective) in changed
        else job
        for job in jobs
    ]


def _with_masks(given: Sequence[Job]) -> list[Job]:
    """Jobs that differ in a share of the population get the rows of the largest that is near."""
    jobs = list(given)
    own = {
        n: job.maskable_rows
        for n, job in enumerate(jobs)
        if job.maskable_rows and not _runs_alone(job)
    }
    if len(set(own.values())) < 2:
        return jobs
    numbers = list(own)
    for kin in _alike([jobs[number].with_mask(1) for number in numbers]):
        left = {numbers[place]: own[numbers[place]] for place in kin}
        while left:
            most = max(left.values())
            near = [number for number, rows in left.items() if _MOST_PADDED * rows >= most]
            if len({left.pop(number) for number in near}) > 1:
                for number in near:
                    jobs[number] = jobs[number].with_mask(most)
    return jobs
