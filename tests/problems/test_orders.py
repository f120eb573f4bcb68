"""Tours, assignments and flow shops, and their files."""

import itertools
import math

import jax
import numpy as np
import pytest

import jaxeda
import jaxeda_problems as problems
from jaxeda_problems import _tours
from jaxeda_problems.catalogue import read_instance

ORDERS = list(itertools.permutations(range(4)))
MATRIX = np.array([[0, 1, 20, 300], [1, 0, 4000, 50], [20, 4000, 0, 600], [300, 50, 600, 0]])
SQUARE = "1 0 0\n2 0 3\n3 4 3\n4 4 0\n"
SHOP = "jobs, machines, seed, bounds :\n3 2 1 9 9\nprocessing times :\n1 2 3\n4 1 2\n"
QAP = "3\n\n0 1 2\n3 0 4\n5 6 0\n\n0 10 200\n3000 0 7\n80 900 0\n"


def read(folder, text, name="instance", **options):
    (folder / name).write_text(text)
    return read_instance(folder / name, **options)


def tsplib(rule, numbers, count=4, more=""):
    section = "EDGE_WEIGHT" if rule == "EXPLICIT" else "NODE_COORD"
    head = f"NAME : a\nTYPE: TSP\nDIMENSION: {count}\nEDGE_WEIGHT_TYPE : {rule}\n{more}"
    return f"{head}{section}_SECTION\n{numbers}"


def lengths(matrix):
    return [sum(matrix[a, b] for a, b in zip(x, x[1:] + x[:1], strict=True)) for x in ORDERS]


@pytest.mark.parametrize(
    ("layout", "numbers"),
    [
        ("UPPER_ROW", "1 20 300 4000 50 600"),
        ("LOWER_COL", "1 20 300 4000 50 600"),
        ("LOWER_ROW", "1 20 4000\n300 50 600"),
        ("UPPER_COL", "1 20 4000\n300 50 600"),
        ("UPPER_DIAG_ROW", "0 1 20 300 0 4000 50 0 600 0"),
        ("LOWER_DIAG_COL", "0 1 20 300 0 4000 50 0 600 0"),
        ("LOWER_DIAG_ROW", "0 1 0 20 4000 0 300 50 600 0"),
        ("UPPER_DIAG_COL", "0 1 0 20 4000 0 300 50 600 0"),
    ],
)
def test_every_layout_of_a_matrix(tmp_path, layout, numbers):
    text = tsplib("EXPLICIT", numbers, more=f"EDGE_WEIGHT_FORMAT: {layout}\n")
    assert read(tmp_path, text).evaluate(ORDERS).tolist() == lengths(MATRIX)


def test_an_asymmetric_matrix_keeps_its_direction_and_its_filler_does_not_count(tmp_path):
    matrix = np.triu(MATRIX) + 10**8 * np.eye(4, dtype=int)
    numbers, more = " ".join(map(str, matrix.flat)), "EDGE_WEIGHT_FORMAT: FULL_MATRIX\n"
    problem = read(tmp_path, tsplib("EXPLICIT", numbers, more=more).replace("TSP", "ATSP"))
    assert jax.vmap(problem.fn)(np.array(ORDERS)).tolist() == lengths(matrix)  # in float32


@pytest.mark.parametrize(
    ("rule", "second", "distance"),
    [
        ("EUC_2D", "1.5 2e0", 3),  # a half goes up
        ("EUC_3D", "2 3 6", 7),
        ("CEIL_2D", "1 1", 2),
        ("MAN_2D", "1.2 -3.3", 5),
        ("MAX_3D", "1 -4.5 2", 5),
        ("ATT", "30 10", 10),
        ("ATT", "30 11", 11),
        ("GEO", "-0.59 0", math.floor(6378.388 * 3.141592 * 59 / 60 / 180 + 1)),
    ],
)
def test_distances_with_a_matrix_and_without(tmp_path, monkeypatch, rule, second, distance):
    text = tsplib(rule, f"02 {second}\n01 {'0 ' * len(second.split())}\nEOF\n", count=2)
    assert read(tmp_path, text).evaluate([0, 1]) == 2 * distance
    monkeypatch.setattr(_tours, "_MOST_IN_A_MATRIX", 1)
    assert read(tmp_path, text).evaluate([0, 1]) == 2 * distance


def test_a_large_file_needs_no_matrix_and_float64(tmp_path):
    nodes = "".join(f"{node} {node} 0\n" for node in range(1, 3001))
    problem = read(tmp_path, tsplib("EUC_2D", nodes, count=3000))
    assert sum(leaf.size for leaf in jax.tree.leaves(problem.fn)) == 6000
    assert problem.evaluate(range(3000)) == 5998
    with pytest.raises(ValueError, match="precision='float64'"):
        jaxeda.minimize(problem, precision="float32")


def test_a_fixed_edge_is_a_constraint_and_a_tour_file_a_solution(tmp_path):
    (tmp_path / "a.tour").write_text("TYPE : TOUR\nTOUR_SECTION\n1\n3 2\n4\n-1\nEOF\n")
    text = tsplib("EUC_2D", SQUARE, more="FIXED_EDGES_SECTION\n3 1\n-1\n")
    problem = read(tmp_path, text, solution=tmp_path / "a.tour")
    assert (problem.solution.tolist(), problem.optimum) == ([0, 2, 1, 3], 18)
    orders = np.array([[0, 2, 1, 3], [0, 1, 3, 2], [0, 1, 2, 3]], np.int32)
    assert jax.jit(jax.vmap(problem.constraints))(orders).tolist() == [0, 0, 1]
    assert problem.coordinates.tolist() == [[0, 0], [0, 3], [4, 3], [4, 0]]


