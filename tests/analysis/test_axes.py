"""Settings and instances as axes, and values that differ only by rounding."""

import dataclasses
import importlib.util
import itertools
import json

import numpy as np
import pandas as pd
import pytest
from helpers import BBO, SPHERE, python
from matplotlib.figure import Figure

import jaxeda
import jaxeda_problems as problems
from jaxeda import analysis
from jaxeda.analysis.distributions import target_costs
from jaxeda.analysis.ties import levelled

RATES, ELITES, OPTIMA = [0.01, 0.1, 0.2, 0.4], [0, 1, 2, 3], {1: 79.48, 2: -394.1}


def axes():
    return Figure().subplots()


def error_at(rate, elites, function, instance):
    return function * (1 + 10 * rate + 5 * elites + instance / 10)


@pytest.fixture(scope="module")
def grid(made_up):
    """16 settings on two instances of two functions, with three runs around `error_at`."""
    results = {}
    for function, instance, rate, elites in itertools.product((1, 2), OPTIMA, RATES, ELITES):
        name, optimum = f"bbob-f{function}-i{instance}", OPTIMA[instance]
        values = optimum + error_at(rate, elites, function, instance) + np.array([-0.01, 0, 0.01])
        result = made_up(values, name=name, optimum=optimum)
        settings = {"population_size": 20, "mutation_rate": rate, "elites": elites}
        result.description["algorithm"] = {"name": "BBO", "settings": settings}
        results[f"BBO mutation_rate={rate} elites={elites}", name] = result
    return jaxeda.Study(results)


def test_the_table_of_runs_has_the_axes(grid):
    table = grid.to_dataframe()
    assert list(table)[-5:] == ["function", "instance", "dim", "mutation_rate", "elites"]
    expected = error_at(
        table["mutation_rate"],
        table["elites"],
        table["function"].str[-1].astype(int),
        table["instance"],
    )
    np.testing.assert_allclose(
        table["best_value"] - table["instance"].map(OPTIMA), expected.astype(float), atol=0.011
    )
    assert set(table["dim"]) == {4}


def test_inner_settings_and_names_that_clash_get_columns(made_up):
    results = {}
    for label, size in (("a", 10), ("b", 20)):
        inner = {"name": "GA", "settings": {"population_size": size, "seed": size, "same": 1}}
        results[label, "p"] = made_up([1])
        results[label, "p"].description["algorithm"] = {
            "name": "Islands",
            "settings": {"algorithm": inner},
        }
    table = jaxeda.Study(results | {("c", "p"): made_up([1])}).to_dataframe()
    assert list(table)[-2:] == ["population_size", "setting.seed"]
    assert table["setting.seed"].fillna(0).tolist() == [10, 20, 0]
    assert table["population_size"].tolist() == [10, 20, BBO.population_size]
    assert table["instance"].isna().all() and set(table["function"]) == {"p"}


def test_curves_and_heat_maps_show_the_mean_error(grid):
    ax = analysis.plot_grid(grid, "mutation_rate", ax=axes(), where={"elites": 2})
    assert [line.get_label() for line in ax.lines] == ["bbob-f1", "bbob-f2"]
    np.testing.assert_allclose(
        ax.lines[1].get_xydata(), [[r, error_at(r, 2, 2, 1.5)] for r in RATES]
    )
    ax = analysis.plot_grid(grid, "mutation_rate", "elites", axes(), problem="bbob-f1-i2")
    expected = [[error_at(rate, elites, 1, 2) for rate in RATES] for elites in ELITES]
    np.testing.assert_allclose(ax.images[0].get_array(), expected)
    assert [label.get_text() for label in ax.get_xticklabels()] == list(map(str, RATES))
    ax = analysis.plot_grid(
        grid, "instance", ax=axes(), problem="bbob-f1", algorithm=next(iter(grid))[0]
    )
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [error_at(0.01, 0, 1, i) for i in (1, 2)])


def test_several_functions_meet_by_their_ranks(grid):
    ax = analysis.plot_grid(grid, "mutation_rate", "elites", axes())
    assert ax.images[0].get_array().ravel().tolist() == list(range(1, 17))
    assert ax.figure.axes[1].get_ylabel() == "average rank"


