"""`Permutation` as users meet it."""

import matplotlib.figure
import numpy as np
import pytest

import jaxeda
from jaxeda import Permutation

SPACE = Permutation(12)
pytestmark = pytest.mark.xdist_group("guided-annealing")


def misplaced(x):
    return float(np.abs(x - np.arange(12)).sum())


@pytest.mark.parametrize(
    ("x0", "message"),
    [
        ([0, 2, 2, 3], "repeats item 2 and lacks item 1"),
        ([[0, 1, 2, 3], [3, 1, 2, 3]], "row 1 repeats item 3 and lacks item 0"),
        ([2, 1, 4, 3], "holds 4, and seems to count from 1"),
        ([0, 1.5, 2, 3], "holds 1.5$"),
        ([0, 1, np.nan, 3], "holds nan$"),
        ([0, 1, 2], r"shape \(n, 4\)"),
    ],
)
def test_a_start_that_is_no_order_is_refused_with_its_fault(x0, message):
    with pytest.raises(ValueError, match=f"x0 must .*{message}"):
        jaxeda.minimize(np.sum, Permutation(4), x0=x0)


def test_the_nearest_order_is_that_of_the_ranks():
    assert Permutation(4).clip(np.array([[0.3, -2, 9, 0.3]])).tolist() == [[1, 0, 3, 2]]
    assert Permutation(4).clip(np.array([[2, 0, 3, 1]])).tolist() == [[2, 0, 3, 1]]


def test_an_optimizer_gives_any_number_of_different_orders(tmp_path):
    optimizer = jaxeda.Optimizer(SPACE)
    for count in (3, 30, 1, 50):
        points = optimizer.ask(count)
        assert points.dtype == np.int32 and np.all(np.sort(points) == np.arange(12))
        optimizer.tell(list(map(misplaced, points)), points=points)
    with pytest.raises(ValueError, match="repeats item 0"):
        optimizer.tell([1], points=[[0] * 12])
    optimizer.tell([0], points=[range(12)])
    optimizer.save(tmp_path / "saved")
    result = jaxeda.Optimizer.load(tmp_path / "saved").result
    assert result.x.tolist() == list(range(12))
    assert len(result.log.filter(regex=r"^x\d").drop_duplicates()) >= 83  # two test for noise


def test_a_log_is_known_to_the_next_run():
    first = jaxeda.minimize(misplaced, SPACE, host=True, max_evaluations=100)
    second = jaxeda.minimize(misplaced, SPACE, known=first.log, max_evaluations=1)
    assert first.log.x3.dtype == np.int32 and second.fun <= first.fun
    assert misplaced(second.x) == second.fun


def test_a_tour_is_drawn_closed():
    places, ax = np.array([[0, 0], [1, 0], [1, 1], [0, 2]]), matplotlib.figure.Figure().subplots()
    (line,) = jaxeda.analysis.plot_tour(places, [2, 0, 1, 3], ax).lines
    np.testing.assert_array_equal(line.get_xydata(), places[[2, 0, 1, 3, 2]])
    with pytest.raises(ValueError, match="seems to count from 1"):
        jaxeda.analysis.plot_tour(places, [3, 1, 2, 4], ax)
    with pytest.raises(ValueError, match="has no coordinates"):
        jaxeda.analysis.plot_tour(jaxeda.Problem(misplaced, SPACE), range(12), ax)
