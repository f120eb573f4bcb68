"""Several objectives: quality beside pymoo, fronts on bits, and the time and memory of NSGA2.

designs  The median hypervolume at 5,000 evaluations, beside pymoo's NSGA-II and SMS-EMOA.
bits     The evaluations until the whole front is found.
speed    64 seeds on ZDT1, each library in a fresh process with an empty cache.
memory   The peak of a process whose population is 20,000.
"""

import resource
from typing import Any

import moocore
import numpy as np

import jaxeda
import jaxeda_problems as problems
from common import in_fresh_process, launch, note, parser_for, remembered, show, timed
from front_problems import HELD_OUT, TUNED_ON, as_problem, pymoo_problem
from jaxeda.kernels.thinning import far_apart

EVALUATIONS, SEEDS, POPULATION = 5000, 11, 100
LEVEL = 0.995  # of the better peer's hypervolume


def pymoo_fronts(name: str) -> dict[str, list[Any]]:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.sms import SMSEMOA
    from pymoo.optimize import minimize

    def front(kind: Any, seed: int) -> list[Any]:
        values = minimize(pymoo_problem(name), kind(), ("n_eval", EVALUATIONS), seed=seed).F
        return [] if values is None else values.tolist()

    kinds = {"NSGA-II": NSGA2, "SMS-EMOA": SMSEMOA}
    return {label: [front(kind, seed) for seed in range(SEEDS)] for label, kind in kinds.items()}


def our_fronts(name: str) -> list[Any]:
    result = jaxeda.minimize(
        as_problem(pymoo_problem(name)), seeds=SEEDS, max_evaluations=EVALUATIONS
    )
    return [front.values.tolist() for front in result.fronts]


def design_row(name: str, options: Any) -> dict[str, Any]:
    """Objectives run from 0 to 1 between the best value of all and the peers' usual worst."""
    fronts = remembered(options.out / f"{name}-pymoo.json", pymoo_fronts, name)
    peers = [np.array(front) for own in fronts.values() for front in own if front]
    ours = remembered(options.out / f"{name}.json", our_fronts, name)
    fronts["default"] = ours
    fronts[f"its {POPULATION} points"] = [
        np.array(front)[far_apart(np.array(front), POPULATION)] if front else [] for front in ours
    ]
    ideal = np.min([np.min(front, axis=0) for front in (*peers, *ours) if len(front)], axis=0)
    span = np.median([front.max(axis=0) for front in peers], axis=0) - ideal

    def volume(front: Any) -> float:
        shares = (np.reshape(front, (-1, len(ideal))) - ideal) / span
        return moocore.hypervolume(shares, ref=[1.1] * len(ideal)) if len(shares) else 0.0

    row = {label: round(np.median(list(map(volume, own))), 3) for label, own in fronts.items()}
    is_level = row["default"] >= LEVEL * max(row["NSGA-II"], row["SMS-EMOA"])
    note(f"{name}: {row}")
    return {"problem": name, "objectives": len(ideal), **row, "level or above": is_level}


def designs(options: Any) -> None:
    for title, names in (("Held out", HELD_OUT), ("Tuned on", TUNED_ON)):
        show(f"{title}: hypervolume", [design_row(name, options) for name in names], options.out)


def bits(options: Any) -> None:
    tasks = (
        (problems.trap_inverse_trap(100), 21),
        (problems.zeromax_onemax(100), 101),
        (problems.lotz(50), 51),
    )
    rows = []
    for problem, size in tasks:
        row = {"problem": f"{problem.name}, {problem.space.dim} bits"}
        for algorithm in (jaxeda.ParetoP3(), jaxeda.MOGOMEA(), jaxeda.NSGA2()):
            result = jaxeda.run(
                algorithm, problem, seeds=SEEDS, max_evaluations=300_000, batched=options.batched
            )
            best = result.front.values.sum(axis=1).max()
            is_whole = [np.sum(front.values.sum(axis=1) == best) == size for front in result.fronts]
            median = np.median(np.where(is_whole, result.found_at, np.inf))
            row[type(algorithm).__name__] = f"{median:,.0f} ({sum(is_whole)}/{SEEDS})"
        rows.append(row)
    show("Bits: median evaluations to the whole front", rows, options.out)


def zdt1_by_pymoo(seeds: int) -> tuple[float, list[np.ndarray]]:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    def front(seed: int) -> np.ndarray:
        return minimize(get_problem("zdt1"), NSGA2(), ("n_gen", 250), seed=seed).F

    return timed(lambda: list(map(front, range(seeds))))


def zdt1_by_jaxeda(seeds: int, options: dict[str, Any]) -> tuple[float, list[np.ndarray]]:
    seconds, result = timed(
        jaxeda.run, jaxeda.NSGA2(), problems.zdt(1), seeds=seeds, max_generations=250, **options
    )
    return seconds, [front.values for front in result.fronts]


def speed(options: Any) -> None:
    found = {"pymoo": in_fresh_process(zdt1_by_pymoo, 64)}
    for own in ({}, {"front_size": POPULATION}, {"batched": True}):
        label = ", ".join(["NSGA2", *(f"{name}={value}" for name, value in own.items())])
        found[label] = in_fresh_process(zdt1_by_jaxeda, 64, own)
    rows = [
        {
            "run": label,
            "seconds": round(seconds, 1),
            "share of pymoo's": round(seconds / found["pymoo"][0], 3),
            "hypervolume": np.mean([moocore.hypervolume(f, ref=[1.1, 1.1]) for f in fronts]),
        }
        for label, (seconds, fronts) in found.items()
    ]
    show("Speed: 64 seeds of 250 generations on ZDT1", rows, options.out)


def large_population(objectives: int, batched: bool) -> dict[str, Any]:
    problem = problems.zdt(1) if objectives == 2 else problems.dtlz(2, objectives)
    nsga2 = jaxeda.NSGA2(population_size=20_000)
    seconds, _ = timed(jaxeda.run, nsga2, problem, max_generations=5, batched=batched)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return {"objectives": objectives, "batched": batched, "seconds": seconds, "GB": round(peak, 2)}


def memory(options: Any) -> None:
    rows = [in_fresh_process(large_population, m, b) for m in (2, 3, 5) for b in (False, True)]
    show("Memory: 5 generations of 20,000", rows, options.out)


def main() -> None:
    parts = {part.__name__: part for part in (designs, bits, speed, memory)}
    parser = parser_for(__doc__, "fronts")
    parser.add_argument("part", choices=parts)
    parser.add_argument("--batched", action="store_true", default=None, help="for bits")
    options = parser.parse_args()
    parts[options.part](options)


if __name__ == "__main__":
    launch(main)
