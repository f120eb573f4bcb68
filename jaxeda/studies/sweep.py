"""`sweep`: algorithms x problems x parameter grids x seeds."""

import contextlib
import dataclasses
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxeda.core import checks
from jaxeda.engine.compiled.layout import choose_layout
from jaxeda.engine.compiled.placement import CHECKPOINT_SECONDS, Placement
from jaxeda.engine.display.progress import Progress
from jaxeda.engine.group import Group
from jaxeda.engine.options import checked_seeds
from jaxeda.engine.problem_job import ProblemJob
from jaxeda.engine.saving.checkpoint import Checkpoint
from jaxeda.objective.problem import Problem
from jaxeda.studies.cells import Cells, budget_on, target_on
from jaxeda.studies.cluster import connect, plan_tasks, run_on_cluster
from jaxeda.studies.growth import Growth
from jaxeda.studies.labels import (
    distinct_labels,
    expand_grid,
    grid_axes,
    grid_size,
    label_algorithms,
    label_problems,
    require_problems,
    with_labels,
)
from jaxeda.studies.limits import MOST_RUNS, require_few
from jaxeda.studies.manifest import Cell, Entry
from jaxeda.studies.outcomes import Outcomes
from jaxeda.studies.status import plan
from jaxeda.studies.together import Runner

JOB_OPTIONS = tuple(field.name for field in dataclasses.fields(ProblemJob))[2:]
PLACEMENT_OPTIONS = tuple(field.name for field in dataclasses.fields(Placement))


