"""`run`: one algorithm on one problem, for many seeds."""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxeda.core import checks
from jaxeda.core.compat import enable_x64
from jaxeda.core.problem import Problem
from jaxeda.core.protocol import Algorithm
from jaxeda.engine.checkpoint import open_checkpoint
from jaxeda.engine.driver import Driver
from jaxeda.engine.job import Job, checked_seeds
from jaxeda.engine.layout import choose_layout
from jaxeda.engine.program import Program
from jaxeda.engine.progress import add_progress, progress_bar
from jaxeda.engine.result import Result, gather


def run(
    algorithm: Algorithm,
    problem: Problem,
    *,
    seeds: int | Iterable[int] = 1,
    max_evaluations: int | None = None,
    max_generations: int | None = None,
    max_seconds: float | None = None,
    target: float | None = None,
    x0: ArrayLike | None = None,
    precision: str = "float64",
    polish: bool = False,
    chunk_size: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Result:
    """Run an algorithm once for each seed. Each run ends at the first stop that it meets.

    Args:
        algorithm: For example `jaxeda.IrBOA()`.
        problem: What to optimise.
        seeds: A count n, for seeds 0 to n - 1, or a list of seeds.
        max_evaluations: The budget of each run. It is never passed.
        max_generations: The ask/tell rounds of each run, the start population included.
        max_seconds: The time for all runs together, shared evenly, compilation apart.
        target: A run ends with the generation in which it sees a value this good.
        x0: A point, or rows of points, for the start population.
        precision: "float64" or "float32".
        polish: End with an L-BFGS descent, paid for from `max_evaluations`.
        chunk_size: How many runs are vmapped together. By default it suits the device.
        checkpoint: A folder. Calling again with it resumes, and computes only new seeds.
        progress: Whether to show a bar. By default, in terminals and notebooks.

    >>> import jaxeda
    >>> problem = jaxeda.Problem(lambda x: x.sum(), jaxeda.Bits(20), maximize=True)
    >>> result = run(jaxeda.GA(population_size=50), problem, seeds=3, max_evaluations=5000)
    >>> result.best_value, result.evaluations
    (array([20., 20., 20.]), array([5000, 5000, 5000]))
    """
    stops = max_evaluations, max_generations, max_seconds, target
    job = Job(algorithm, problem, *stops, x0=x0, precision=precision, polish=polish)
    chosen = checked_seeds(seeds)
    if chunk_size is not None:
        chunk_size = checks.whole_number("chunk_size", chunk_size)
    label = f"{type(algorithm).__name__} on {problem.name}"
    with progress_bar(label, len(chosen), progress) as bar:
        return run_job(
            job, chosen, chunk_size, None if checkpoint is None else Path(checkpoint), bar
        )


def run_job(
    job: Job, seeds: np.ndarray, chunk_size: int | None, folder: Path | None, bar: Any
) -> Result:
    """`run` for checked arguments."""
    with enable_x64(job.precision == "float64"):
        # The layout follows all the seeds, not the missing ones, so a resumed run rounds alike.
        layout = choose_layout(job, len(seeds), chunk_size)
        with open_checkpoint(folder, job) if folder else contextlib.nullcontext() as checkpoint:
            parts = list(checkpoint.finished) if checkpoint else []
            missing = checkpoint.missing(seeds) if checkpoint else seeds
            add_progress(bar, len(seeds) - len(missing))
            if len(missing):
                parts += Driver(Program(job, layout), checkpoint, bar).run(missing)
    return gather(parts, seeds)
