import csv
import dataclasses
import io
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import BBO, SPHERE
from scipy import stats

import jaxeda
import jaxeda_problems as problems
from jaxeda import analysis
from jaxeda.analysis import plots, tables

AWKWARD = "=1+1 <script>x</script> & $\\input{a}_%|"


@pytest.fixture(scope="module")
def study():
    algorithms = {
        AWKWARD: dataclasses.replace(BBO, mutation_rate=0.05),
        "_still": dataclasses.replace(BBO, mutation_rate=0),
        "plain": BBO,
    }
    tasks = {
        "<b>$x^$": SPHERE,
        "upside down": dataclasses.replace(SPHERE, fn=lambda x: -(x @ x), maximize=True),
    }
    return jaxeda.sweep(algorithms, tasks, seeds=12, max_generations=60, target_error=0.3)


def test_summary_agrees_with_numpy(study):
    for row in analysis.summary(study).itertuples():
        result = study[row.algorithm, row.problem]
        values, solved = result.best_value, result.status == "target"
        assert (row.mean, row.std, row.median) == pytest.approx(
            (values.mean(), stats.tstd(values), np.median(values))
        )
        assert row.success_rate == solved.mean()
        if solved.any():
            spent = np.where(solved, result.found_at, result.evaluations).sum()
            assert row.ert == pytest.approx(spent / solved.sum(), rel=0.02)
    assert analysis.summary(study, target_error=1e9)["ert"].tolist() == [1] * 6
    assert np.isinf(analysis.summary(study, target_error=0)["ert"]).all()


def test_tests_agree_with_scipy_and_holm(study):
    for problem, rows in analysis.pairwise_tests(study, target_error=0).groupby("problem"):
        pairs = [
            (study[r.first, problem].best_value, study[r.second, problem].best_value)
            for r in rows.itertuples()
        ]
        np.testing.assert_allclose(
            rows["welch_p"], [stats.ttest_ind(*p, equal_var=False).pvalue for p in pairs]
        )
        np.testing.assert_allclose(
            rows["wilcoxon_p"], [stats.mannwhitneyu(*p).pvalue for p in pairs]
        )
        low, middle, high = np.sort(rows["wilcoxon_p"])
        expected = np.minimum(
            [3 * low, max(3 * low, 2 * middle), max(3 * low, 2 * middle, high)], 1
        )
        np.testing.assert_allclose(np.sort(rows["wilcoxon_holm"]), expected)
        assert rows["better"].iloc[0] == AWKWARD


def test_ranks_follow_the_direction_of_each_problem(study):
    ranks = analysis.average_ranks(study)
    assert ranks["algorithm"].tolist() == [AWKWARD, "plain", "_still"]
    assert ranks["average_rank"].tolist() == [1, 2, 3]


def test_labels_stay_text_in_tables():
    table = pd.DataFrame({"label": [AWKWARD], "value": [-1.5]})
    assert list(csv.reader(io.StringIO(tables.to_csv(table))))[1] == [f"'{AWKWARD}", "-1.5"]
    assert r"\& \$\textbackslash{}input\{a\}\_\%\textbar{} & -1.5 \\" in tables.to_latex(table)
    assert r"\<script\>x\</script\> \& \$\\input{a}\_%\| |" in tables.to_markdown(table)


def test_the_report_is_self_contained_and_its_logs_load(study, tmp_path):
    class Page(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.add(tag)
            links.extend(value for name, value in attributes if name in ("src", "href"))

        def handle_data(self, data):
            texts.add(data)

    tags, links, texts = set(), [], set()
    Page().feed(jaxeda.report(study, tmp_path).read_text("utf-8"))
    assert {AWKWARD, "<b>$x^$"} <= texts and not {"script", "b", "link"} & tags
    assert len(links) == 8 and all(link.startswith("data:image/png") for link in links)
    assert len(pd.read_csv(tmp_path / "runs.csv")) == 72

    manager = pytest.importorskip("iohinspector").DataManager()
    manager.add_folder(str(tmp_path / "ioh"))
    logs = manager.load(monotonic=False, include_meta_data=True).to_pandas()
    for cell, rows in logs.groupby(["algorithm_name", "function_name"]):
        last = rows.sort_values("evaluations").groupby("run_id").last()
        np.testing.assert_array_equal(last["evaluations"], study[cell].evaluations)
        np.testing.assert_allclose(last["raw_y"], study[cell].best_value)
    assert logs["data_id"].nunique() == 72


def test_a_report_of_runs_with_no_valid_value(tmp_path):
    problem = dataclasses.replace(SPHERE, fn=lambda x: x.sum() * np.nan)
    (tmp_path / "saved").mkdir()
    for name in "ab":
        jaxeda.run(BBO, problem, max_generations=2).save(tmp_path / "saved" / f"{name}.npz")
    assert jaxeda.report(tmp_path / "saved") == tmp_path / "saved" / "report" / "index.html"
    assert analysis.summary(tmp_path / "saved")["invalid"].tolist() == [1, 1]


def test_plots_show_the_data(study):
    result = study["plain", "<b>$x^$"]
    (median,) = result.plot().get_lines()
    assert median.get_ydata()[-1] == np.quantile(result.best_value, 0.5, method="nearest")
    shares = analysis.plot_ecdf({"plain": result}).get_lines()[0].get_ydata()
    assert np.all(np.diff(shares) >= 0) and shares[0] < shares[-1] < 1
    with pytest.raises(ValueError, match="learns no"):
        analysis.plot_network(result)


@pytest.mark.parametrize(
    "diagnostics",
    [
        {"edges": np.eye(4, k=3, dtype=bool)[None]},
        {
            "edges": np.array([[np.eye(4, k=1), np.eye(4, k=3)]], bool),
            "shares": np.array([[0.1, 0.9]]),
        },
        {"patterns": np.array([[[0b1001], [0b0010], [0]]], np.uint32)},
        {"merges": np.array([[[0, 3], [4, 1], [5, 2]]])},
    ],
)
def test_linkage_of_every_kind_of_model(diagnostics):
    result = dataclasses.replace(
        jaxeda.run(BBO, SPHERE, max_generations=1), diagnostics=diagnostics
    )
    matrix, _ = plots.linkage_matrix(result)
    assert np.argwhere(matrix == 1).tolist() == [[0, 3], [3, 0]]
    np.testing.assert_array_equal(analysis.plot_linkage(result).images[0].get_array(), matrix)
    if "edges" in diagnostics:
        assert "(1 edges)" in analysis.plot_network(result).get_title()


def test_bisection_brackets_the_smallest_sufficient_population():
    bbo, options = jaxeda.BBO(mutation_rate=0), {"runs": 3, "max_generations": 50, "tolerance": 0.5}
    found = analysis.bisect_population(bbo, problems.onemax(20), start=4, **options)
    sized = dataclasses.replace(bbo, population_size=found.population_size)
    check = jaxeda.run(sized, problems.onemax(20), seeds=3, max_generations=50, target=20)
    assert check.best_value.tolist() == [20] * 3 and found.evaluations == check.found_at.mean()
    too_few = analysis.measure_scaling(bbo, problems.onemax, [20], start=4, limit=4, **options)
    assert too_few.population_sizes == [None] and np.isnan(too_few.exponent)


@pytest.mark.parametrize("name", ["index.html", "runs.csv", "summary.tex"])
def test_a_report_overwrites_no_file_of_the_users(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(ValueError, match=f"would overwrite .*{name}"):
        jaxeda.report(jaxeda.load(Path(__file__).parents[1] / "fixtures/study-v1"), tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]
