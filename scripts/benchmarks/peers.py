"""jaxeda beside the programs that one would otherwise use, each pair measured in one run.

islands   GePIM beside a hand-tuned C island GA (needs cc) and DEAP
bbo       BBO beside mealpy. It needs an old NumPy, so give it its own --mealpy-python
pycma     the default optimiser beside pycma, on the same cores, compilation included
gomea     GOMEA beside the gomea package, both with their defaults
"""

import argparse
import multiprocessing
import random
import subprocess
import sys
import tempfile
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import jaxeda
import jaxeda_problems as problems
from common import fused_at_once, launch, parser_for, show, throughput, timed
from jaxeda.core.machine import core_count

TRAP = (0.4, 0.3, 0.2, 0.1, 0, 1)
MEALPY = """
import time, numpy as np
from mealpy import BBO, FloatVar
calls = []
def sphere(x):
    calls.append(None)
    return float(np.sum(x**2))
bounds = FloatVar([-5.12] * 30, [5.12] * 30)
problem = {"obj_func": sphere, "bounds": bounds, "minmax": "min", "log_to": None}
began = time.perf_counter()
BBO.OriginalBBO(epoch=100, pop_size=100).solve(problem, seed=0)
print(len(calls) / (time.perf_counter() - began))
"""


def output_of(*command: object) -> str:
    done = subprocess.run([str(part) for part in command], capture_output=True, text=True)
    if done.returncode:
        raise OSError(f"{command[0]} failed: {done.stderr.strip().splitlines()[-1:]}")
    return done.stdout


def deap_rate() -> float:
    """One island with GePIM's breeding settings on trap case 5."""
    from deap import algorithms, base, creator, tools

    def traps(x):
        return (sum(TRAP[sum(x[i : i + 5])] for i in range(0, 300, 5)) + sum(x[300:]) / 300,)

    creator.create("Fitness", base.Fitness, weights=(1.0,))
    creator.create("Individual", list, fitness=creator.Fitness)
    toolbox = base.Toolbox()
    toolbox.register("evaluate", traps)
    toolbox.register("mate", tools.cxUniform, indpb=0.5)
    toolbox.register("mutate", tools.mutFlipBit, indpb=1 / 1800)
    toolbox.register("select", tools.selTournament, tournsize=2)
    island = [creator.Individual(random.choices((0, 1), k=600)) for _ in range(200)]
    seconds, (_, log) = timed(algorithms.eaSimple, island, toolbox, 0.3, 1.0, 40, verbose=False)
    return sum(log.select("nevals")) / seconds


def islands(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "island_ga")
        output_of(
            "cc",
            "-O3",
            "-march=native",
            Path(__file__).with_name("island_ga.c"),
            "-lm",
            "-o",
            program,
        )
        yardstick = np.median([float(output_of(program).split()[0]) for _ in range(3)])
    rates = {
        "C island GA, one core": yardstick,
        "jaxeda GePIM, 4 seeds": throughput(
            jaxeda.GePIM(), problems.mixed_traps(5), seeds=4, max_generations=2000
        )[1],
        "DEAP, one core": deap_rate(),
    }
    rows = [
        {"program": name, "million per s": rate / 1e6, "× C": rate / yardstick}
        for name, rate in rates.items()
    ]
    show("Islands: trap case 5", rows)


def bbo(options: argparse.Namespace) -> None:
    theirs, sphere = (
        float(output_of(options.mealpy_python, "-c", MEALPY)),
        problems.classic("sphere", 30),
    )
    _, ours = throughput(jaxeda.BBO(population_size=100), sphere, seeds=64, max_generations=500)
    show(
        "BBO: evaluations per second",
        [{"jaxeda": round(ours), "mealpy": round(theirs), "ratio": round(ours / theirs)}],
    )