def sweep(
    algorithms: Any,
    problems: Problem | Iterable[Problem] | Mapping[str, Problem],
    *,
    grid: Mapping[str, Iterable[Any]] | None = None,
    seeds: int | Iterable[int] = 1,
    target_error: float | None = None,
    evaluations_per_variable: int | None = None,
    dry_run: bool = False,
    workers: Any = None,
    batched: bool | None = None,
    device: Any = None,
    chunk_size: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
    scheduler: str | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Any:
    """Run every algorithm on every problem. All cells are checked before the first one runs.

    Cells that differ only in rates, instances, data of one shape, budgets and targets run as one
    batch. A study may have 200,000 cells and 20 million runs.

    Args:
        algorithms: One, a list, or a dict from your own labels.
        problems: One `Problem`, a list, or a dict from your own labels.
        grid: Lists of values by setting. Each algorithm runs at every combination of those that
            it has.
        target_error: A run ends this close to its problem's `optimum`.
        evaluations_per_variable: `max_evaluations` is this times each problem's dimension.
        dry_run: Compute and write nothing, and return a table of the runs that each cell has
            `finished`, has `to_continue` from a saved state, and has `to_start`.
        checkpoint: A folder. Calling again with it resumes, and computes only what more
            algorithms, problems, seeds or budget add. A changed cell is refused.
        scheduler: The address of a Dask scheduler, whose workers then do the runs.
        options: These, and the arguments that are not listed here, are as in `run`.
            `max_seconds` holds for each cell.

    Returns:
        A `Study` of this call's cells. `load` also gives those that earlier calls left in the
        folder.

    If a cell fails, the others still run. Then the first error is raised, with the attribute
    `study`, which holds the finished cells and the `failures`.

    >>> import jaxeda, jaxeda_problems
    >>> rates = {"mutation_rate": [0.01, 0.4]}
    >>> ga, ones = jaxeda.GA(population_size=50), jaxeda_problems.onemax(60)
    >>> study = sweep(ga, ones, grid=rates, seeds=2, max_generations=100, target_error=0)
    >>> {algorithm: result.status.tolist() for (algorithm, _), result in study.items()}
    ... # doctest: +NORMALIZE_WHITESPACE
    {'GA mutation_rate=0.01': ['target', 'target'],
     'GA mutation_rate=0.4': ['max_generations', 'max_generations']}
    """
    for name in options:
        checks.one_of("option", name, [*JOB_OPTIONS, *(sweep.__kwdefaults__ or ())])
    require_few(checks.length_of(seeds) or 0, "seeds", MOST_RUNS)
    labelled, chosen = with_labels(algorithms, label_algorithms), checked_seeds(seeds)
    tasks = distinct_labels("problem", with_labels(problems, label_problems))
    require_problems(tasks.values())
    axes = grid_axes(labelled, grid or {})
    count = grid_size(labelled, axes) * len(tasks)
    require_few(count, "cells")
    require_few(count * len(chosen), "runs", MOST_RUNS)
    variants = distinct_labels("algorithm", expand_grid(labelled, axes))
    placement = Placement(chunk_size, batched, device, checkpoint_seconds, workers)
    root = None if checkpoint is None else Path(checkpoint)

    cells = Cells(variants, are_saved=root is not None)
    for label, problem in tasks.items():
        stops = {
            "target": target_on(problem, target_error, options),
            "max_evaluations": budget_on(problem, evaluations_per_variable, options),
        }
        cells.add(label, placement.suited(problem), options | stops)
    jobs, wanted = cells.jobs, cells.entries(chosen)
    for job in jobs.values():
        job.company = len(jobs)
    growth = Growth(root, wanted, cells.identities) if root else None
    entries = growth.wanted if growth else {entry.cell: entry for entry in wanted}
    groups = Group(list(jobs.values()), [entries[cell].folder for cell in jobs]).split()

    with contextlib.ExitStack() as stack:
        if scheduler is None:
            for group in groups:
                choose_layout(group, len(group.jobs) * len(chosen), placement)
        if checks.boolean("dry_run", dry_run):
            return _dry_run(growth, entries, cells.broken)
        if scheduler is not None:
            client = stack.enter_context(connect(scheduler))
            plans = plan_tasks(client, groups, len(chosen), placement)
        outcomes = stack.enter_context(_joining(growth, entries, placement))
        bar = stack.enter_context(Progress("sweep", len(jobs) * len(chosen), progress))
        for cell, reason in cells.broken.items():
            outcomes.fail(entries[cell].folder, reason)
        if scheduler is None:
            _run_here(groups, chosen, placement, outcomes, bar)
        else:
            run_on_cluster(client, groups, plans, chosen, outcomes, bar)
        if outcomes.first_error:
            raise outcomes.first_error
        return outcomes.study()


def _dry_run(
    growth: Growth | None, entries: Mapping[Cell, Entry], broken: Mapping[Cell, Exception]
) -> Any:
    for problem, error in {problem: error for (_, problem), error in broken.items()}.items():
        checks.warn(f"the cells of {problem} will fail, because its objective raises {error!r}")
    return plan(growth.runs if growth else None, entries.values())


@contextlib.contextmanager
def _joining(
    growth: Growth | None, entries: Mapping[Cell, Entry], placement: Placement
) -> Iterator[Outcomes]:
    """Lock the folder, if there is one, and add the cells to its study."""
    outcomes = Outcomes(growth.root if growth else None, entries)
    with contextlib.ExitStack() as stack:
        if growth:
            stack.enter_context(growth.joined())
            outcomes.checkpoint = Checkpoint(growth.runs, placement.checkpoint_seconds)
        try:
            try:
                yield outcomes
            finally:
                if outcomes.checkpoint:
                    outcomes.checkpoint.flush()
        except BaseException as error:
            outcomes.attach_to(error)
            raise


def _run_here(
    groups: list[Group], seeds: np.ndarray, placement: Placement, outcomes: Outcomes, bar: Progress
) -> None:
    runner = Runner(placement, outcomes.checkpoint, bar, outcomes)
    for group in groups:
        outcomes.begin(group.names)
        cells = [outcomes.named[name].cell for name in group.names]
        others = f" and {len(cells) - 1:,} more" * (len(cells) > 1)
        bar.begin(" on ".join(cells[0]) + others, len({problem for _, problem in cells}) == 1)
        runner.run(group, dict.fromkeys(range(len(cells)), seeds))
