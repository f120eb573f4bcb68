"""Functions outside CEC 2005, each with its optimum at 0, for checking that the defaults travel."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from scipy.stats import ortho_group

import jaxeda
import jaxeda_problems as problems
from jaxeda_problems._functions import rastrigin


def other_functions(dim: int = 10) -> dict[str, jaxeda.Problem]:
    """Shifted and rotated landscapes of the usual difficult kinds. `dim` must be even."""
    random = np.random.RandomState(1)
    shift, rotation = random.uniform(-4, 4, dim), ortho_group.rvs(dim, random_state=random)
    stretch, pairs = np.logspace(0, 1, dim), random.permutation(dim).reshape(-1, 2)
    peaks = np.vstack([shift, random.uniform(-4.9, 4.9, (20, dim))])
    heights, widths = (
        np.append(10, np.linspace(1.1, 9.1, 20)),
        10 ** random.uniform(-1, 1, (21, dim)),
    )

    def turned(x):
        return (x - shift) @ rotation

    def paired_rastrigin(x):
        return rastrigin(((x - shift)[pairs] @ np.array([[0.8, 0.6], [-0.6, 0.8]])).reshape(-1))

    def many_peaks(x):
        distances = jnp.sum(widths * ((x[None] - peaks) @ rotation) ** 2, axis=1)
        return (10 - jnp.max(heights * jnp.exp(-distances / (2 * dim)))) ** 2

    def two_funnels(x):
        funnels = jnp.minimum(jnp.sum((x - 2.5) ** 2), dim + 0.7 * jnp.sum((x + 2.7) ** 2))
        return funnels + 10 * jnp.sum(1 - jnp.cos(2 * jnp.pi * ((x - 2.5) @ rotation)))

    functions = {
        "corner": lambda x: jnp.sum(stretch * (5 - np.sign(shift) * x)),
        "sharp-ridge": lambda x: turned(x)[0] ** 2 + 100 * jnp.linalg.norm(turned(x)[1:]),
        "plateaus": lambda x: jnp.sum(stretch**2 * jnp.round(turned(x) * stretch) ** 2),
        "paired-rastrigin": paired_rastrigin,
        "many-peaks": many_peaks,
        "two-funnels": two_funnels,
    }
    box = jaxeda.Box(-5, 5, dim)
    found = {name: jaxeda.Problem(fn, box, name=name, optimum=0) for name, fn in functions.items()}
    pairs_problem = problems.deceptive(dim)
    found["deceptive"] = dataclasses.replace(
        pairs_problem, fn=lambda x: dim / 2 - pairs_problem.fn(x), maximize=False, optimum=0
    )
    return found | {name: problems.classic(name, dim) for name in ("schwefel-2.26", "fletcher")}
