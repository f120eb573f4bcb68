import json
import os
import random
import signal
import subprocess
import sys
import time

import pytest
from helpers import BBO, SPHERE, assert_same_runs, python
from own_algorithms import PBIL

import jaxeda
from jaxeda.algorithms import BY_NAME
from jaxeda.cli import algorithms, app, names, study_file

STUDY = """
seeds = 3
max_generations = 5
problems = [{ name = "sphere", dim = [2, 4] }]

[[algorithms]]
name = "bbo"
population_size = 20
mutation_rate = [0.01, 0.1]
"""


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs a command line in this process; returns its exit code or error, and its output."""
    monkeypatch.chdir(tmp_path)

    def call(line):
        monkeypatch.setattr(sys, "argv", ["jaxeda", *line.split()])
        with pytest.raises(SystemExit) as stop:
            app.main()
        return stop.value.code, capsys.readouterr().out

    return call


def test_json_is_all_that_is_printed_and_repeats_use_the_cache(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import jaxeda\nprint('noise')\n"
        "problem = jaxeda.Problem(lambda x: (x**2).sum(), jaxeda.Box(-5.12, 5.12, 4))"
    )
    line = "-m jaxeda run bbo mine:problem --seeds 4,2 --evaluations 1e2 --json"
    line += " --set population_size=20"
    cache = {"JAXEDA_CACHE_DIR": str(tmp_path / "cache"), "JAX_LOG_COMPILES": "1"}
    first, second = (python(*line.split(), cwd=tmp_path, **cache) for _ in range(2))
    expected = jaxeda.run(BBO, SPHERE, seeds=[4, 2], max_evaluations=100).best_value
    assert json.loads(first.stdout) == {
        "best_value": pytest.approx(expected.tolist()),
        "evaluations": [100, 100],
        "status": ["max_evaluations"] * 2,
        "feasible": [True, True],
        "violation": [0, 0],
    }
    compiled = ["XLA compilation of jit(chunk)" in done.stderr for done in (first, second)]
    assert compiled == [True, False] and second.stdout == first.stdout


def test_an_infeasible_answer_says_so(command, tmp_path):
    (tmp_path / "a.wcnf").write_text("h 1 0\nh -1 0\n3 2 0\n")
    assert "infeasible: its violation is 1" in command("run gagur a.wcnf --evaluations 9")[1]
    shown = json.loads(command("run gagur a.wcnf --evaluations 9 --json")[1])
    assert (shown["feasible"], shown["violation"]) == ([False], [1])


def test_a_knapsacks_order_is_named(tmp_path):
    (tmp_path / "k").write_text("2 10\n6 5\n7 6\n")
    line = "-m jaxeda run gagur k --with order=weight,profit --evaluations 99"
    done = python(*line.split(), cwd=tmp_path)
    assert "read 2 items in the order weight,profit, and a capacity of 10" in done.stderr
    assert "best value: 6\n" in done.stdout


def test_a_setting_that_only_the_other_default_has_chooses_it():
    ones = jaxeda.Problem(sum, jaxeda.Bits(9))
    noisy = jaxeda.Problem(max, jaxeda.Box(0, 1, 500), noisy=True)
    for problem, settings, kind in (
        (ones, {"batch_size": 4}, jaxeda.GOMEA),
        (ones, {"population_size": 4}, jaxeda.AdaptiveP3),
        (SPHERE, {"population_size": 8}, jaxeda.AdaptiveIrBOA),
        (noisy, {"population_size": 8}, jaxeda.AdaptiveES),
        (noisy, {"probe_effort": 8}, jaxeda.AdaptiveIrBOA),
    ):
        assert algorithms.chosen_default(problem, {}, settings) == kind(**settings)


def test_list(command):
    code, shown = command("list")
    assert code == 0 and {*BY_NAME, "cec2005-f25", "traps-8"} <= set(shown.split())
    assert "population_size = 2000" in command("list IrBOA")[1]


def test_every_listed_problem_can_be_built():
    for name in names.problem_factories().keys() - {"file", "mknap"}:
        if not name.startswith("cec2005-f") or name == "cec2005-f1":
            assert names.make_problem(name, {}).space.dim > 1


def test_running_an_instance_file(command, tmp_path):
    (tmp_path / "tiny.wcnf").write_text("h 1 2 0\n3 -1 0\n2 -2 0\n")
    code, shown = command("run ga tiny.wcnf --generations 2 --save out.npz")
    assert code == 0 and "best x: 01" in shown
    assert jaxeda.load(tmp_path / "out.npz").x.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run irbao sphere", "Did you mean 'irboa'"),
        ("run bbo cec2005f9", "Did you mean 'cec2005-f9'"),
        ("run bbo sphere --set populaton_size=4", "Did you mean 'population_size'"),
        ("run bbo sphere --set population_size", "NAME=VALUE"),
        ("run bbo sphere --set population_size=big", "population_size must be"),
        ("run bbo sphere --evaluations many", "max_evaluations must be"),
        ("run bbo cec2005-f3 --dim 7", "2, 10, 30 and 50"),
        ("run ga traps-1 --dim 7", "traps-1"),
        ("run ga sphere", "needs a Bits space"),
        ("run ga missing.cnf", "missing.cnf does not exist"),
        ("run ga nowhere:problem", "could not import"),
        ("run bbo sphere --save no/such/folder.npz", "--save"),
        ("run bbo sphere --device tpu", "finds no tpu here"),
        ("run bbo sphere --checkpoint-seconds -2", "checkpoint_seconds must be"),
        ("sweep missing.toml", "missing.toml: No such file"),
        ("report .", "holds no finished run"),
    ],
)
def test_mistakes_get_one_line(command, line, message):
    error, shown = command(line)
    assert error.startswith("error: ") and message in error and "\n" not in error and not shown


def test_the_path_and_device_come_from_flags_or_from_the_study_file(command, tmp_path):
    assert command("run bbo sphere --generations 2 --batched --device cpu:0 --save a.npz")[0] == 0
    assert jaxeda.load(tmp_path / "a.npz").description["batched"] is True
    keys = 'batched = true\ndevice = "cpu"\ncheckpoint_seconds = 60'
    (tmp_path / "study.toml").write_text(keys + STUDY.replace("[2, 4]", "4"))
    for folder, flag, batched in (("file", "", True), ("flag", "--no-batched", False)):
        assert command(f"sweep study.toml --no-report --out {folder} {flag}")[0] == 0
        results = jaxeda.load(tmp_path / folder).values()
        assert [result.description["batched"] for result in results] == [batched] * 2


def test_sweep_and_report(command, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-16", newline="\r\n")
    code, shown = command("sweep study.toml --no-report")
    assert code == 0 and "sphere dim=4  BBO mutation_rate=0.1 " in shown
    saved = jaxeda.load(tmp_path / "study-results")["BBO mutation_rate=0.01", "sphere dim=4"]
    assert_same_runs(saved, jaxeda.run(BBO, SPHERE, seeds=3, max_generations=5))
    assert command("report study-results")[0] == 0
    assert (tmp_path / "study-results" / "report" / "summary.tex").read_text().count("BBO") == 4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seeds", "seed", "Did you mean 'seeds'"),
        ('"bbo"', '"bbbo"', "Did you mean 'bbo'"),
        ("mutation_rate", "mutation_rte", "Did you mean 'mutation_rate'"),
        ("dim", "dims", "Did you mean 'dim'"),
        ('name = "bbo"', "", "needs a name"),
        ("[2, 4]", "[]", "dim lists no value"),
        ("= 3", "3", "line 2"),
    ],
)
def test_mistakes_in_a_study_file(tmp_path, old, new, message):
    (tmp_path / "study.toml").write_text(STUDY.replace(old, new))
    with pytest.raises(ValueError, match=rf"study\.toml: .*{message}"):
        study_file.read_study(tmp_path / "study.toml")


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.thorough
def test_a_sweep_that_is_killed_and_interrupted_ends_as_an_undisturbed_one(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.replace("= 5", "= 30_000").replace("[2, 4]", "4"))
    line, folder = (
        [sys.executable, "-m", "jaxeda", "sweep", "study.toml", "--no-report"],
        tmp_path / "study-results",
    )
    eager = """
