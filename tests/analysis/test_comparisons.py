"""Tests, ranks, tables and figures over many problems, on results whose answers are known."""

import dataclasses
import itertools
import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxeda
from jaxeda import analysis
from jaxeda.analysis.ranks import Friedman, groups_of_equals

TEN = np.arange(1, 11)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("target", [None, 1e-8, 0.5])
def test_runs_that_reach_the_target_are_compared_by_their_evaluations(made_up, sign, target):
    kind = {"target": target and sign * target, "maximize": sign < 0}
    study = {
        ("slow", "p"): made_up(sign * 1e-15 * TEN, 500 + TEN, **kind),
        ("fast", "p"): made_up(sign * 9e-10 * TEN, 40 + 3 * TEN, **kind),
    }
    (test,) = analysis.pairwise_tests(study).itertuples()
    assert (test.better, test.compared_by) == ("fast", "evaluations")
    times = 500 + TEN, 40 + 3 * TEN
    assert test.wilcoxon_p == stats.mannwhitneyu(*times).pvalue
    assert test.welch_p == stats.ttest_ind(*times, equal_var=False).pvalue
    assert analysis.average_ranks(study)["algorithm"].tolist() == ["fast", "slow"]
    assert analysis.pairwise_tests(study, target_error=0)["better"][0] == "slow"


def test_the_default_beats_its_large_population_on_a_sphere():
    algorithms = {
        "large": jaxeda.AdaptiveIrBOA(population_size=200),
        "usual": jaxeda.AdaptiveIrBOA(),
    }
    sphere = jaxeda.Problem(lambda x: x @ x, jaxeda.Box(-5, 5, 3))
    study = jaxeda.sweep(algorithms, sphere, seeds=25, target=1e-8)
    assert analysis.pairwise_tests(study)["better"].tolist() == ["usual"]
    assert analysis.average_ranks(study)["algorithm"].tolist() == ["usual", "large"]


RUNS = st.lists(st.tuples(st.sampled_from([0, 0.5, 2, 3, np.nan]), st.integers(2, 5)), min_size=2)


@given(RUNS, RUNS)
def test_successes_and_failures_together_agree_with_one_score(made_up, first, second):
    def score(value, time):
        return time if value <= 1 else 100 + np.nan_to_num(value, nan=50)

    study = {
        (label, "p"): made_up(*zip(*runs, strict=True), target=1)
        for label, runs in (("a", first), ("b", second))
    }
    expected = stats.mannwhitneyu(*([*itertools.starmap(score, runs)] for runs in (first, second)))
    found = analysis.pairwise_tests(study)["wilcoxon_p"][0]
    assert found == pytest.approx(np.nan_to_num(expected.pvalue, nan=1))


@pytest.fixture
def suite(made_up):
    return jaxeda.Study(
        {
            ("a", "p"): made_up(TEN),
            ("b", "p"): made_up(TEN + 20),
            ("c", "p"): made_up(TEN + 0.5),
            ("a", "q"): made_up(5000 - TEN, optimum=None, maximize=True),
            ("b", "q"): made_up(5100 - TEN, optimum=None, maximize=True),
            ("c", "q"): made_up([np.nan] * 9 + [7], optimum=None, maximize=True),
            ("a", "r"): made_up(3 + 1e-10 * TEN, 90, optimum=3),
            ("b", "r"): made_up(3 + 1e-12 * TEN, 900, optimum=3),
            ("c", "r"): made_up(3 + TEN),
        },
        failures={("c", "r"): "Error"},
    )


def test_the_table_for_a_paper(suite):
    _, _, *lines = analysis.comparison_table(suite).splitlines()
    assert [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines] == [
        ["p", "**5.50e+00 ± 3.0e+00**", "2.55e+01 ± 3.0e+00 −", "6.00e+00 ± 3.0e+00 ≈"],
        ["q (max. value)", "4994.5 ± 3.0e+00", "**5094.5 ± 3.0e+00 +**", "7 (1/10) −"],
        ["r", "**0 ± 0**", "0 ± 0 −", "failed"],
        ["wins/ties/losses", "baseline", "1/0/2", "0/1/1"],
    ]
    assert analysis.comparison_table(suite, "b", form="text").split()[-3:] == [
        "2/0/1",
        "baseline",
        "1/0/1",
    ]
    with pytest.raises(ValueError, match="unknown baseline 'd'"):
        analysis.comparison_table(suite, "d")


@given(st.integers(0, 1000))
def test_friedmans_test_agrees_with_scipy(made_up, seed):
    errors = np.random.default_rng(seed).integers(1, 5, (6, 4))
    study = {(f"a{a}", f"p{p}"): made_up([error]) for (p, a), error in np.ndenumerate(errors)}
    test = analysis.friedman_test(study)
    assert test[:2] == pytest.approx(tuple(stats.friedmanchisquare(*errors.T)))
    assert test.critical_difference == pytest.approx(
        2.569 * np.sqrt(4 * 5 / 36), abs=1e-3
    )  # Demšar


def test_the_bars_of_the_diagram(made_up):
    means = np.array([1, 1.5, 2.2, 2.4, 4, 4.1, 7])
    assert groups_of_equals(means, Friedman(9, 0.01, 1, 30)) == [(0, 1), (1, 3), (4, 5)]
    assert groups_of_equals(means, Friedman(1, 0.2, 1, 30)) == [(0, 6)]
    study = {(a, f"p{p}"): made_up([e]) for p in range(6) for e, a in enumerate("abc", start=1)}
    ax = analysis.plot_critical_difference(study)
    assert [list(bar.get_xdata()) for bar in ax.lines if bar.get_gid()] == [[1, 2], [2, 3]]
    with pytest.raises(ValueError, match="two or more"):
        analysis.friedman_test(made_up(TEN))


