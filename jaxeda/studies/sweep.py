"""`sweep`: algorithms x problems x parameter grids x seeds."""

import collections
import contextlib
import dataclasses
import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxeda.core import checks
from jaxeda.core.problem import Problem
from jaxeda.engine.description import describe_machine
from jaxeda.engine.identity import first_difference, identify
from jaxeda.engine.job import Job, checked_seeds
from jaxeda.engine.layout import choose_layout
from jaxeda.engine.placement import CHECKPOINT_SECONDS, Placement
from jaxeda.engine.progress import progress_bar
from jaxeda.engine.run import run_job
from jaxeda.store.folder import claim
from jaxeda.studies import study
from jaxeda.studies.cluster import connect, plan_tasks, run_on_cluster
from jaxeda.studies.study import Cell, Study

JOB_OPTIONS = tuple(field.name for field in dataclasses.fields(Job))[2:]
PLACEMENT_OPTIONS = tuple(field.name for field in dataclasses.fields(Placement))


def setting_names(algorithm: Any) -> list[str]:
    """The settings of an algorithm, or of its class."""
    return (
        [f.name for f in dataclasses.fields(algorithm)]
        if dataclasses.is_dataclass(algorithm)
        else []
    )


def _changed_settings(algorithm: Any) -> dict[str, Any]:
    fields = dataclasses.fields(algorithm) if dataclasses.is_dataclass(algorithm) else ()
    return {
        f.name: getattr(algorithm, f.name)
        for f in fields
        if getattr(algorithm, f.name) != f.default
    }


def with_settings(name: str, settings: Mapping[str, Any]) -> str:
    """A label such as "GA mutation_rate=0.01"."""
    shown = (f"{key}={getattr(value, '__name__', value)}" for key, value in settings.items())
    return " ".join([name, *shown])


def distinct_labels(what: str, labelled: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """A dict of the pairs, of which there must be some, all with different labels."""
    pairs = list(labelled)
    if not pairs:
        raise ValueError(f"a sweep needs at least one {what}")
    label, count = collections.Counter(label for label, _ in pairs).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} {what}s have the label {label!r}. Give each a label of its own")
    return dict(pairs)


def label_algorithms(algorithms: Sequence[Any]) -> list[str]:
    """Class names, with the changed settings added where a name alone is ambiguous."""
    names = [type(algorithm).__name__ for algorithm in algorithms]
    return [
        name if names.count(name) == 1 else with_settings(name, _changed_settings(algorithm))
        for name, algorithm in zip(names, algorithms, strict=True)
    ]


def label_problems(problems: Sequence[Problem]) -> list[str]:
    """Names, with the dimension added where a name alone is ambiguous."""
    for problem in problems:
        if not isinstance(problem, Problem):
            raise TypeError(f"problems must be jaxeda.Problem objects, got {problem!r}")
    names = [problem.name for problem in problems]
    return [p.name if names.count(p.name) == 1 else f"{p.name} dim={p.space.dim}" for p in problems]


def _labelled(given: Any, label: Any) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping):
        return [(str(name), item) for name, item in given.items()]
    items = list(given) if np.iterable(given) and not hasattr(given, "ask") else [given]
    return list(zip(label(items), items, strict=True))


def expand_grid(
    algorithms: Sequence[tuple[str, Any]], grid: Mapping[str, Any]
) -> list[tuple[str, Any]]:
    """Every labelled algorithm at every combination of the grid's values for its own settings."""
    known = dict.fromkeys(name for _, algorithm in algorithms for name in setting_names(algorithm))
    axes = {}
    for name, values in grid.items():
        checks.one_of("setting", name, known)
        if isinstance(values, str) or not np.iterable(values) or not (listed := list(values)):
            raise ValueError(f"the grid needs a list of values for {name}, got {values!r}")
        axes[name] = [value.item() if hasattr(value, "item") else value for value in listed]
    expanded = []
    for label, algorithm in algorithms:
        own = [name for name in axes if name in setting_names(algorithm)]
        for values in itertools.product(*(axes[name] for name in own)):
            point = dict(zip(own, values, strict=True))
            shown = {
                key: float(f"{v:.12g}") if isinstance(v, float) else v for key, v in point.items()
            }
            expanded.append(
                (
                    with_settings(label, shown),
                    dataclasses.replace(algorithm, **point) if point else algorithm,
                )
            )
    return expanded