@pytest.mark.parametrize("axis", ["dim", "instance"])
def test_ranks_are_those_on_the_problems_of_a_point(made_up, axis):
    study = {}
    for number, (label, sign) in itertools.product((1, 2), (("a", 1), ("b", -1))):
        place = {"dim": 2, "instance": 1} | {axis: number}
        result = made_up(
            [5 + sign * (-1) ** number], dim=place["dim"], name=f"f-i{place['instance']}"
        )
        result.description["algorithm"] = {"name": label, "settings": {}}
        study[label, f"f-i{place['instance']} dim={place['dim']}"] = result
    ax = analysis.plot_grid(study, axis, ax=axes(), measure="rank")
    assert [line.get_ydata().tolist() for line in ax.lines] == [[1, 2], [2, 1]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": "mutation_rat"}, "Did you mean 'mutation_rate'"),
        ({"x": "elites", "y": "elites"}, "two different axes"),
        ({"x": "elites", "where": {"mutation_rate": 0.3}}, "no finished cell with elites and mut"),
        ({"x": "elites", "measure": "best"}, "unknown measure"),
    ],
)
def test_a_wrong_axis_is_named(grid, arguments, message):
    with pytest.raises(ValueError, match=message):
        analysis.plot_grid(grid, **arguments)


def test_instances_are_pooled_and_stay_available(made_up):
    def on(instance, errors, times):
        optimum = OPTIMA[instance]
        terms = {"target": optimum + 1e-8, "name": f"bbob-f8-i{instance}", "optimum": optimum}
        return made_up(optimum + np.array(errors), times, **terms)

    study = {("a", "one"): on(1, [0, 3], [100, 900]), ("a", "two"): on(2, [1e-8, 1], [200, 900])}
    (row,) = analysis.summary(study, pooled=True).itertuples()
    assert (row.problem, row.runs, row.success_rate, row.ert) == ("bbob-f8", 4, 0.5, 1050)
    assert row.mean == pytest.approx(1)
    assert analysis.summary(study, 1e-8, pooled=True)["ert"].tolist() == [1050]
    assert analysis.summary(study)["ert"].tolist() == [1000, 1100]
    assert "bbob-f8" in analysis.comparison_table(study)
    assert "two" in analysis.comparison_table(study, pooled=False)
    study["b", "one"] = on(1, [0], 5)
    assert analysis.summary(study, pooled=True)["note"].tolist() == ["", "unfinished"]


def test_two_problems_of_one_name_are_not_pooled(made_up):
    study = {("a", label): made_up([1], name="bbob-f8-i1") for label in ("plain", "noisy")}
    assert analysis.summary(study, pooled=True)["problem"].tolist() == ["plain", "noisy"]


def test_friedmans_test_counts_functions(grid):
    assert analysis.friedman_test(grid).problems == 2


@pytest.mark.thorough
def test_the_report_of_a_grid_shows_it(grid, tmp_path, monkeypatch):
    curves, save = [], analysis.figures.save

    def noting(figure, stem):
        curves.append(len(figure.axes[0].lines) * stem.name.startswith(("progress", "ecdf")))
        save(figure, stem)

    monkeypatch.setattr(analysis.figures, "save", noting)
    jaxeda.report(grid, tmp_path)
    assert max(curves) == 3 and len(list(tmp_path.glob("figures/grid-*.png"))) == 3
    assert len(pd.read_csv(tmp_path / "summary.csv")) == 32
    assert len(pd.read_csv(tmp_path / "instances.csv")) == 64
    assert len(list(tmp_path.glob("coco/*/*.info"))) == 32


LOCAL = 100 / 11
ROUNDED = {
    "a local minimum": (LOCAL, np.nextafter(LOCAL, 99) + 4e-15),
    "a large offset": (-1e9, -1e9 + 3e-7),
    "terms that cancel": (0, 2**-43),
    "a rounded point": (1e-33, 7e-30),
}
REAL = {
    "late digits": (LOCAL, LOCAL + 1e-10),
    "small values": (1.3e-20, 1.7e-14),
    "large counts": (1e14, 1e14 + 1),
}


