"""BBOB beside the values of COCO."""

import numpy as np
import pytest

import jaxeda_problems as problems

# COCO's values at (1, 1, 1, 1, 1), in instance 1.
AT_ONES = [
    *(102.068775680, 603568.779871904, -357.893505666, -358.986049446, 97.045881288),
    *(66530.456391840, 167.657912756, 5468.192993972, 1168.710011694, 8005914.370710636),
    *(10665579.412653130, 43445621.577608749, 1345.789390574, 64.958406338, 1227.376785901),
    *(128.175844796, -2.771735491, 43.634994992, -93.146024244, 4840.710889056),
    *(105.961116277, -926.271572011, 20.992069636, 174.596039748),
]


@pytest.mark.parametrize("number", range(1, 25))
def test_known_values(number):
    problem = problems.bbob(number, dim=5)
    values = problem.evaluate([np.ones(5), problem.solution])
    np.testing.assert_allclose(values, [AT_ONES[number - 1], problem.optimum], rtol=1e-9)


@pytest.mark.parametrize("number", range(1, 25))
def test_values_agree_with_cocoex(number):
    cocoex = pytest.importorskip("cocoex")
    random = np.random.default_rng(number)
    dim = (2, 40, 10)[number % 3]
    for instance in (2, 77):
        ours = problems.bbob(number, dim, instance)
        theirs = cocoex.BareProblem("bbob", number, dim, instance)
        nearby = ours.solution + 1e-3 * random.normal(size=(5, dim))
        points = np.vstack([random.uniform(-6, 6, (20, dim)), nearby])
        np.testing.assert_allclose(ours.evaluate(points), [theirs(x) for x in points], rtol=1e-9)
        assert ours.optimum == pytest.approx(theirs.best_value(), rel=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((25,), "from 1 to 24"), ((1, 1), "dim"), ((1, 2, 0), "instance"), ((10, 10**7), "memory")],
)
def test_what_does_not_exist_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        problems.bbob(*arguments)
