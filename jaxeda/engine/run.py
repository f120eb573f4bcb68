"""`run`: one algorithm on one problem, for many seeds."""

import contextlib
import dataclasses
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxeda.core import checks
from jaxeda.core.compat import enable_x64
from jaxeda.engine.audit import warn_of_loose_equalities, wrong_value
from jaxeda.engine.compiled.layout import choose_layout
from jaxeda.engine.compiled.placement import CHECKPOINT_SECONDS, Placement
from jaxeda.engine.compiled.program import Program
from jaxeda.engine.display.progress import Progress
from jaxeda.engine.driver import Callback, Driver
from jaxeda.engine.host.workers import open_caller
from jaxeda.engine.job import checked_seeds
from jaxeda.engine.problem_job import ProblemJob
from jaxeda.engine.result import Result, best_run, completed, gather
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
    x0: Any = None,
    scale: Any = None,
    precision: str | None = None,
    polish: bool = False,
    workers: Any = None,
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
        x0: A point, or rows of points, to evaluate first and to start from. If it is a pytree of
            arrays, the objective gets such pytrees.
        scale: The size of the first steps from `x0`: one number, or one for each variable.
        precision: "float64" or "float32". By default float64, unless `x0` is a pytree that holds
            only narrower floats.
        polish: End with an L-BFGS descent, paid for from `max_evaluations`.
        workers: Calls a host objective in parallel: a count of processes, -1 for all cores, an
            `Executor`, or a map function.
        batched: True runs the seeds side by side, with the code that a GPU takes, and False one
            at a time. By default it suits the device.
        device: A `jax.Device`, a name such as "cpu", "gpu" or "gpu:1", or a list of them.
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
    others = x0, precision, polish, scale, patience, tol
    job = ProblemJob(algorithm, placement.suited(problem), *stops, *others)
    folder = None if checkpoint is None else Path(checkpoint)
    label = f"{name_of(algorithm)} on {problem.name}"
    with Progress(label, len(chosen), progress) as bar:
        return run_job(job, chosen, placement, folder, bar, callback=callback)


def run_job(
    job: ProblemJob,
    seeds: np.ndarray,
    placement: Placement,
    folder: Path | None,
    bar: Progress,
    host_share: int | None = None,
    callback: Callback | None = None,
    verify_objective: bool = True,
) -> Result:
    """`run` for checked arguments. `verify_objective` is that of `open_checkpoint`."""
    warn_of_loose_equalities(job)
    result = _runs(job, seeds, placement, folder, bar, host_share, callback, verify_objective)
    if not (fault := wrong_value(job, result)):
        return result
    fault = f"{job.problem.name} has a wrong value at its best point: {fault}"
    if folder:
        raise ValueError(f"{fault}. Pass host=True, and choose another folder")
    checks.warn(f"{fault}. So it runs again on the host, as plain Python")
    on_host = dataclasses.replace(job.problem, host=True)
    job = dataclasses.replace(job, problem=on_host, polish=False)
    return _runs(job, seeds, placement, folder, bar, host_share, callback, verify_objective)


def _runs(
    job: ProblemJob,
    seeds: np.ndarray,
    placement: Placement,
    folder: Path | None,
    bar: Progress,
    host_share: int | None,
    callback: Callback | None,
    verify_objective: bool,
) -> Result:
    x64 = job.precision == "float64"
    earlier: list[Result] = []
    latest: list[Result] = []
    with _carrying(seeds, earlier, latest), contextlib.ExitStack() as stack:
        caller = None
        if job.problem.host:
            caller = stack.enter_context(open_caller(job.call, placement.workers, x64))
        # The layout follows all the seeds, not the missing ones, so a resumed run rounds alike.
        layout = choose_layout(job, len(seeds), placement, host_share)
        stack.enter_context(enable_x64(x64))
        stack.enter_context(jax.default_device(layout.devices[0]))
        checkpoint = None
        if folder:
            saving = open_checkpoint(folder, job, placement.checkpoint_seconds, verify_objective)
            checkpoint = stack.enter_context(saving)
        finished = checkpoint.finished if checkpoint else []
        earlier += [completed(part, job.problem) for part in finished]
        missing = checkpoint.missing(seeds) if checkpoint else seeds
        if bar.is_shown and len(missing) < len(seeds):
            bar.add_finished(gather(earlier, np.setdiff1d(seeds, missing)))
        if not len(missing):
            return gather(earlier, seeds)
        driver = Driver(Program(job, layout, bar), checkpoint, bar, caller, callback)
        try:
            driver.run(missing)
        finally:
            latest += driver.results
        return gather([*earlier, *latest], seeds)


@contextlib.contextmanager
def _carrying(seeds: np.ndarray, *parts: list[Result]) -> Iterator[None]:
    """A block whose error carries the runs that these lists hold by then, even at the last save."""
    try:
        yield
    except BaseException as error:
        _attach_result(error, [part for listed in parts for part in listed], seeds)
        raise


def _attach_result(error: BaseException, parts: list[Result], seeds: np.ndarray) -> None:
    """Let the error carry the runs that had begun, and show their best point in its traceback."""
    begun = [seed for part in parts for seed in part.seeds[part.evaluations > 0].tolist()]
    seeds = seeds[np.isin(seeds, begun)]
    if not len(seeds):
        return
    result = gather(parts, seeds)
    x = result.x
    is_row = isinstance(x, np.ndarray)
    shown = (
        np.array2string(x, separator=", ", floatmode="unique", threshold=100)
        if is_row
        else f"{x!r:.2000}"
    )
    flaw = ", which is infeasible" * bool(result.violation[best_run(result)] > 0)
    with contextlib.suppress(AttributeError):  # an exception may be frozen
        error.add_note(
            f"After {result.evaluations.sum()} evaluations, the best value is {result.fun!r}, at "
            f"x = {shown}{flaw}. "
            "The attribute `result` of this exception holds the runs so far."
        )
        error.result = result  # type: ignore[attr-defined]
