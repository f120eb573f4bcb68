"""What a study costs beside one cell of as many runs, how full its lanes are, and how it scales.

studies.py batch     20 mutation rates of BBO on 20 instances of BBOB f15, against 400 seeds
studies.py refill    the share of lanes at work, where runs reach their target at any time
studies.py large     studies of up to 10,000 cells, which are killed, resumed and reported
"""

import argparse
import multiprocessing
import os
import resource
import signal
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import jaxeda
import jaxeda_problems as problems
from common import launch, note, parser_for, require_same_studies, show, timed
from jaxeda.engine.chunk import Chunk
from jaxeda.engine.group import Group

SPAWN = multiprocessing.get_context("spawn")


def in_fresh_process(fn: Any, *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, SPAWN) as pool:
        return pool.submit(fn, *arguments).result()


def grid_sweep(rates: int, instances: int, dim: int, **options: Any) -> jaxeda.Study:
    tasks = [problems.bbob(15, dim, instance) for instance in range(1, instances + 1)]
    grid = {"mutation_rate": np.linspace(0.01, 0.2, rates)}
    return jaxeda.sweep(jaxeda.BBO(), tasks, grid=grid, **options)


def two_calls(side: int, saves: bool, options: dict[str, Any]) -> list[float]:
    """The seconds of the first call, which compiles, and of the second."""
    seconds = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as folder:
            own = options | {"seeds": 400 // side**2, "checkpoint": folder if saves else None}
            seconds.append(timed(grid_sweep, side, side, 10, **own)[0])
    return seconds


def batch(options: argparse.Namespace) -> None:
    os.environ["JAXEDA_CACHE_MB"] = "0"
    cases = {"1 cell": (1, False), "400 cells": (20, False), "400, saved": (20, True)}
    rows = []
    for batched in (True, None):
        for budget in options.budgets:
            own = {"max_evaluations": budget, "batched": batched}
            turns = [
                [in_fresh_process(two_calls, *case, own) for case in cases.values()]
                for _ in range(options.turns)
            ]
            for call, (one, *others) in zip(
                ("first", "second"), np.median(turns, 0).T, strict=True
            ):
                row = {"path": "batched" if batched else "default", "evaluations": budget}
                ratios = dict(
                    zip(list(cases)[1:], np.round(np.divide(others, one), 2), strict=True)
                )
                rows.append(row | {"call": call, "1 cell, s": round(one, 2)} | ratios)
                note(str(rows[-1]))
    show("Times of 400 cells, as ratios to that of one cell of 400 seeds", rows)


def lanes_at_work(algorithm: Any, tasks: list[Any], **options: Any) -> dict[str, Any]:
    """A lane is at work in a round of its chunk if its run makes that round."""
    made, offered, widths, after = [], [], set(), Chunk.after

    def counting(chunk: Chunk, runs: Any, spent: Any, seconds: float) -> Chunk:
        widths.add(len(chunk.seeds))
        made.append(spent.generations.sum())
        offered.append(spent.generations.max() * len(chunk.seeds))
        return after(chunk, runs, spent, seconds)

    jaxeda.sweep(algorithm, tasks, **options | {"max_generations": 1})  # compiles
    with mock.patch.object(Chunk, "after", counting):
        seconds, study = timed(jaxeda.sweep, algorithm, tasks, **options)
    rounds = np.concatenate([result.generations for result in study.values()])
    spread = " / ".join(f"{n:.0f}" for n in np.quantile(rounds, [0.1, 0.5, 0.9, 1]))
    return {
        "rounds": spread,
        "lanes": max(widths),
        "at work": round(sum(made) / sum(offered), 2),
        "s": round(seconds, 2),
    }


def refill(options: argparse.Namespace) -> None:
    rates = {"mutation_rate": np.geomspace(0.003, 0.1, 8)}
    cases = {  # the function, its size, the target error, and the grid
        "BBO at 8 rates, f1": (jaxeda.BBO(), 1, 10, 0.3, rates),
        "CMAES, f8": (jaxeda.CMAES(), 8, 5, 1e-8, {}),
        "AdaptiveIrBOA, f21": (jaxeda.AdaptiveIrBOA(), 21, 5, 1e-8, {}),
    }
    rows = []
    for name, (algorithm, function, dim, error, grid) in cases.items():
        tasks = [problems.bbob(function, dim, instance) for instance in range(1, 16)]
        own = {"grid": grid, "seeds": 8 if grid else 64, "target_error": error, "batched": True}
        own |= {
            "evaluations_per_variable": 5000 if grid else 2000,
            "chunk_size": options.chunk_size,
        }
        refilled = lanes_at_work(algorithm, tasks, **own)
        with mock.patch.object(Group, "ends_unevenly", False):
            plain = lanes_at_work(algorithm, tasks, **own)
        without = {"without refills": plain["at work"], "s without": plain["s"]}
        rows.append({"study of 960 runs": name, **refilled, **without})
        note(str(rows[-1]))
    show("Lanes at work: rounds are the 10, 50, 90 and 100 % quantiles of the runs", rows)


def large_sweep(instances: int, folder: Path | None) -> jaxeda.Study:
    return grid_sweep(100, instances, 5, max_evaluations=5000, checkpoint=folder)


def measured(fn: Any, *arguments: Any) -> tuple[float, float]:
    """The seconds of a call, and the most MB that its process has held."""
    return timed(fn, *arguments)[0], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def killed_midway(instances: int, folder: Path) -> int:
    """The cells that had been saved."""
    process = SPAWN.Process(target=large_sweep, args=(instances, folder))
    process.start()
    while process.is_alive() and not any(folder.glob("runs/done-*")):
        time.sleep(0.01)
    if not process.is_alive():
        raise ValueError("the sweep ended before it could be killed")
    os.kill(process.pid, signal.SIGKILL)
    process.join()
    return int((jaxeda.status(folder)["state"] == "finished").sum())


def large(options: argparse.Namespace) -> None:
    rows = []
    for cells in options.cells:
        with tempfile.TemporaryDirectory() as name:
            whole, broken, instances = Path(name, "whole"), Path(name, "broken"), cells // 100
            steps = {"run": in_fresh_process(measured, large_sweep, instances, whole)}
            row = {"cells": cells, "files": sum(path.is_file() for path in whole.rglob("*"))}
            row["saved at the kill"] = killed_midway(instances, broken)
            steps["resume"] = in_fresh_process(measured, large_sweep, instances, broken)
            require_same_studies(jaxeda.load(whole), jaxeda.load(broken))
            steps["report"] = in_fresh_process(measured, jaxeda.report, broken)
        rows.append(row | {key: f"{s:.1f} s, {mb:.0f} MB" for key, (s, mb) in steps.items()})
        note(str(rows[-1]))
    show("100 mutation rates of BBO on instances of BBOB f15", rows)


def main() -> None:
    parser = parser_for(__doc__)
    parts = {"batch": batch, "refill": refill, "large": large}
    parser.add_argument("part", choices=parts)
    parser.add_argument("--budgets", type=int, nargs="+", default=[2000, 20_000])
    parser.add_argument("--chunk-size", type=int)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--cells", type=int, nargs="+", default=[2500, 5000, 10_000])
    options = parser.parse_args()
    parts[options.part](options)


if __name__ == "__main__":
    launch(main)
