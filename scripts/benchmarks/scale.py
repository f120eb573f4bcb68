"""Time and peak memory at scale. Each measurement has a fresh process (Linux or macOS)."""

import multiprocessing
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor

import jaxeda
import jaxeda_problems as problems
from common import fused_at_once, launch, note, parser_for, show, timed
from structures import structure


def irboa_seeds(seeds: int) -> float:
    arguments = jaxeda.IrBOA(initial_clusters=1), problems.cec2005(3, 30)
    with fused_at_once():
        jaxeda.run(*arguments, max_generations=1)
        return timed(jaxeda.run, *arguments, seeds=seeds, max_generations=50, progress=False)[0]


def many_seeds(name: str) -> float:
    algorithm, problem = getattr(jaxeda, name)(population_size=32), problems.cec2005(1, 10)
    options = {"seeds": 100_000, "max_generations": 50, "progress": False}
    return timed(jaxeda.run, algorithm, problem, **options)[0]


def boa_generation(bits: int, model: str) -> float:
    def traps(x):
        ones = x.reshape(-1, 5).sum(axis=1)
        return (4 - ones + 6 * (ones == 5)).sum()

    arguments = jaxeda.BOA(model=model), jaxeda.Problem(traps, jaxeda.Bits(bits), maximize=True)
    jaxeda.run(*arguments, max_generations=1)
    return timed(jaxeda.run, *arguments, max_generations=6, progress=False)[0] / 6


def dynamic_system(bits: int) -> float:
    fitness = problems.needle(bits).evaluate(jaxeda.theory.all_strings(bits))
    return timed(jaxeda.theory.dynamics, "bbo", fitness, generations=100)[0]


def many_variables(dim: int, budget: int) -> float:
    problem = structure("blocks-5-1e6", dim, instance=1)
    seconds, result = timed(jaxeda.minimize, problem, max_evaluations=budget, target=1e-8)
    opening = result.history.best_value[0][result.history.evaluations[0] <= 200][-1]
    spent = result.evaluations[0]
    note(f"from {opening:.3g} after 200 evaluations to {result.fun:.3g} after {spent}")
    return seconds


def _with_peak(fn, *arguments) -> tuple[float, float]:
    seconds, peak = fn(*arguments), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def measured(label: str, fn, *arguments) -> dict:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        seconds, peak = pool.submit(_with_peak, fn, *arguments).result()
    note(f"{label}: {seconds:.2f} s, {peak:.2f} GB")
    return {"work": label, "seconds": round(seconds, 2), "peak GB": round(peak, 2)}


def seeds() -> None:
    few, many = (measured(f"IrBOA, {count} seeds", irboa_seeds, count) for count in (16, 160))
    ratios = {key: round(many[key] / few[key], 2) for key in ("seconds", "peak GB")}
    sweeps = [
        measured(f"{name}, 100,000 seeds", many_seeds, name) for name in ("BBO", "AdaptiveIrBOA")
    ]
    show("Many seeds", [few, many, {"work": "ratio", **ratios}, *sweeps])


def variables() -> None:
    sizes = ((1000, 10**6), (10_000, 50_000), (100_000, 10_000))
    show("Many variables", [measured(f"{d} variables", many_variables, d, n) for d, n in sizes])


def boa() -> None:
    rows = [
        measured(f"{model}, {bits} bits", boa_generation, bits, model)
        for model in ("k2", "decision_graphs")
        for bits in (60, 600)
    ]
    show("BOA: one generation of 50,000 individuals", rows)


def theory() -> None:
    rows = [measured(f"{bits} bits", dynamic_system, bits) for bits in (12, 14)]
    show("BBO's dynamic system: 100 generations", rows)


def gepim_run(generations: int, folder: str | None) -> float:
    arguments = jaxeda.GePIM(), problems.mixed_traps(6)
    jaxeda.run(*arguments, max_generations=1)
    options = {"max_generations": generations, "checkpoint": folder, "progress": False}
    return timed(jaxeda.run, *arguments, **options)[0]


def checkpoints() -> None:
    """Both runs go at once, because a shared machine's speed drifts from minute to minute."""
    trial = jaxeda.run(jaxeda.GePIM(), problems.mixed_traps(6), seeds=2, max_seconds=5)
    generations, rows = round(12 * trial.generations.mean()), []
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for _ in range(3):
            with tempfile.TemporaryDirectory() as folder:
                plain, saved = pool.map(gepim_run, [generations] * 2, [None, folder])
            rows.append({"without, s": plain, "with, s": saved, "ratio": saved / plain})
    show("Checkpoints: a GePIM run of about a minute, three times", rows)


def main() -> None:
    parts = {fn.__name__: fn for fn in (seeds, variables, boa, theory, checkpoints)}
    parser = parser_for(__doc__)
    parser.add_argument("--only", nargs="+", default=parts, choices=parts)
    for name in parser.parse_args().only:
        parts[name]()


if __name__ == "__main__":
    launch(main)