def test_the_ecdf_of_a_suite_weighs_problems_alike_and_counts_by_dimension(made_up):
    study = {
        ("a", "p"): made_up([0] * 9, 200, dim=2),
        ("a", "q"): made_up([0], 10_000, dim=10),
    }
    (line,) = analysis.plot_ecdf(study).lines
    x, y = line.get_data()
    first_guess = 1 / 41
    assert y[x < 99] == pytest.approx(first_guess, abs=0.025)
    assert y[(x > 101) & (x < 999)] == pytest.approx(0.5 + first_guess / 2, abs=0.013)
    assert (x[-1], y[-1]) == (1000, 1)


def test_no_target_is_harder_than_the_one_at_which_runs_stopped(made_up):
    study = {"just": made_up([0.09], target=0.1), "far": made_up([1e-7], target=0.1)}
    assert [line.get_ydata()[-1] for line in analysis.plot_ecdf(study).lines] == [1, 1]


def test_boxes_show_errors_or_else_evaluations(suite):
    ax = analysis.plot_boxes(suite, problem="p")
    tops = [patch.get_path().vertices[:, 1].max() for patch in ax.patches]
    assert tops == pytest.approx(np.percentile(TEN, 75) + np.array([0, 20, 0.5]))
    solved = {label: suite[label, "r"] for label in "ab"}
    assert analysis.plot_boxes(solved).get_ylabel() == "evaluations to the target"


def linked(result, edges):
    return dataclasses.replace(result, diagnostics={"edges": np.tile(edges, (10, 1, 1))})


@pytest.mark.parametrize("kind", ["result", "file", "study", "folder"])
def test_every_function_takes_every_source(made_up, tmp_path, kind):
    results = {}
    for algorithm, problem in itertools.product("ab", "pq"):
        result = linked(made_up(TEN, name=problem), np.eye(4, k=1, dtype=bool))
        result.description["algorithm"] = {"name": algorithm, "settings": {}}
        result.save(tmp_path / f"{algorithm}{problem}.npz")
        results[algorithm, problem] = result
    sources = {"result": result, "file": tmp_path / "ap.npz", "folder": str(tmp_path)}
    source = sources.get(kind, jaxeda.Study(results))
    is_study = kind in ("study", "folder")
    names = set(analysis.__all__) - {"bisect_population", "measure_scaling"}
    names -= {"export_ioh", "export_coco", "plot_grid", "plot_fronts", "plot_tour"}
    assert analysis.plot_grid(source, "dim").has_data()
    for name in names - (set() if is_study else {"friedman_test", "plot_critical_difference"}):
        found = getattr(analysis, name)(source)
        assert found.has_data() if name.startswith("plot") else len(found) or not is_study


@pytest.mark.parametrize("plot", [analysis.plot_linkage, analysis.plot_network])
def test_a_model_with_no_link_says_so(made_up, plot):
    study = {
        "none": made_up(TEN),
        "empty": linked(made_up(TEN), np.zeros((4, 4), bool)),
        "full": linked(made_up(TEN), np.eye(4, k=1, dtype=bool)),
    }
    for algorithm, says_so in ((None, True), ("full", False)):
        ax = plot(study, algorithm=algorithm)
        assert ("No link was learned" in [text.get_text() for text in ax.texts]) == says_so
        assert f"{algorithm or 'empty'} on sphere" in ax.get_title()


def test_logs_have_a_suites_own_numbers_and_instances(made_up, tmp_path):
    study = {
        ("a", "own"): made_up([1], name="own"),
        ("a", "bbob-f8 dim=2 instance=3"): made_up([12, 13], dim=2, name="bbob-f8-i3", optimum=10),
        ("a", "bbob-f8 dim=2 instance=5"): made_up([-4], dim=2, name="bbob-f8-i5", optimum=-5),
        ("a", "bbob-f8 dim=5 instance=3"): made_up([14], dim=5, name="bbob-f8-i3", optimum=10),
        ("a", "quiet"): made_up([6], name="cec2005-f1"),
        ("a", "noisy"): made_up([7], name="cec2005-f1"),
    }
    analysis.export_ioh(study, tmp_path)
    suites = {json.loads(path.read_text())["suite"] for path in tmp_path.glob("*/*.json")}
    assert suites == {"jaxeda", "bbob", "cec2005"}
    manager = pytest.importorskip("iohinspector").DataManager()
    manager.add_folder(str(tmp_path))
    logs = manager.load(monotonic=False, include_meta_data=True).to_pandas()
    columns = ["function_name", "function_id", "dimension", "instance", "raw_y"]
    assert sorted(logs.loc[logs["evaluations"] == 100, columns].to_numpy().tolist()) == [
        ["bbob-f8", 8, 2, 3, 2],
        ["bbob-f8", 8, 2, 3, 3],
        ["bbob-f8", 8, 2, 5, 1],
        ["bbob-f8", 8, 5, 3, 4],
        ["noisy", 1, 4, 1, 7],
        ["own", 2, 4, 1, 1],
        ["quiet", 1, 4, 1, 6],
    ]