def _job(
    algorithm: Any, problem: Problem, target_error: float | None, options: dict[str, Any]
) -> Job:
    if target_error is None:
        return Job(algorithm, problem, **options)
    if options.get("target") is not None:
        raise ValueError("give target or target_error, not both")
    if problem.optimum is None:
        raise ValueError(
            f"target_error needs a known optimum, which {problem.name} lacks. Use target"
        )
    error = checks.number("target_error", target_error, low=0)
    target = problem.optimum + (-error if problem.maximize else error)
    return _job(algorithm, problem, None, options | {"target": target})


def sweep(
    algorithms: Any,
    problems: Problem | Iterable[Problem] | Mapping[str, Problem],
    *,
    grid: Mapping[str, Iterable[Any]] | None = None,
    seeds: int | Iterable[int] = 1,
    target_error: float | None = None,
    workers: Any = None,
    batched: bool | None = None,
    device: Any = None,
    chunk_size: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
    scheduler: str | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Study:
    """`run` every algorithm on every problem. All cells are checked before the first one runs.

    Args:
        algorithms, problems: One, a list, or a dict from your own labels.
        grid: Lists of values by setting. Each algorithm runs at every combination of those that
            it has. Cells that differ only in rates share one compiled program.
        target_error: A run ends this close to its problem's `optimum`.
        checkpoint: A folder. Calling again with it resumes, and computes only what new seeds
            or a larger budget add.
        scheduler: The address of a Dask scheduler, whose workers then do the runs.
        seeds, workers, batched, device, chunk_size, checkpoint_seconds, progress, options: As in
            `run`. `max_seconds` holds for each cell.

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
    variants = distinct_labels(
        "algorithm", expand_grid(_labelled(algorithms, label_algorithms), grid or {})
    )
    tasks = distinct_labels("problem", _labelled(problems, label_problems))
    chosen = checked_seeds(seeds)
    placement = Placement(chunk_size, batched, device, checkpoint_seconds, workers)
    jobs: dict[Cell, Job] = {}
    for task, problem in tasks.items():
        job = _job(next(iter(variants.values())), placement.suited(problem), target_error, options)
        jobs |= {(name, task): job.with_algorithm(variant) for name, variant in variants.items()}
    root = None if checkpoint is None else Path(checkpoint)
    folders = {cell: root / study.file_name(*cell) if root else None for cell in jobs}
    total = len(jobs) * len(chosen)

    if scheduler is not None:
        with connect(scheduler) as client:
            sizes = plan_tasks(client, jobs, len(chosen), placement)
            with _claim(root, jobs), progress_bar("sweep", total, progress) as bar:
                return Study(run_on_cluster(client, jobs, chosen, sizes, placement, folders, bar))
    for job in jobs.values():
        choose_layout(job, len(chosen), placement)
    with _claim(root, jobs), progress_bar("sweep", total, progress) as bar:
        return Study(
            {
                cell: run_job(job, chosen, placement, folders[cell], bar)
                for cell, job in jobs.items()
            }
        )


def _claim(root: Path | None, jobs: Mapping[Cell, Job]) -> contextlib.AbstractContextManager[None]:
    if root is None:
        return contextlib.nullcontext()
    identity = {
        "algorithms": sorted({algorithm for algorithm, _ in jobs}),
        "problems": sorted({problem for _, problem in jobs}),
        "cells": {study.file_name(*cell): identify(job) for cell, job in jobs.items()},
    }
    cells = [{"algorithm": a, "problem": p, "folder": study.file_name(a, p)} for a, p in jobs]
    return claim(
        root / study.MANIFEST,
        study.KIND,
        identity,
        first_difference,
        cells=cells,
        **describe_machine(),
    )
