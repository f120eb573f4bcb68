"""Shared by the tests of several folders."""

import functools
import inspect
import os
import re
import subprocess
import sys
import types

import jax
import numpy as np

import jaxeda
import jaxeda_problems as problems
from jaxeda.engine.chunk import Chunk
from jaxeda.engine.compiled import cache, layout

BBO, SPHERE = jaxeda.BBO(population_size=20), problems.classic("sphere", 4)


def jitted(module):
    """A module whose functions each compile as a whole, which is quicker than step by step.

    Their arrays are traced, and their other arguments are static.
    """
    functions = inspect.getmembers(module, inspect.isfunction)
    return types.SimpleNamespace(**vars(module) | {name: _jitted(fn) for name, fn in functions})


def _jitted(fn):
    @functools.partial(jax.jit, static_argnums=(1, 2))
    def joined(arrays, others, structure):
        leaves = [other if a is None else a for a, other in zip(arrays, others, strict=True)]
        args, kwargs = jax.tree.unflatten(structure, leaves)
        return fn(*args, **kwargs)

    def call(*args, **kwargs):
        leaves, structure = jax.tree.flatten((args, kwargs))
        arrays = [leaf if isinstance(leaf, jax.Array | np.ndarray) else None for leaf in leaves]
        others = tuple(leaf if a is None else None for a, leaf in zip(arrays, leaves, strict=True))
        return joined(arrays, others, structure)

    return call


def assert_same_runs(first, second, rtol=0, atol=0):
    for name in ("seeds", "evaluations", "generations", "found_at", "status"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))
    if first.best_value.ndim > 1:
        for one, other in zip(first.fronts, second.fronts, strict=True):
            np.testing.assert_allclose(one.values, other.values, rtol=rtol, atol=atol)
        np.testing.assert_allclose(first.best_x, second.best_x, rtol=rtol, atol=atol)
        return
    for name in ("best_value", "best_x", "history"):
        np.testing.assert_allclose(
            getattr(first, name), getattr(second, name), rtol=rtol, atol=atol
        )


def assert_finite(state):
    """An infinite cost stands for a point that has not been evaluated."""
    for path, leaf in jax.tree.leaves_with_path(state):
        name = jax.tree_util.keystr(path)
        is_cost = re.search("cost|saved|best_before", name)
        assert np.all(~np.isnan(leaf) if is_cost else np.isfinite(leaf)), name


def front_by_brute_force(costs):
    """The distinct rows that have values and that no other dominates, sorted."""
    rows = np.unique(costs[(costs < np.inf).all(axis=1)], axis=0)
    return rows[[np.all(rows <= row, axis=1).sum() == 1 for row in rows]]


def contents(folder):
    """Every file of a folder, apart from its lock."""
    return {p: p.read_bytes() for p in folder.rglob("*") if p.is_file() and p.name != ".lock"}


def python(*arguments, cwd=None, **environment):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True, timeout=300
    )


def evaluations_made(monkeypatch):
    """A list that gets the evaluations of every compiled segment from now on."""
    made, after = [], Chunk.after

    def counting(chunk, runs, spent, seconds):
        made.append(int(spent.evaluations.sum()))
        return after(chunk, runs, spent, seconds)

    monkeypatch.setattr(Chunk, "after", counting)
    return made


def programs_traced(monkeypatch):
    """A list that gets the function of each program that no cache can supply by its name."""
    traced, program_for = [], cache.program_for

    def noting(recipe, on_miss):
        return program_for(recipe, lambda: (traced.append(recipe.key[0].__name__), on_miss()))

    monkeypatch.setattr(cache, "program_for", noting)
    return traced


def fuse_from(monkeypatch, rounds):
    """Let runs change over from steps to the fused loop in this round."""
    monkeypatch.setattr(layout, "_rounds_by_steps", lambda *_: rounds)
