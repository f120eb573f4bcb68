"""A batch of matrices for LAPACK can hang a CPU whose cores all run a chunk."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxeda
from jaxeda.engine.compiled import layout
from jaxeda.engine.compiled.placement import Placement
from jaxeda.engine.group import Group
from jaxeda.engine.problem_job import ProblemJob
from jaxeda.kernels import matrices
from jaxeda.kernels.lanes import on_path


def test_nested_lanes_get_numpys_values(x64):
    draws = np.random.default_rng(0).normal(size=(2, 3, 5, 9))
    squares, right = draws @ draws.mT, draws[0, 0]

    def all_three(square):
        lower = matrices.cholesky(square)
        solved = matrices.triangular_solve(lower, right, left_side=True, lower=True)
        return lower, solved, matrices.eigh(square)[0]

    lower, solved, eigenvalues = jax.jit(jax.vmap(jax.vmap(all_three)))(squares)
    np.testing.assert_allclose(lower, np.linalg.cholesky(squares))
    np.testing.assert_allclose(solved, np.linalg.solve(lower, right))
    np.testing.assert_allclose(eigenvalues, np.linalg.eigvalsh(squares))


@pytest.mark.parametrize(
    ("algorithm", "dim"),
    [(jaxeda.CMAES(), 6), (jaxeda.AdaptiveIrBOA(), 6), (jaxeda.AdaptiveIrBOA(), 2000)],
)
def test_a_cpu_gives_lapack_one_matrix_at_a_time(x64, algorithm, dim):
    keys = jax.random.split(jax.random.key(0), 3)

    def one_round(key):
        state = algorithm.init(key, jaxeda.Box(-1, 1, dim).prepared())
        return algorithm.tell(key, state, algorithm.ask(state).points[:, 0])

    with on_path(True):
        program = jax.jit(jax.vmap(one_round)).trace(keys).lower(lowering_platforms=("cpu",))
    shapes = re.findall(r"custom_call @lapack_.* : \(tensor<(\w+)xf64>", program.as_text())
    assert {len(shape.split("x")) for shape in shapes} == {2}


@pytest.mark.parametrize(
    ("inner", "threads"), [(jnp.linalg.inv, 4), (jnp.linalg.eigvalsh, 4), (jnp.square, 8)]
)
def test_an_objective_that_calls_lapack_leaves_it_half_the_cores(monkeypatch, inner, threads):
    monkeypatch.setattr(layout, "core_count", lambda: 8)
    problem = jaxeda.Problem(
        lambda x: inner(jnp.outer(x, x) + jnp.eye(4)).sum(), jaxeda.Box(-1, 1, 4)
    )
    job = ProblemJob(jaxeda.CMAES(), problem, 1000)
    assert layout.choose_layout(Group([job]), 1, Placement()).threads == threads


def test_matrices_that_go_in_turn_on_a_cpu_leave_it_all_cores(monkeypatch):
    monkeypatch.setattr(layout, "core_count", lambda: 8)
    problem = jaxeda.Problem(jnp.sum, jaxeda.Box(-1, 1, 4))
    job = ProblemJob(jaxeda.Islands(jaxeda.CMAES(max_population_size=16)), problem, 1000)
    assert layout.choose_layout(Group([job]), 8, Placement(batched=True)).threads == 8
