"""The time and memory of a report, for a study and for ten times its problems or algorithms."""

import multiprocessing
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import jaxeda
import jaxeda_problems as problems
from common import launch, note, parser_for, show, timed


def measure(folder: Path) -> tuple[float, float, float]:
    """In a new process: seconds, peak megabytes, and the megabytes of the page."""
    seconds, page = timed(jaxeda.report, folder)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3), page.stat().st_size / 1e6


def make_study(folder: Path, algorithms: int, count: int, seeds: int) -> None:
    tasks = [problems.bbob(3, 10, instance) for instance in range(1, count + 1)]
    rates = {"mutation_rate": np.linspace(0.005, 0.2, algorithms)}
    bbo = jaxeda.BBO(elites=2)
    jaxeda.sweep(bbo, tasks, grid=rates, seeds=seeds, max_evaluations=5000, checkpoint=folder)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--algorithms", type=int, default=4)
    parser.add_argument("--problems", type=int, default=15)
    parser.add_argument("--seeds", type=int, default=16)
    options = parser.parse_args()
    rows = []
    for more_algorithms, more_problems in (1, 1), (1, 10), (10, 1):
        algorithms, count = options.algorithms * more_algorithms, options.problems * more_problems
        spawn = multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(1, spawn, max_tasks_per_child=1)
        with tempfile.TemporaryDirectory() as name, pool:
            pool.submit(make_study, Path(name), algorithms, count, options.seeds).result()
            figures = pool.submit(measure, Path(name)).result()
        rows.append({"algorithms": algorithms, "problems": count, "cells": algorithms * count})
        rows[-1] |= dict(zip(("seconds", "peak MB", "page MB"), figures, strict=True))
        for name in "seconds", "peak MB":
            rows[-1][f"{name}, ratio"] = rows[-1][name] / rows[0][name]
        note(str(rows[-1]))
    show("Reports", rows)


if __name__ == "__main__":
    launch(main)
