"""pycma on one of our problems, for the scripts that count evaluations."""

import jax
import numpy as np

import jaxeda
from jaxeda.core.compat import enable_x64


@jax.jit
def _values(fn, points):
    return jax.vmap(fn)(points)


def pycma_evaluations(problem: jaxeda.Problem, seed: int, budget: int, bounded: bool = True) -> int:
    """What IPOP-CMA-ES needs for an error of 1e-8 from uniform starts, with a σ of width / 5."""
    import cma

    box, starts = problem.space, np.random.default_rng(seed)
    settings = {
        "ftarget": problem.optimum + 1e-8,
        "maxfevals": budget,
        "seed": seed + 1,
        "verbose": -9,
    }
    with enable_x64(True):
        fn = jax.device_put(problem.fn)
        _, strategy = cma.fmin2(
            None,
            lambda: starts.uniform(box.lower, box.upper),
            0.2 * box.width[0],
            settings | {"bounds": [box.lower, box.upper]} if bounded else settings,
            restarts=9,
            parallel_objective=lambda points: np.asarray(_values(fn, np.array(points))).tolist(),
        )
    return strategy.countevals