import signal, jaxeda.cli
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
jaxeda.cli.main()
"""
    for blow in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL):
        known = set(folder.glob("*/running-*"))
        process = subprocess.Popen(
            [sys.executable, "-c", eager, *line[3:], "--checkpoint-seconds", "0.05"],
            cwd=tmp_path,
            stderr=subprocess.PIPE,
            text=True,
        )
        while process.poll() is None and not set(folder.glob("*/running-*")) - known:
            time.sleep(0.01)
        time.sleep(random.Random(len(known)).uniform(0, 0.05))
        process.send_signal(blow)
        errors = process.communicate(timeout=60)[1]
        assert (
            process.returncode == (130 if blow == signal.SIGINT else -blow)
            and "Traceback" not in errors
        )
    subprocess.run(line, cwd=tmp_path, check=True, timeout=200)
    undisturbed = jaxeda.sweep(
        **study_file.read_study(tmp_path / "study.toml") | {"checkpoint": None}
    )
    for cell, result in undisturbed.items():
        assert_same_runs(jaxeda.load(folder)[cell], result)


OWN = """
import math
def loss(x, base=1234567.891234): return base + round(math.fsum((x - 1) ** 2), 3)
def ones(x): return x.sum()
def fragile(x): return x[0] + 0 // int(x[0] > 0.1)
"""


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    (tmp_path / "own.py").write_text(OWN)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path / "own.py"
    sys.modules.pop("own", None)


@pytest.mark.parametrize(
    ("line", "lines"),
    [
        ("own:loss --bounds -5:5 --dim 3", ["best value: 1234567.891234"]),
        ("default own.py:loss --bounds 2:,:0,4:4 --with base=0", ["best value: 11", " 4"]),
        ("own:loss --x0 3,3 --scale 0.5 --host --patience 300", ["best value: 1234567.891234"]),
        ("bbo own:ones --bits 6 --maximize", ["best value: 6", "best x: 111111"]),
    ],
)
def test_a_bare_function(command, own_module, line, lines):
    code, shown = command(f"run {line} --evaluations 3000")
    assert code == 0 and all(f"{expected}\n" in shown for expected in lines)
    assert f" {lines[0].split()[-1]} " in shown.splitlines()[1]  # the table has all digits too


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("own:loss", "give its bounds or bits"),
        ("own:loss --bounds 5:1", "lower must be below upper"),
        ("own:loss --bounds 1:2:3", "LOWER:UPPER"),
        ("own:loss --bounds 0:1 --x0 a", "--x0 takes numbers"),
        ("own:loss --bounds 0:1 --bits 3", "not both"),
        ("sphere --bounds 0:1", "argument of sphere: 'bounds'"),
        ("bbo", "name a problem"),
    ],
)
def test_mistakes_with_a_bare_function(command, own_module, line, message):
    assert message in command(f"run {line}")[0]


def test_a_dry_run_the_status_and_a_failed_cell(command, own_module):
    entry = '{ name = "own:fragile", bounds = "0:1", dim = 4, host = true }, "sphere"'
    study = own_module.with_name("study.toml")
    study.write_text(STUDY.replace('{ name = "sphere", dim = [2, 4] }', entry))
    assert "0 would continue and 12 would start" in command("sweep study.toml --dry-run")[1]
    assert "is not the folder of a sweep" in command("status study.toml")[0]
    assert (
        "Did you mean 'BBO mutation_rate=0.1'"
        in command("sweep study.toml --baseline bbo_mutation_rate=0.1")[0]
    )

    error, shown = command("sweep study.toml")
    assert error.startswith("error: 2 of 4 cells failed") and "\n" not in error
    assert shown.count("failed: ZeroDivisionError") == 2
    assert "ZeroDivisionError" in (study.parent / "study-results/report/index.html").read_text(
        "utf-8"
    )
    code, shown = command("status study.toml")
    assert code == 0 and "2 failed, 2 finished. 6 of 12 runs have finished. No sweep" in shown
    assert "2 of 4 cells have work to do" in command("sweep study.toml --dry-run")[1]


def test_a_study_file_takes_a_bare_function(own_module):
    entry = '{ name = "own:ones", bounds = "0:1", dim = [2, 3] }'
    study = own_module.with_name("study.toml")
    study.write_text(STUDY.replace('{ name = "sphere", dim = [2, 4] }', entry))
    problems = study_file.read_study(study)["problems"].values()
    assert [problem.space for problem in problems] == [jaxeda.Box(0, 1, dim) for dim in (2, 3)]


def test_an_error_in_the_objective_leaves_the_best_point(command, own_module):
    error, _ = command("run bbo own:fragile --bounds 0:1 --x0 0.5 --host --save best.npz")
    assert "ZeroDivisionError" in error and 0.1 < jaxeda.load("best.npz").fun <= 0.5


def test_save_replaces_only_a_result(command, own_module):
    line = "run bbo sphere --generations 2 --save "
    assert "not a jaxeda result" in command(line + "own.py")[0]
    assert own_module.read_text() == OWN
    assert [command(line + "out")[0] for _ in range(2)] == [0, 0]


def test_version_and_a_problems_arguments(command):
    assert command("--version") == (0, f"jaxeda {jaxeda.__version__}\n")
    assert "dim = 10" in command("list rastrigin")[1]
    assert "Did you mean 'onemax'" in command("list onemx")[0]


def test_named_variables_and_an_infeasible_answer_are_printed(command, tmp_path):
    (tmp_path / "design.py").write_text(
        "import jaxeda\n"
        "space = jaxeda.Mixed(n=jaxeda.Integer(1, 3), k=jaxeda.Choice(['1', 'b']))\n"
        "problem = jaxeda.Problem(lambda x: x['n'], space, host=True,\n"
        "    constraints=lambda x: [5 - x['n'], int(x['k'] == 'b')])"
    )
    code, text = command("run bbo design:problem --generations 3")
    assert not code and "infeasible: its violation is 2" in text
    assert "best x: {'n': 3, 'k': '1'}" in text


ALGORITHMS = """
import jaxeda
from own_algorithms import PBIL

