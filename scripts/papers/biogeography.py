"""Figures 5 to 13 and Table 1 of Simon's paper on the dynamic system model of BBO."""

import collections
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import jaxeda
import jaxeda_problems as problems
from common import launch, note, parser_for, show
from jaxeda import theory
from jaxeda.core.compat import enable_x64

SYSTEMS = ("bbo", "gagur", "gasp")
TOLERANCE = 0.2
# Table 1: the percentage of optima for BBO, GAGUR and GASP at 6 bits, then at 8.
PAPER = {
    "needle": (6.97e-3, 2.32e-10, 2.17e-6, 6.72e-3, 9.95e-6, 6.48e-6),
    "onemax": (46.04, 47.67, 42.64, 22.44, 23.84, 19.43),
    "deceptive": (3.89e-3, 2.25e-4, 2.33e-4, 1.03e-3, 5.36e-5, 5.13e-5),
    "rosenbrock": (10.37, 3.56, 9.13, 6.60, 4.18, 6.49),
    "ackley": (58.92, 25.40, 71.38, 43.40, 54.17, 70.00),
    "fletcher": (74.30, 88.41, 28.88, 32.19, 23.15, 23.73),
    "griewank": (67.82, 44.18, 49.00, 36.12, 15.07, 25.61),
    "penalty-1": (29.69, 24.98, 27.77, 26.22, 25.02, 25.68),
    "penalty-2": (32.83, 24.96, 28.98, 13.03, 12.51, 14.08),
    "quartic": (39.09, 26.13, 34.12, 18.64, 12.49, 17.01),
    "rastrigin": (43.93, 50.05, 41.79, 46.85, 14.64, 42.43),
    "schwefel-1.2": (69.37, 25.29, 49.21, 35.91, 14.02, 25.07),
    "schwefel-2.22": (69.14, 25.80, 51.27, 38.10, 13.36, 26.84),
    "schwefel-2.21": (75.65, 66.84, 62.89, 49.03, 39.82, 38.60),
    "schwefel-2.26": (15.93, 0.47, 1.30, 38.07, 15.69, 8.70),
    "sphere": (69.63, 47.69, 49.21, 35.95, 12.50, 24.94),
    "ellipsoid": (65.82, 56.07, 48.84, 34.15, 16.08, 24.80),
    "michalewicz": (34.01, 33.30, 30.38, 14.47, 12.32, 15.67),
    "step": (50.04, 25.04, 37.56, 25.51, 12.52, 19.45),
}
ON_BITS = {
    "needle": problems.needle,
    "onemax": problems.onemax,
    "deceptive": problems.deceptive_bits,
}


