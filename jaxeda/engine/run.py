"""`run`: one algorithm on one problem, for many seeds."""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxeda.core.compat import enable_x64
from jaxeda.core.problem import Problem
from jaxeda.core.protocol import Algorithm
from jaxeda.engine.checkpoint import open_checkpoint
from jaxeda.engine.driver import Driver
from jaxeda.engine.job import Job, checked_seeds
from jaxeda.engine.layout import choose_layout
from jaxeda.engine.placement import CHECKPOINT_SECONDS, Placement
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
    batched: bool | None = None,
    device: Any = None,
    chunk_size: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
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
        batched: True runs the seeds side by side, with the code that a GPU takes, and False one
            at a time. By default it suits the device.
        device: A `jax.Device`, a name such as "cpu", "gpu" or "gpu:1", or a list of them.
        chunk_size: How many runs are vmapped together. By default it suits the device.
        checkpoint: A folder. Calling again with it resumes, and computes only new seeds.
        checkpoint_seconds: The least time between saves to that folder.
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
    placement = Placement(chunk_size, batched, device, checkpoint_seconds)
    folder = None if checkpoint is None else Path(checkpoint)
    label = f"{type(algorithm).__name__} on {problem.name}"
    with progress_bar(label, len(chosen), progress) as bar:
        return run_job(job, chosen, placement, folder, bar)


def run_job(
    job: Job,
    seeds: np.ndarray,
    placement: Placement,
    folder: Path | None,
    bar: Any,
    host_share: int | None = None,
) -> Result:
    """`run` for checked arguments."""
    # The layout follows all the seeds, not the missing ones, so a resumed run rounds alike.
    layout = choose_layout(job, len(seeds), placement, host_share)
    saving = open_checkpoint(folder, job, placement.checkpoint_seconds) if folder else None
    with (
        enable_x64(job.precision == "float64"),
        jax.default_device(layout.devices[0]),
        saving or contextlib.nullcontext() as checkpoint,
    ):
        parts = list(checkpoint.finished) if checkpoint else []
        missing = checkpoint.missing(seeds) if checkpoint else seeds
        add_progress(bar, len(seeds) - len(missing))
        if len(missing):
            parts += Driver(Program(job, layout), checkpoint, bar).run(missing)
    return gather(parts, seeds)
