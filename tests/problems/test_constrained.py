"""CEC 2006, bbob-mixint and multidimensional knapsacks."""

import cocoex
import numpy as np
import pytest

import jaxeda_problems as problems
from jaxeda.objective.problem import call_of
from jaxeda_problems.catalogue import read_instance

# The best known points of Liang et al. (2006), rounded, and how many constraints bind there.
SOLUTIONS = {
    1: ([1] * 9 + [3, 3, 3, 1], 6),
    2: (
        [3.16246061572185, 3.12833142812967, 3.09479212988791, 3.06145059523469, 3.02792915885555,
         2.99382606701730, 2.95866871765285, 2.92184227312450, 0.49482511456933, 0.48835711005490,
         0.48231642711865, 0.47664475092742, 0.47129550835493, 0.46623099264167, 0.46142004984199,
         0.45683664767217, 0.45245876903267, 0.44826762241853, 0.44424700958760, 0.44038285956317],
        1,
    ),
    3: ([0.31624357647] * 10, 1),
    4: ([78, 33, 29.9952560256816, 45, 36.7758129057882], 2),
    5: ([679.945148297028709, 1026.06697600004691, 0.118876369094410433, -0.39623348521517826], 3),
    6: ([14.095, 0.8429607892154796], 2),
    7: ([2.17199634142692, 2.3636830416034, 8.77392573913157, 5.09598443745173, 0.990654756560493,
         1.43057392853463, 1.32164415364306, 9.82872576524495, 8.2800915887356, 8.3759266477347],
         6),
    8: ([1.22797135260752599, 4.24537336612274885], 0),
    9: ([2.33049935147405174, 1.95137236847114592, -0.477541399510615805, 4.36572624923625874,
         -0.624486959100388983, 1.03813099410962173, 1.5942266780671519], 2),
    10: ([579.306685017979589, 1359.97067807935605, 5109.97065743133317, 182.01769963061534,
         295.601173702746792, 217.982300369384632, 286.41652592786852, 395.601173702746735], 6),
    11: ([-0.707036070037170616, 0.500000004333606807], 1),
    12: ([5, 5, 5], 0),
    13: ([-1.71714224003, 1.59572124049468, 1.8272502406271, -0.763659881912867, -0.76365986736498],
         3),
}  # fmt: skip


@pytest.mark.parametrize("number", SOLUTIONS)
def test_cec2006_has_its_best_known_value_on_the_border(number, x64):
    problem, (point, binding) = problems.cec2006(number), SOLUTIONS[number]
    value, *excesses = call_of(problem)(np.array(point, float))
    assert value == pytest.approx(problem.optimum, abs=1e-7)
    assert max(excesses) < 1e-7 and np.sum(np.abs(excesses) < 1e-7) == binding


@pytest.mark.parametrize("number", range(1, 25))
def test_bbob_mixint_has_the_values_of_coco(number):
    for instance in 1, 77:
        chosen = f"function_indices:{number} dimensions:5"
        theirs = cocoex.Suite("bbob-mixint", f"instances:{instance}", chosen)[0]
        ours = problems.bbob_mixint(number, 5, instance)
        box = ours.space
        np.testing.assert_array_equal(
            [box.lower, box.upper], [theirs.lower_bounds, theirs.upper_bounds]
        )
        points = np.random.default_rng(0).uniform(box.lower, box.upper, (8, 5))
        points = np.vstack([ours.solution, np.where(box.integer, points.round(), points)])
        expected = [theirs(point) for point in points]
        np.testing.assert_allclose(ours.evaluate(points), expected, rtol=1e-9, atol=1e-9)
        assert expected[0] == pytest.approx(ours.optimum, abs=1e-9)


ITEMS_FIRST = "3 2 7.6\n 1.1 2.5\n 5.1\n 0.1 0.2 0 4 5\n 6\n 0.3 11\n"
CONSTRAINTS_FIRST = "2 3 // sizes\n1.1 2.5 5.1\n0.3 11\n0.1 0.2 0\n4 5 6\n\n7.6\n"
PREFACE = "A problem file of 1994.\n 1 1 // an example\n 5 1 1 5\n"
TITLED = (
    f"{PREFACE}problem A1.DAT\n++++\n1 1\n5 1 1 5\n++++\nproblem B2.DAT\n++++\n{CONSTRAINTS_FIRST}"
)


@pytest.mark.parametrize(
    ("text", "instance"),
    [
        (ITEMS_FIRST, None),
        (f"2\n1 1 0\n5 1 1\n{ITEMS_FIRST}", 2),
        (CONSTRAINTS_FIRST.replace("\n", "\r\n"), 1),
        (TITLED, "b2"),
        (TITLED, 2),
    ],
)
def test_each_mknap_layout_gives_the_same_knapsack(text, instance, tmp_path, x64):
    (tmp_path / "mknap.txt").write_text(text)
    problem = read_instance(tmp_path / "mknap.txt", instance)
    assert (problem.maximize, problem.optimum) == (True, 7.6)
    outcomes = call_of(problem).values(np.array([[1, 1, 0], [1, 1, 1]]))
    assert outcomes.tolist() == [[3.6, 0, -2], [8.7, 0, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ITEMS_FIRST.removesuffix("11\n"), "line 6: the numbers end before a capacity"),
        (f"2\n{ITEMS_FIRST}", "end before the number of items"),
        (ITEMS_FIRST + "4\n", "line 7: there are more numbers"),
        (ITEMS_FIRST.replace("5.1", "-5"), "line 3: a profit must not be negative"),
        ("1 2 3 4\n", "expected an mknap header"),
        ("problem A\n", "no numbers follow"),
        ("1\n999999999 1 0\n", "number of items is 999,999,999"),
    ],
)
def test_a_broken_mknap_file_is_refused(text, message, tmp_path):
    (tmp_path / "a").write_text(text)
    with pytest.raises(ValueError, match=message):
        problems.read_mknap(tmp_path / "a")
