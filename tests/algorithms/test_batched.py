"""The batched path at the settings and sizes that the contract suite does not reach."""

import chex
import pytest
from helpers import assert_same_runs

import jaxeda
import jaxeda_problems as problems
import programs
from jaxeda.engine.problem_job import ProblemJob

VALLEY, ONES = problems.classic("schwefel-1.2", 35), problems.onemax(70)
TRAPS = problems.mixed_traps(1, shuffle=0)
GRAPHS = {"model": "decision_graphs", "max_leaves": 8, "complexity_penalty": 0.1}
CASES = {
    "many clusters": (jaxeda.IrBOA(population_size=1500, initial_clusters=13), VALLEY),
    "one cluster left": (
        jaxeda.IrBOA(population_size=600, initial_clusters=13, merge_pressure=1e6),
        VALLEY,
    ),
    "removals": (jaxeda.EGNA(population_size=300), VALLEY),
    "merges": (jaxeda.BOA(population_size=400, **GRAPHS), ONES),
    "many parents": (jaxeda.BOA(population_size=400, max_parents=6), ONES),
    "k-means bins": (jaxeda.BOAES(population_size=300, discretiser="k_means", bins=4), VALLEY),
    "many flips": (jaxeda.GA(population_size=600, mutation_rate=0.3), TRAPS),
    "usual flips": (jaxeda.GA(population_size=601), problems.pisinger(3, 100)),
    "noise": (jaxeda.BBO(population_size=1101), problems.cec2005(4, 10)),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.thorough
def test_a_seed_gives_the_same_run_batched_and_alone(name):
    alone, batched = (
        jaxeda.run(*CASES[name], seeds=3, max_generations=4, **path)
        for path in ({"batched": False}, {"batched": True, "chunk_size": 3})
    )
    assert_same_runs(batched, alone, rtol=1e-6)
    chex.assert_trees_all_close(batched.diagnostics, alone.diagnostics, rtol=1e-6)


@pytest.mark.parametrize(
    ("algorithm", "problem", "waits"),
    [
        (jaxeda.GA(population_size=20), TRAPS, [1] * 4),
        (jaxeda.BBO(), VALLEY, [1] * 4),
        (jaxeda.BBO(), ONES, [2] * 4),  # the rate is a leaf, so more flips may be due
        (jaxeda.IslandGA(population_size=10, migration_interval=2), TRAPS, [2, 2, 3, 2]),
    ],
)
def test_a_round_seldom_waits_for_the_host(algorithm, problem, waits, x64):
    assert programs.waits_by_round(ProblemJob(algorithm, problem, 10**6), 2, rounds=4) == waits


@pytest.mark.thorough
def test_a_round_of_irboa_waits_at_most_25_times(x64):
    job = ProblemJob(jaxeda.IrBOA(), problems.cec2005(10, 30), 30_000)
    assert 10 < max(programs.waits_by_round(job, 2)) <= 25


@pytest.mark.thorough
def test_a_study_waits_no_more_than_one_cell(x64):
    job = ProblemJob(jaxeda.IrBOA(population_size=40), problems.bbob(15, 3), 10**6)
    alone, as_study = (programs.waits_by_round(job, 2, 3, study) for study in (False, True))
    assert alone == as_study
