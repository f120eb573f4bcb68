"""Why `GA` falls short of the GePIM paper's sGA on the traps. Running again resumes.

The paper gives its sGA 7,200 s, and names neither its selection nor whether it keeps an elite.
This script tries such readings on case 1, and then the elitist one on all eight cases.
"""

import argparse
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

import jaxeda
import jaxeda_problems as problems
from common import launch, note, parser_for, show
from gepim import ALGORITHMS, PAPER_QUALITY

TAIL = 300  # the last bits, which are a OneMax
ELITIST = "tournaments of 2 and an elite"


class Elitist(NamedTuple):
    """A `GA` whose best string so far takes the place of the worst before each selection."""

    crossover_rate: float = jaxeda.GA().crossover_rate

    def init(self, key, space, x0=None):
        return jaxeda.GA().init(key, space, x0)

    def ask(self, state):
        return jaxeda.GA().ask(state)

    def tell(self, key, state, costs):
        elite = jnp.argmin(state.costs)
        worst = jnp.argmax(costs)
        offspring = state.offspring.at[worst].set(state.members[elite])
        costs = costs.at[worst].set(state.costs[elite])
        ga = jaxeda.GA(crossover_rate=self.crossover_rate)
        return ga.tell(key, state._replace(offspring=offspring), costs)


READINGS = {
    "tournaments of 2": jaxeda.GA(),
    ELITIST: Elitist(),
    "tournaments of 4": jaxeda.GA(tournament_size=4),
    "tournaments of 8": jaxeda.GA(tournament_size=8),
    "roulette": jaxeda.GA(selection="roulette"),
}


def ones(reading: str, case: int, millions: int, options: argparse.Namespace) -> np.ndarray:
    """(runs, bits) percentages: 100 where a run's best string has a one."""
    result = jaxeda.run(
        READINGS[reading],
        problems.mixed_traps(case),
        seeds=options.runs,
        max_evaluations=millions * 10**6,
        checkpoint=options.out / f"{reading.replace(' ', '-')}-{case}-{millions}",
    )
    note(f"{reading}, case {case}, {millions} million: {100 * result.best_x.mean():.1f} %")
    return 100 * result.best_x


def published(case: int) -> float:
    return PAPER_QUALITY[case][ALGORITHMS.index("GA")]


def readings_rows(options: argparse.Namespace) -> list[dict]:
    rows = []
    for reading in READINGS:
        short, long = (ones(reading, 1, millions, options) for millions in (18, 100))
        rows.append(
            {
                "reading": reading,
                "18 million": f"{short.mean():.1f}",
                "100 million": f"{long.mean():.1f}",
                "its tail": f"{long[:, -TAIL:].mean():.1f}",
            }
        )
    return rows


def elitist_rows(options: argparse.Namespace) -> list[dict]:
    return [
        {
            "case": case,
            "ours": f"{ones(ELITIST, case, options.millions, options).mean():.2f}",
            "paper": published(case),
        }
        for case in range(1, 9)
    ]


def main() -> None:
    parser = parser_for(__doc__, "gepim-ga")
    parser.add_argument("--runs", type=int, default=2)
    parser.add_argument("--millions", type=int, default=300, help="the budget with an elite")
    options = parser.parse_args()
    title = f"Readings: % of ones on case 1, where the paper has {published(1)}"
    show(title, readings_rows(options), options.out)
    title = f"With an elite: % of ones after {options.millions} million evaluations"
    show(title, elitist_rows(options), options.out)


if __name__ == "__main__":
    launch(main)