eager = PBIL(learning_rate=0.3)


def islands_of(count):
    return jaxeda.Islands(PBIL(), islands=count)
"""


def test_an_algorithm_from_a_module(command, tmp_path):
    (tmp_path / "my_algorithms.py").write_text(ALGORITHMS)
    code, out = command("run my_algorithms:PBIL onemax --dim 30 --evaluations 2000 --json")
    assert not code and json.loads(out)["best_value"] == [30]
    assert "learning_rate = 0.1" in command("list my_algorithms:PBIL")[1]
    for line, message in [
        ("my_algorithms:PBIL onemax --set learning_rat=1", "Did you mean 'learning_rate'"),
        ("my_algorithms:PBL onemax", "unknown name in my_algorithms 'PBL'"),
        ("my_algorithms:jaxeda onemax", "must have init, ask and tell"),
        ("nowhere:PBIL onemax", "could not import the algorithm nowhere:PBIL"),
        ("islands onemax", "missing a required argument: 'algorithm'"),
    ]:
        assert message in command(f"run {line} --dim 30")[0]


def test_a_study_file_takes_modules_entry_points_and_islands(tmp_path, monkeypatch):
    (tmp_path / "more_algorithms.py").write_text(ALGORITHMS)
    info = tmp_path / "more-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: more\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[jaxeda.algorithms]\npbil = own_algorithms:PBIL\nga = own_algorithms:Hops\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "study.toml").write_text(
        """problems = [{ name = "onemax", dim = 8 }]
        algorithms = [
            "ga",
            { name = "pbil", label = "installed", population_size = 5 },
            { name = "more_algorithms:eager", label = "eager", population_size = 6 },
            { name = "more_algorithms:islands_of", label = "three", count = 3, migrants = 1 },
            { name = "islands", algorithm = "ga", label = "ring", crossover_rate = [0.5] },
        ]"""
    )
    assert study_file.read_study(tmp_path / "study.toml")["algorithms"] == {
        "GA": jaxeda.GA(),
        "installed": PBIL(population_size=5),
        "eager": PBIL(population_size=6, learning_rate=0.3),
        "three": jaxeda.Islands(PBIL(), islands=3, migrants=1),
        "ring crossover_rate=0.5": jaxeda.Islands(jaxeda.GA(crossover_rate=0.5)),
    }


def test_an_order_is_read_and_printed_as_its_file_numbers_the_items(command, tmp_path):
    nodes = "".join(f"{node} {node} 0\n" for node in range(1, 13))
    head = "DIMENSION: 12\nEDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n"
    (tmp_path / "row.tsp").write_text(head + nodes)
    tour = "12,11,10,9,8,7,6,5,4,3,2,1"
    _, printed = command(f"run row.tsp --x0 {tour} --evaluations 1 --save best.npz")
    assert "best value: 22\n" in printed and f"best x: {tour.replace(',', ' ')}\n" in printed
    assert jaxeda.load(tmp_path / "best.npz").x.tolist() == list(range(11, -1, -1))
    error, _ = command(f"run row.tsp --x0 {tour.replace('7', '8')}")
    assert "repeats item 8 and lacks item 7" in error
    _, printed = command("run numpy:argmax --permutation 12 --host --evaluations 50")
    assert sorted(map(int, printed.split("best x:")[1].split())) == list(range(12))
