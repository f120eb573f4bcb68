"""Entries that stand for many problems."""

import pytest

import jaxeda
from jaxeda.cli.study_file import read_study


@pytest.fixture
def read(tmp_path):
    def read(problems, more=""):
        path = tmp_path / "study.toml"
        path.write_text(f'algorithms = ["bbo"]\nproblems = [{problems}]\n{more}', "utf-8")
        return read_study(path)

    return read


@pytest.mark.parametrize(
    ("suite", "count", "last"),
    [("bbob", 24, "bbob-f24-i1"), ("cec2006", 13, "cec2006-g13"), ("traps", 8, "traps-8")],
)
def test_a_whole_suite(read, suite, count, last):
    labels = list(read(f'"{suite}"')["problems"])
    assert (len(labels), labels[-1]) == (count, last)


def test_functions_dimensions_and_instances(read):
    entry = '{ name = "bbob", functions = "1-2, 8", dim = [2, 5], instance = ["1-2", 7] }'
    problems = read(entry)["problems"]
    expected = [(f, dim, i) for f in (1, 2, 8) for dim in (2, 5) for i in (1, 2, 7)]
    assert list(problems) == [f"bbob-f{f} dim={dim} instance={i}" for f, dim, i in expected]
    assert [(p.name, p.space.dim) for p in problems.values()] == [
        (f"bbob-f{f}-i{i}", dim) for f, dim, i in expected
    ]


def test_a_pattern_of_files(read, tmp_path):
    for name, variables in (("a/x10", 10), ("a/x9", 9), ("b/x9", 3), ("a/.x1", 1)):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.cnf").write_text(f"p cnf {variables} 1\n1 0\n")
    assert [p.space.dim for p in read('"a/*.cnf"')["problems"].values()] == [9, 10]
    problems = read('"**/*.cnf"')["problems"]
    assert [p.space.dim for p in problems.values()] == [9, 10, 3]
    (tmp_path / "b/x9.cnf").write_text("p cnf 9 1\n2 0\n")
    assert [label.split()[-1] for label in read('"*/x9.cnf"')["problems"]] == [
        "file=a/x9.cnf",
        "file=b/x9.cnf",
    ]


def test_a_budget_for_each_variable(read):
    study = read('{ name = "sphere", dim = [2, 4] }', "evaluations_per_variable = 30")
    assert [result.evaluations[0] for result in jaxeda.sweep(**study).values()] == [60, 120]
    with pytest.raises(ValueError, match="not both"):
        jaxeda.sweep(**study, max_evaluations=5)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('"*.wcnf"', "no file matches"),
        ('"bobb"', "Did you mean 'bbob'"),
        ('{ name = "bbob", functions = [1, 25] }', "numbers from 1 to 24"),
        ('{ name = "bbob", functions = [] }', "numbers from 1 to 24"),
        ('{ name = "bbob", function = 1 }', "argument of bbob-f1: 'function'"),
        ('{ name = "bbob", instance = "5-1" }', "range 5-1 of instance must rise"),
        ('{ name = "bbob-f1", instance = [1, 1] }', "label of its own"),
    ],
)
def test_mistakes(read, entry, message):
    with pytest.raises(ValueError, match=message):
        read(entry)


@pytest.mark.parametrize(
    "lists",
    [
        'algorithms = ["bbo"]\nproblems = [{name = "bbob", dim = "2-101", instance = "1-1000"}]',
        f'problems = ["sphere"]\n[[algorithms]]\nname = "bbo"\nelites = {list(range(2000))}\n'
        f"[grid]\nmutation_rate = {[0.1] * 1200}",
    ],
    ids=["problems", "algorithms"],
)
def test_the_cells_are_counted_before_any_is_made(tmp_path, lists):
    (tmp_path / "study.toml").write_text(f"max_evaluations = 9\n{lists}")
    with pytest.raises(ValueError, match="2,400,000 cells, and the limit is 200,000"):
        read_study(tmp_path / "study.toml")
