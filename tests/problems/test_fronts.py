"""The problems with several objectives, against COCO, plain formulas and their known fronts."""

import itertools

import moocore
import numpy as np
import pytest
from helpers import front_by_brute_force

import jaxeda_problems as problems

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(
    "numbers",
    [[10, 36], pytest.param(range(1, 56, 4), marks=pytest.mark.thorough)],
    ids=["some", "more"],
)
def test_bbob_biobj_has_the_values_of_coco(numbers):
    cocoex = pytest.importorskip("cocoex")
    suite = cocoex.Suite("bbob-biobj", "instances: 1-15", "dimensions: 3")
    points = RANDOM.uniform(-6, 6, (4, 3))
    for number, instance in itertools.product(numbers, range(1, 16)):
        theirs = suite.get_problem_by_function_dimension_instance(number, 3, instance)
        found = problems.bbob_biobj(number, 3, instance).evaluate(points)
        np.testing.assert_allclose(found, list(map(theirs, points)), rtol=1e-9)
        theirs.free()


# From pymoo 0.6.2, at the point whose variables run evenly from 0.15 to 0.95.
PYMOO = {
    "zdt1": [0.15, 5.11961150937],
    "zdt2": [0.15, 6.07043370168],
    "zdt3": [0.15, 5.26961150937],
    "zdt4": [0.15, 97.4779229019],
    "zdt6": [0.999522121496, 8.7903866289],
    "dtlz1": [12.4436458333, 31.4751041667, 248.872916667],
    "dtlz2": [1.44965340099, 0.528933472947, 0.370473933838],
    "dtlz3": [980.997004831, 357.935319133, 250.703940138],
    "dtlz4": [1.58698347107, 1.49290509817e-65, 1.01348700863e-82],
    "dtlz5": [1.25205390286, 0.902012542125, 0.370473933838],
    "dtlz6": [9.42324707797, 3.88893526042, 2.44740722738],
    "dtlz7": [0.15, 0.188095238095, 21.2080506621],
}


@pytest.mark.parametrize("name", PYMOO)
def test_zdt_and_dtlz_have_the_values_of_pymoo(name):
    problem = getattr(problems, name[:-1])(int(name[-1]))
    point = np.linspace(0.15, 0.95, problem.space.dim)
    np.testing.assert_allclose(problem.evaluate(point)[0], PYMOO[name], rtol=1e-9)


def test_the_true_fronts_have_their_hypervolumes():
    line = np.linspace(0, 1, 4001)[:, None] * np.eye(30)[0]
    for number, volume in ((1, 2 / 3), (2, 1 / 3)):
        values = problems.zdt(number).evaluate(line)
        assert moocore.hypervolume(values, ref=[1, 1]) == pytest.approx(volume, abs=2e-4)
    points = np.column_stack([RANDOM.random((50, 4)), np.full((50, 10), 0.5)])
    np.testing.assert_allclose(np.linalg.norm(problems.dtlz(2, 5).evaluate(points), axis=1), 1)


def test_the_fronts_on_bits_by_brute_force():
    strings = np.array(list(itertools.product((0, 1), repeat=10)))
    line = [[n, 10 - n] for n in range(10, -1, -1)]
    fronts = {
        problems.zeromax_onemax: line,
        problems.lotz: line,
        problems.trap_inverse_trap: [[10, 8], [9, 9], [8, 10]],
    }
    for make, front in fronts.items():
        assert (-front_by_brute_force(-make(10).evaluate(strings))).tolist() == front


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: problems.zdt(5), "1, 2, 3, 4 or 6"),
        (lambda: problems.dtlz(8), "from 1 to 7"),
        (lambda: problems.dtlz(2, objectives=4, dim=3), "dim"),
        (lambda: problems.bbob_biobj(56), "from 1 to 55"),
        (lambda: problems.bbob_biobj(1, instance=16), "from 1 to 15"),
        (lambda: problems.trap_inverse_trap(12), "multiple of 5"),
    ],
)
def test_wrong_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