@pytest.mark.parametrize("case", ROUNDED | REAL)
def test_values_that_differ_by_rounding_are_ties(made_up, case):
    low, high = (ROUNDED | REAL)[case]
    study = {"a": made_up([low] * 20, optimum=None), "b": made_up([high] * 23, optimum=None)}
    is_tie = case in ROUNDED
    assert analysis.pairwise_tests(study)["better"][0] == ("" if is_tie else "a")
    assert analysis.average_ranks(study)["average_rank"].tolist() == (
        [1.5] * 2 if is_tie else [1, 2]
    )
    assert analysis.comparison_table(study).count("**") == (4 if is_tie else 2)


def test_ties_follow_the_precision_and_the_scale():
    values = np.array([9.09, 9.090002, 9.1])
    assert len(set(levelled(values, 100, "float32"))) == 2
    assert len(set(levelled(values * 1e-30, 1e-28))) == 3


@pytest.mark.thorough
def test_two_algorithms_that_reach_one_minimum_tie():
    problem = jaxeda.Problem(lambda x: ((x - 1) ** 2).sum() + x.sum() ** 2, jaxeda.Box(-5, 5, 10))
    algorithms = [jaxeda.CMAES(), jaxeda.SelfAdaptiveES()]
    study = jaxeda.sweep(algorithms, problem, seeds=20, max_evaluations=30_000)
    assert study.to_dataframe()["best_value"].nunique() > 1
    assert analysis.pairwise_tests(study)["wilcoxon_p"].tolist() == [1]


def test_boxes_end_at_the_target(made_up):
    ax = analysis.plot_boxes({"a": made_up([1e-12, 1e-9, 5], target=1e-4)}, axes())
    assert min(line.get_ydata().min() for line in ax.lines) == 1e-4


def test_bbob_has_cocos_targets(made_up):
    targets = target_costs({"a": made_up([80], name="bbob-f1-i1", optimum=0)})
    np.testing.assert_allclose(targets, np.logspace(2, -8, 51))


def test_logs_of_runs_without_a_feasible_value_are_valid_json(made_up, tmp_path):
    result = dataclasses.replace(
        made_up([1, np.nan, -np.inf]),
        status=np.array(["infeasible", "no_valid_value", "target"]),
        best_x=np.array([[0.0], [np.nan], [1]]),
    )
    analysis.export_ioh(result, tmp_path)
    text = next(tmp_path.glob("*/*.json")).read_text()
    runs = json.loads(text, parse_constant=pytest.fail)["scenarios"][0]["runs"]
    assert [run["best"]["y"] / np.finfo(float).max for run in runs] == [1, 1, -1]


COCOPP = """
import json, socket, sys
def offline(*_, **__):
    raise OSError("no network")
socket.getaddrinfo = socket.socket.connect = offline
import cocopp
sets = cocopp.pproc.DataSetList(sys.argv[1])
found = {f"{s.funcId} {s.dim}": [s.instancenumbers, list(s.detERT([10, 1e-2]))] for s in sets}
print(json.dumps(found))
"""


@pytest.mark.thorough
def test_cocopp_finds_our_running_times(tmp_path):
    if not importlib.util.find_spec("cocopp"):  # importing it would reach for the network
        pytest.skip("cocopp is not installed")
    tasks = [problems.bbob(f, 2, instance) for f in (1, 3) for instance in (1, 2, 3)]
    study = jaxeda.sweep({"a'b, c": BBO}, [*tasks, SPHERE], seeds=2, max_evaluations=1500)
    with pytest.warns(UserWarning, match="leave out sphere"):
        (folder,) = analysis.export_coco(study, tmp_path / "coco")
    done = python("-c", COCOPP, folder, HOME=str(tmp_path), XDG_CACHE_HOME=str(tmp_path))
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout.splitlines()[-1])
    ours = np.array([analysis.summary(study, e, pooled=True)["ert"][:2] for e in (10, 1e-2)]).T
    assert np.isfinite(ours[:, 0]).all() and list(found) == ["1 2", "3 2"]
    for (instances, theirs), own in zip(found.values(), ours, strict=True):
        assert instances == [1, 1, 2, 2, 3, 3]
        np.testing.assert_allclose(theirs, own)


def test_an_export_without_bbob_says_so(made_up, tmp_path):
    with pytest.raises(ValueError, match="export_ioh takes any problem"):
        analysis.export_coco(made_up([1]), tmp_path)