@pytest.mark.parametrize("listed", ["2 3 1", "1 2 0", "3 1 2"])
def test_an_assignment_whose_solution_counts_from_zero_or_is_inverted(tmp_path, listed):
    first, second = np.array(QAP.split()[1:], int).reshape(2, 3, 3)
    cost = (first * second[np.ix_([1, 2, 0], [1, 2, 0])]).sum()
    (tmp_path / "a.sln").write_text(f"3 {cost}\n{listed}\n")
    problem = read(tmp_path, QAP, solution=tmp_path / "a.sln")
    assert problem.solution.tolist() == [1, 2, 0]
    assert problem.evaluate([1, 2, 0]) == problem.optimum == cost
    (tmp_path / "a.sln").write_text(f"3 7\n{listed}\n")
    with pytest.raises(ValueError, match="states the cost 7, but its order costs"):
        read(tmp_path, QAP, solution=tmp_path / "a.sln")


def test_costs_that_would_be_rounded_are_refused(tmp_path):
    with pytest.raises(ValueError, match="float32 cannot hold exactly"):
        jaxeda.minimize(read(tmp_path, QAP.replace("3000", "9000001")), precision="float32")
    with pytest.raises(ValueError, match=r"2\^53"):
        read(tmp_path, QAP.replace("3000", "9e15"))


def test_a_flow_shop_against_the_plain_recurrence():
    problem = problems.taillard(20, 5, objective="both")
    (times,) = jax.tree.leaves(problem.fn)
    assert times[0, :4].tolist() == [54, 83, 15, 71] and times[-1, -1] == 28  # as published
    orders = np.random.default_rng(0).random((5, 20)).argsort(axis=1)
    for order, found in zip(orders, problem.evaluate(orders), strict=True):
        ends = np.zeros((21, 6))
        for place, machine in itertools.product(range(20), range(5)):
            free = max(ends[place, machine + 1], ends[place + 1, machine])
            ends[place + 1, machine + 1] = free + times[machine, order[place]]
        assert found.tolist() == [ends[-1, -1], ends[:, -1].sum()]


def test_a_file_of_several_flow_shops(tmp_path):
    text = SHOP + SHOP.replace("4 1 2", "4 1 9")
    assert read(tmp_path, text).evaluate([0, 1, 2]) == 8
    assert read(tmp_path, text, instance=2, objective="flowtime").evaluate([0, 1, 2]) == 5 + 6 + 15
    with pytest.raises(ValueError, match=r"no instance 3\. It holds 2"):
        read(tmp_path, text, instance=3)
    with pytest.raises(ValueError, match="got 20 × 7"):
        problems.taillard(20, 7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (tsplib("EUC_2D", SQUARE[:-3]), "line 9: the numbers end before a coordinate of node 4"),
        (tsplib("EUC_2D", SQUARE, count=3), "line 9: there are more numbers"),
        (tsplib("EUC_2D", SQUARE.replace("4 4", "2 4")), "line 9: node 2 comes a second time"),
        (tsplib("EUC_2D", SQUARE.replace("4 3", "4,5 3")), "line 8: .*decimal point"),
        (tsplib("EUC_2D", ""), "line 5: no numbers follow"),
        (tsplib("XRAY1", SQUARE), "line 4: EDGE_WEIGHT_TYPE must be"),
        (tsplib("EUC_2D", SQUARE).replace("TSP", "CVRP"), "line 2: TYPE must be TSP or ATSP"),
        (tsplib("EUC_2D", SQUARE + "DEMAND_SECTION\n1 1\n"), "line 10: DEMAND_SECTION is no part"),
        (tsplib("EUC_2D", SQUARE, count=10**9), "line 3: .*limit"),
        (tsplib("EXPLICIT", "1 2 3"), "needs EDGE_WEIGHT_FORMAT"),
        ("4\n0 1 2 3\n1 0 1 2\n", "line 3: the numbers end before an entry of the first"),
        (SHOP.replace("1 2 3\n4 1 2", "1 4\n2 1\n3 2"), "line 4: machine 1 needs a row with 3"),
        (SHOP.replace("3 2 1", "3 2 1 1"), "line 2: expected a flow shop's header"),
        ("jobs and machines\n", "holds no numbers"),
    ],
)
def test_errors_name_the_line_and_the_cause(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"instance.*{message}"):
        read(tmp_path, text)


TOURS = {"att48": 10628, "bayg29": 1610, "berlin52": 7542, "gr96": 55209, "kroA100": 21282}
TOURS |= {"pcb442": 50778, "tsp225": 3916, "ulysses22": 7013}


@pytest.mark.thorough
def test_the_public_files_have_their_published_values(reference_data, monkeypatch):
    folder = reference_data / "instances"
    for most in (512, 1):
        monkeypatch.setattr(_tours, "_MOST_IN_A_MATRIX", most)
        for name, length in TOURS.items():
            tour = folder / "tsplib" / f"{name}.opt.tour"
            assert read_instance(tour.with_name(f"{name}.tsp"), solution=tour).optimum == length
    assert read_instance(folder / "tsplib/pcb442.tsp").evaluate(range(442)) == 221_440
    assert len([read_instance(path) for path in folder.glob("tsplib/*tsp")]) == 14
    for path in folder.glob("qaplib/*.dat"):
        problem = read_instance(path, solution=path.with_suffix(".sln"))
        assert problem.evaluate(problem.solution) == problem.optimum
    for size in ((20, 5), (50, 10)):
        stored = read_instance(folder / "flowshop" / "tai{}_{}_0.pfsp".format(*size))
        np.testing.assert_array_equal(stored.fn.args, problems.taillard(*size).fn.args)