def pycma_run(task: tuple[int, dict, int]) -> tuple[bool, int]:
    """IPOP-CMA-ES on a NumPy version of the function, from a uniform start."""
    import cma

    number, data, seed = task
    weights = np.logspace(0, 6, 10)
    base = {
        1: lambda z: z @ z,
        2: lambda z: np.sum(np.cumsum(z) ** 2),
        3: lambda z: weights @ (z @ data["matrix"]) ** 2,
        6: lambda z: np.sum(100 * ((z[:-1] + 1) ** 2 - z[1:] - 1) ** 2 + z[:-1] ** 2),
    }[number]
    settings = {
        "bounds": [-100, 100],
        "ftarget": 1e-8,
        "maxfevals": 1e5,
        "seed": seed + 1,
        "verbose": -9,
    }
    starts = np.random.default_rng(seed)
    _, strategy = cma.fmin2(
        lambda x: base(x - data["shift"]),
        lambda: starts.uniform(-100, 100, 10),
        40,
        settings,
        restarts=9,
    )
    return strategy.result.fbest <= 1e-8, strategy.countevals


def pycma(options: argparse.Namespace) -> None:
    rows = []
    with multiprocessing.get_context("spawn").Pool(core_count()) as pool:
        pool.map(
            pycma_run, [(1, {"shift": np.zeros(10)}, 0)] * core_count(), chunksize=1
        )  # imports
        for number in (1, 2, 3, 6):
            problem = problems.cec2005(number, 10)
            theirs, outcomes = timed(
                pool.map, pycma_run, [(number, problem.fn.args[0], seed) for seed in range(100)], 1
            )
            ours, result = timed(jaxeda.minimize, problem, seeds=100, target=1e-8, progress=False)
            solved, evaluations = np.mean(outcomes, axis=0)
            rows.append(
                {
                    "function": f"F{number}",
                    "jaxeda s": round(ours, 1),
                    "pycma s": round(theirs, 1),
                    "ratio": round(ours / theirs, 2),
                    "solved": f"{np.mean(result.status == 'target'):.0%} / {solved:.0%}",
                    "evaluations": f"{result.evaluations.mean():.0f} / {evaluations:.0f}",
                }
            )
    show("Time to 1e-8: 100 seeds, D = 10, jaxeda / pycma", rows)
    ours, theirs = (sum(row[column] for row in rows) for column in ("jaxeda s", "pycma s"))
    print(f"All four: {ours / theirs:.2f} of pycma's time")


def plain_traps(x):
    ones = x.reshape(-1, 5).sum(axis=1)
    return jnp.where(ones == 5, 5, 4 - ones).sum()


def gomea(options: argparse.Namespace) -> None:
    import gomea

    rows, runs = [], 10
    for bits in (300, 600):
        theirs = []
        for seed in range(1, runs + 1):
            fitness = gomea.fitness.DeceptiveTrapFunctionBBO(bits, trap_size=5)
            search = gomea.DiscreteGOMEA(
                fitness=fitness, max_number_of_evaluations=10**7, random_seed=seed
            )
            seconds, log = timed(search.run)
            theirs.append((log["best_obj_val"][-1] >= bits, log["evaluations"][-1], seconds))
        settings = {"space": jaxeda.Bits(bits), "target": bits, "progress": False}
        settings["algorithm"] = jaxeda.GOMEA()
        with fused_at_once():
            jaxeda.maximize(plain_traps, max_generations=1, **settings)
            timings = [timed(jaxeda.maximize, plain_traps, seed=n, **settings) for n in range(runs)]
        ours = [(result.fun == bits, result.evaluations[0], seconds) for seconds, result in timings]
        for name, outcomes in ("jaxeda", ours), ("gomea", theirs):
            solved, evaluations, seconds = np.mean(outcomes, axis=0)
            rows.append(
                {
                    "bits": bits,
                    "program": name,
                    "solved": solved,
                    "evaluations": round(evaluations),
                    "s per run": round(seconds, 1),
                }
            )
    show(f"GOMEA: plain 5-bit traps, mean of {runs} runs, one at a time, compilation apart", rows)


def main() -> None:
    contests = {fn.__name__: fn for fn in (islands, bbo, pycma, gomea)}
    parser = parser_for(__doc__)
    parser.add_argument("contests", nargs="+", choices=contests)
    parser.add_argument("--mealpy-python", default=sys.executable)
    options = parser.parse_args()
    for name in options.contests:
        contests[name](options)


if __name__ == "__main__":
    launch(main)