def fitness_of(name: str, bits: int, shared: bool = False) -> np.ndarray:
    """The paper does not say how a cost becomes fitness. Here it is the worst cost less it.

    With `shared`, both variables are read from the first half of the bits.
    """
    if name in ON_BITS:
        return ON_BITS[name](bits).evaluate(theory.all_strings(bits))
    strings = theory.all_strings(bits)
    if shared:
        strings = np.tile(strings[:, : bits // 2], 2)
    costs = problems.on_grid(problems.classic(name, 2), bits // 2).evaluate(strings)
    return costs.max() - costs


def optimal(fitness: np.ndarray) -> np.ndarray:
    return np.isclose(fitness, fitness.max(), rtol=1e-12, atol=0)


def table_1(out: Path, shared: bool) -> None:
    rows, missed = [], collections.Counter()
    for name, published in PAPER.items():
        rows.append({"function": name})
        for (bits, system), theirs in zip(
            ((b, s) for b in (6, 8) for s in SYSTEMS), published, strict=True
        ):
            fitness = fitness_of(name, bits, shared)
            best = optimal(fitness)
            ours = 100 * theory.dynamics(system, fitness, ~best)[-1, best].sum()
            differs = bool(abs(ours / theirs - 1) > TOLERANCE)
            rows[-1][f"{system.upper()} {2**bits}"] = f"{ours:.4g} ({theirs:.4g}){' ✗' * differs}"
            missed[name in ON_BITS] += differs
    title = "Table 1 with both variables from the same bits" if shared else "Table 1"
    on_bits, continuous = 6 * len(ON_BITS), 6 * (len(PAPER) - len(ON_BITS))
    marks = (
        f"{on_bits - missed[True]} of {on_bits} cells on bits and {continuous - missed[False]} of "
        f"{continuous} continuous ones are within {TOLERANCE:.0%}, and ✗ marks the others"
    )
    show(f"{title}: % optimal after 10 generations (the paper's); {marks}", rows, out)


def simulate(
    system: str, fitness: np.ndarray, start: np.ndarray, size: int, generations: int
) -> np.ndarray:
    """The share of optimal strings in each generation of one run."""
    settings = {"population_size": size, "mutation_rate": 0.2}
    algorithm = {
        "bbo": jaxeda.BBO(rates="fitness", fitness_scale=10, random_immigrant=True, **settings),
        "gagur": jaxeda.GAGUR(**settings),
        "gasp": jaxeda.GA(
            selection="roulette", crossover="single_point", crossover_rate=1, **settings
        ),
    }[system]

    def generation(state, key):
        number = algorithm.ask(state).points @ jnp.array([4, 2, 1])
        return algorithm.tell(key, state, -jnp.asarray(fitness)[number])[0], jnp.mean(number == 7)

    x0 = np.repeat(theory.all_strings(3), np.round(start * size).astype(int), axis=0)
    keys = jax.random.split(jax.random.key(0), generations + 2)
    return np.asarray(
        jax.lax.scan(generation, algorithm.init(keys[0], jaxeda.Bits(3), x0), keys[1:])[1]
    )


def steady_percentages(system: str, bits: int, rates: np.ndarray) -> np.ndarray:
    fitness = fitness_of("needle", bits)
    start = ~optimal(fitness)
    with enable_x64(True):
        found = jax.vmap(lambda rate: theory.steady_state(system, fitness, start, rate))(rates)
        shares, converged = np.asarray(found.distribution), np.asarray(found.converged)
    if not converged.all():
        note(f"{system} at {bits} bits has not converged for the rates {rates[~converged]}")
    return 100 * shares[:, -1]


def save(number: int, title: str, x: np.ndarray, curves: dict, out: Path, **axes: str) -> None:
    figure = Figure(figsize=(5.6, 4), layout="constrained")
    ax = figure.subplots()
    for (label, y), style in zip(curves.items(), ("-", "--", ":"), strict=True):
        ax.plot(x, y, style, label=label, linewidth=1.8)
    ax.set(title=f"Figure {number}: {title}", ylabel="% of the population that is optimal", **axes)
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(out / f"figure-{number}.png", dpi=110)


def lead_row(figure: int, part: str, curves: dict, where: np.ndarray) -> dict:
    """The least and the most ratio of BBO's curve to each of the others."""
    row = {"figure": figure, "part": part}
    for rival in "GAGUR", "GASP":
        ratios = (curves["BBO"] / curves[rival])[where]
        row[rival] = f"{ratios.min():.2g} to {ratios.max():.2g}"
    return row


def figures(out: Path, most_bits: int) -> None:
    fitness, start = fitness_of("needle", 3), np.array([0.8, 0.1, 0.1, 0, 0, 0, 0, 0])
    agreement, leads = [], []
    for number, system in enumerate(SYSTEMS, start=5):
        simulated = 100 * simulate(system, fitness, start, size=1000, generations=100)
        exact = 100 * theory.dynamics(system, fitness, start, 0.2, 100)[:, -1]
        curves = {
            "simulation": simulated,
            "simulation mean": np.full(101, simulated.mean()),
            "theory": exact,
        }
        save(number, f"{system.upper()}, 3 bits", np.arange(101), curves, out, xlabel="generation")
        means = {"simulation": simulated[50:].mean(), "theory": exact[50:].mean()}
        agreement.append({"figure": number, "system": system.upper(), **means})
    show("Figures 5 to 7: mean % optimal in generations 50 to 100", agreement, out)
    rates = np.geomspace(1e-3, 0.3, 21)
    for number, bits in enumerate((3, 5, 7), start=8):
        curves = {system.upper(): steady_percentages(system, bits, rates) for system in SYSTEMS}
        leads.append(lead_row(number, f"{bits} bits, rates up to 1 %", curves, rates <= 0.01))
        leads.append(lead_row(number, f"{bits} bits, higher rates", curves, rates > 0.01))
        save(
            number,
            f"steady state, {bits} bits",
            rates,
            curves,
            out,
            xlabel="mutation rate",
            xscale="log",
            yscale="log",
        )
    rates, sizes = np.array([0.001, 0.01, 0.1]), np.arange(3, most_bits + 1)
    found = {
        s.upper(): np.array([steady_percentages(s, int(bits), rates) for bits in sizes])
        for s in SYSTEMS
    }
    for column, rate in enumerate(rates):
        curves = {system: table[:, column] for system, table in found.items()}
        title = f"steady state, mutation rate {rate:.1%}"
        leads.append(lead_row(11 + column, f"all sizes, rate {rate:.1%}", curves, sizes > 0))
        save(
            11 + column,
            title,
            2**sizes,
            curves,
            out,
            xlabel="strings in the search space",
            xscale="log",
            yscale="log",
        )
    show("Figures 8 to 13: BBO's steady share of optima over its rivals'", leads, out)


def main() -> None:
    parser = parser_for(__doc__, "biogeography")
    parser.add_argument("--bits", type=int, default=8, help="the largest size in Figures 11 to 13")
    options = parser.parse_args()
    for shared in False, True:
        table_1(options.out, shared)
    figures(options.out, options.bits)


if __name__ == "__main__":
    launch(main)
