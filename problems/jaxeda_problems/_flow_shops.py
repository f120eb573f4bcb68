"""Permutation flow shops, and the generator of Taillard (1993)."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxeda import Permutation, Problem
from jaxeda.core import checks
from jaxeda.kernels.arrays import indices, real
from jaxeda_problems._exact import exact_bound, require_exact

_MULTIPLIER, _MODULUS = 16807, 2**31 - 1
# The published seeds of the ten instances of each size: jobs, machines.
_SEEDS = {
    (20, 5): "873654221 379008056 1866992158 216771124 495070989 "
    "402959317 1369363414 2021925980 573109518 88325120",
    (20, 10): "587595453 1401007982 873136276 268827376 1634173168 "
    "691823909 73807235 1273398721 2065119309 1672900551",
    (20, 20): "479340445 268827376 1958948863 918272953 555010963 "
    "2010851491 1519833303 1748670931 1923497586 1829909967",
    (50, 5): "1328042058 200382020 496319842 1203030903 1730708564 "
    "450926852 1303135678 1273398721 587288402 248421594",
    (50, 10): "1958948863 575633267 655816003 1977864101 93805469 "
    "1803345551 49612559 1899802599 2013025619 578962478",
    (50, 20): "1539989115 691823909 655816003 1315102446 1949668355 "
    "1923497586 1805594913 1861070898 715643788 464843328",
    (100, 5): "896678084 1179439976 1122278347 416756875 267829958 "
    "1835213917 1328833962 1418570761 161033112 304212574",
    (100, 10): "1539989115 655816003 960914243 1915696806 2013025619 "
    "1168140026 1923497586 167698528 1528387973 993794175",
    (100, 20): "450926852 1462772409 1021685265 83696007 508154254 "
    "1861070898 26482542 444956424 2115448041 118254244",
    (200, 10): "471503978 1215892992 135346136 1602504050 160037322 "
    "551454346 519485142 383947510 1968171878 540872513",
    (200, 20): "2013025619 475051709 914834335 810642687 1019331795 "
    "2056065863 1342855162 1325809384 1988803007 765656702",
    (500, 20): "1368624604 450181436 1927888393 1759567256 606425239 "
    "19268348 1298201670 2041736264 379756761 28837162",
}


def _completions(times: Array, x: Array) -> Array:
    """(jobs,) when each job of the order leaves the last machine.

    In step t, machine m does the job at place t - m, so all machines work in one operation.
    """
    machines, jobs = times.shape
    places = indices(jobs + machines - 1)[:, None] - indices(machines)[None]
    work = times[indices(machines)[None], jnp.asarray(x)[jnp.clip(places, 0, jobs - 1)]]

    def step(ends: Array, durations: Array) -> tuple[Array, Array]:
        ends = jnp.maximum(ends, jnp.pad(ends[:-1], (1, 0))) + durations
        return ends, ends[-1]

    work = jnp.where((places >= 0) & (places < jobs), work, 0)
    return lax.scan(step, jnp.zeros(machines, float), work)[1][machines - 1 :]


@functools.cache
def _measure(objective: str, largest: int) -> Callable[..., Array]:
    def measure(times: Array, x: Array) -> Array:
        require_exact("The times of this flow shop", largest)
        ends = _completions(real(times), x)
        values = {"makespan": ends[-1], "flowtime": jnp.sum(ends)}
        return jnp.stack(list(values.values())) if objective == "both" else values[objective]

    return measure


def flow_shop(name: str, times: np.ndarray, objective: str) -> Problem:
    """The problem of (machines, jobs) processing times. `taillard` explains `objective`."""
    checks.one_of("objective", objective, ("makespan", "flowtime", "both"))
    machines, jobs = times.shape
    latest = min(times.sum(), (jobs + machines - 1) * times.max())
    largest = exact_bound(name, latest * (1 if objective == "makespan" else jobs))
    return Problem(
        Partial(_measure(objective, largest), times),
        Permutation(jobs, numbered_from=1),
        objectives=2 if objective == "both" else 1,
        host=False,
        name=name if objective == "makespan" else f"{name}-{objective}",
    )


def processing_times(jobs: int, machines: int, seed: int) -> np.ndarray:
    """(machines, jobs) whole times from 1 to 99."""
    times = []
    for _ in range(jobs * machines):
        seed = seed * _MULTIPLIER % _MODULUS
        times.append(1 + 99 * seed // _MODULUS)
    return np.array(times, float).reshape(machines, jobs)


def taillard(
    jobs: int = 20, machines: int = 5, instance: int = 1, objective: str = "makespan"
) -> Problem:
    """One of Taillard's 120 flow shops. All machines take the jobs in the order of the point.

    Args:
        jobs, machines: 20, 50 or 100 jobs on 5, 10 or 20 machines; 200 on 10 or 20; or 500 on 20.
        instance: From 1 to 10.
        objective: What is minimised: "makespan", when the last job ends; "flowtime", the sum of
            the times at which the jobs end; or "both", as two objectives.

    >>> taillard(20, 5).evaluate(np.arange(20))
    array([1448.])
    """
    size = checks.whole_number("jobs", jobs), checks.whole_number("machines", machines)
    if size not in _SEEDS:
        sizes = ", ".join("{} × {}".format(*own) for own in _SEEDS)
        raise ValueError(f"Taillard's jobs × machines are {sizes}; got {jobs} × {machines}")
    seeds = _SEEDS[size].split()
    if (instance := checks.whole_number("instance", instance)) > len(seeds):
        raise ValueError(f"instance must be from 1 to {len(seeds)}, got {instance}")
    times = processing_times(*size, int(seeds[instance - 1]))
    return flow_shop("taillard-{}x{}-{}".format(*size, instance), times, objective)
