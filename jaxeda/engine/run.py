"""`run`: one algorithm on one problem, for many seeds."""

import contextlib
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from jaxeda.engine.audit import again_on_host, warn_of_loose_equalities
from jaxeda.engine.compiled.placement import CHECKPOINT_SECONDS, Placement
from jaxeda.engine.display.progress import Progress
from jaxeda.engine.driver import Callback
from jaxeda.engine.group import Group
from jaxeda.engine.group_runs import GroupRuns
from jaxeda.engine.options import checked_seeds
from jaxeda.engine.problem_job import ProblemJob
from jaxeda.engine.result import Result
from jaxeda.engine.saving.checkpoint import open_checkpoint
from jaxeda.objective.problem import Problem
from jaxeda.protocol.algorithm import Algorithm
from jaxeda.protocol.traits import name_of


def run(
    algorithm: Algorithm,
    problem: Problem,
    *,
    seeds: int | Iterable[int] | None = None,
    seed: int | None = None,
    max_evaluations: int | None = None,
    max_generations: int | None = None,
    max_seconds: float | None = None,
    target: float | None = None,
    patience: int | None = None,
    tol: float | None = None,
    callback: Callback | None = None,
    trace: Callable[..., Any] | None = None,
    trace_every: int = 1,
    x0: Any = None,
    scale: Any = None,
    precision: str | None = None,
    polish: bool = False,
    front_size: int | None = None,
    known: Any = None,
    workers: Any = None,
    asynchronous: bool = False,
    on_error: str = "raise",
    timeout: float | None = None,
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
        seeds: A count n, for seeds 0 to n - 1, or a list of seeds. By default, seed 0.
        seed: One seed: `seed=3` is `seeds=[3]`.
        max_evaluations: The budget of each run. It is never passed.
        max_generations: The ask/tell rounds of each run, the start population included.
        max_seconds: The time for all runs together, shared evenly, compilation apart.
        target: A run ends with the generation in which it sees a value this good.
        patience: A run ends with the generation in which this many evaluations brought no gain.
        tol: A run ends as "converged" once its best value is refined to this share of itself, and
            new starts keep finding no better one.
        callback: Gets the `Result` so far after each generation. True stops all runs.
        trace: A function in `jax.numpy` of a generation's (n, dim) points, their values and the
            algorithm's diagnostics. `result.trace` keeps the dict of arrays that it returns. A row
            that does not count has the value NaN.
        trace_every: One generation in this many is recorded, and so is the last.
        x0: A point, or rows of points, to evaluate first and to start from. If it is a pytree of
            arrays, the objective gets such pytrees.
        scale: The size of the first steps from `x0`: one number, or one for each variable.
        precision: "float64" or "float32". By default float64, unless `x0` is a pytree that holds
            only narrower floats.
        polish: End with an L-BFGS descent, paid for from `max_evaluations`.
        front_size: With several objectives, the most points in the front of a run. By default
            1,000, and fewer for over 1,000 variables.
        known: Points that are paid for: a `Result` or its `log`, the path of a CSV file, or
            `(points, values)`. The runs start from them, and neither call nor count them.
        workers: Calls a host objective in parallel: a count of processes, -1 for all cores, an
            `Executor`, or a map function.
        asynchronous: Give each free worker a point at once. The run then depends on the order in
            which calls end.
        on_error: With "skip", a call that raises an error, dies or times out counts as failed,
            and the search goes on.
        timeout: The seconds after which a call is ended, with the programs that it has started.
        batched: True runs the seeds side by side, with the code that a GPU takes, and False one
            at a time. By default it suits the device.
        device: A `jax.Device`, a name such as "cpu", "gpu" or "gpu:1", or a list of them. With
            fewer runs than devices, those share the evaluations of each run.
        chunk_size: How many runs are vmapped together. By default it suits the device.
        checkpoint: A folder. Calling again with it resumes, and computes only what new seeds
            or a larger budget add.
        checkpoint_seconds: The least time between saves to that folder.
        progress: Whether to show a bar. By default, in terminals and notebooks.

    An exception that stops the runs, Ctrl-C included, gets the attribute `result`: the runs so far.

    >>> import jaxeda
    >>> problem = jaxeda.Problem(lambda x: x.sum(), jaxeda.Bits(20), maximize=True)
    >>> result = run(jaxeda.GA(population_size=50), problem, seeds=3, max_evaluations=5000)
    >>> result.best_value, result.evaluations
    (array([20., 20., 20.]), array([5000, 5000, 5000]))
    """
    chosen = checked_seeds(seeds, seed)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the result so far, got {callback!r}")
    placement = Placement(chunk_size, batched, device, checkpoint_seconds, workers)
    stops = max_evaluations, max_generations, max_seconds, target
    others: Any = x0, precision, polish, scale, patience, tol, trace, trace_every
    others += known, on_error, timeout, asynchronous, front_size
    job = ProblemJob(algorithm, placement.suited(problem), *stops, *others)
    folder = None if checkpoint is None else Path(checkpoint)
    label = f"{name_of(algorithm)} on {problem.name}"
    warn_of_loose_equalities(job)
    with Progress(label, len(chosen), progress) as bar:
        return _run_job(job, chosen, placement, folder, bar, callback)


def _run_job(
    job: ProblemJob,
    seeds: np.ndarray,
    placement: Placement,
    folder: Path | None,
    bar: Progress,
    callback: Callback | None,
) -> Result:
    runs = GroupRuns(Group([job]), {0: seeds})
    saving: Any = contextlib.nullcontext()
    if folder:
        saving = open_checkpoint(folder, job, placement.checkpoint_seconds)
    try:
        runs.make(placement, saving, bar, callback=callback)
    except BaseException as error:
        runs.attach_to(error, 0)
        raise
    result = runs.result(0)
    if on_host := again_on_host(job, result, is_saved=bool(folder)):
        return _run_job(on_host, seeds, placement, folder, bar, callback)
    return result
