"""What printing a result says."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from helpers import BBO, SPHERE

import jaxeda


def result_with(values, status="max_evaluations", **diagnostics):
    runs = len(values)
    return dataclasses.replace(
        jaxeda.run(BBO, SPHERE, seeds=runs, max_evaluations=1000),
        best_value=np.array(values),
        best_x=np.arange(4.0 * runs).reshape(runs, 4) * [1e-16, 1, 1, 1e3],
        status=np.resize(status, runs),
        diagnostics={name.replace("_", ".", 1): np.array(a) for name, a in diagnostics.items()},
    )


def lines_of(result):
    return dict(line.strip().split("  ", 1) for line in str(result).splitlines()[1:])


def test_it_gives_the_point_its_value_the_cost_the_reason_and_the_agreement():
    result = result_with([2.5 + 1e-9, 2.5, 2.6], ["converged", "converged", "max_evaluations"])
    assert {label: text.strip() for label, text in lines_of(result).items()} == {
        "x": "[4e-16, 5, 6, 7000]",
        "value": "2.5",
        "evaluations": "3,000 in 3 runs",
        "status": "converged: further search found nothing better, to within tol",
        "all runs": "2 converged, 1 max_evaluations",
        "seeds": "2 of 3 agree on this value; x is from seed 1",
    }
    assert "\n" not in repr(result)


def test_values_that_are_0_but_for_rounding_agree():
    assert "2 of 3 agree" in str(result_with([1e-31, 1e-24, 1e-6]))


def test_under_noise_it_gives_the_recommended_point_and_not_the_lucky_one():
    made = {"x": [[9] * 4, [0.5] * 4], "mean": [3, 1], "standard_error": [0.1, 0.1]}
    made = {f"recommended_{name}": a for name, a in (made | {"evaluations": [50, 40]}).items()}
    text = str(result_with([-7.25, -6.0], **made))
    assert "[0.5, 0.5, 0.5, 0.5]" in text and "1, the mean of 40 fresh values" in text
    assert "1 of 2 agree" in text and "-7.25" not in text


def test_it_hides_no_failure():
    assert "violation of 0.25" in str(result_with([1.0], "infeasible", violation=[0.25]))
    assert set(lines_of(result_with([np.nan] * 2, "no_valid_value"))) == {"evaluations", "status"}


def test_a_result_of_the_first_release_prints():
    saved = jaxeda.load(Path(__file__).parents[1] / "fixtures" / "result-v1.npz")
    assert float(lines_of(saved)["value"]) == pytest.approx(saved.fun)


def test_a_notebook_gets_a_table_with_the_users_own_point():
    space = jaxeda.Mixed(tag=jaxeda.Choice(["<b>", "long"]))
    result = jaxeda.minimize(lambda x: len(x["tag"]), space, algorithm=BBO, max_evaluations=20)
    table = result._repr_html_()
    assert table.startswith("<table>") and "&lt;b&gt;" in table and "<b>" not in table
