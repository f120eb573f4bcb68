"""The true errors of the recommended and of the luckiest point, on a sphere with normal noise."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxeda
from common import launch, parser_for, show

OPTIMUM = -2.1


def noisy_sphere(x, key):
    return jnp.sum((x - OPTIMUM) ** 2) + jax.random.normal(key)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--dim", type=int, default=10)
    parser.add_argument("--runs", type=int, default=40)
    options = parser.parse_args()
    problem = jaxeda.Problem(noisy_sphere, jaxeda.Box(-5, 5, options.dim), noisy=True)
    rows = []
    for budget in (100, 300, 1000, 10_000):
        seeds = range(1000, 1000 + options.runs)
        result = jaxeda.minimize(problem, seeds=seeds, max_evaluations=budget * options.dim)
        made = result.recommended
        recommended, luckiest = (
            np.sum((x - OPTIMUM) ** 2, axis=1) for x in (made.x, result.best_x)
        )
        row = {
            "evaluations": f"{budget:,} D",
            "luckiest": luckiest.mean(),
            "recommended": recommended.mean(),
            "ratio": recommended.mean() / luckiest.mean(),
            "within 2 standard errors": np.mean(
                abs(made.mean - recommended) < 2 * made.standard_error
            ),
        }
        rows.append(row)
    show("Noise: mean true errors", rows)


if __name__ == "__main__":
    launch(main)
