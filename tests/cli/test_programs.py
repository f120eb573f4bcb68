"""`jaxeda run --program`."""

import json
import shlex
import sys

import pandas as pd
import pytest
from helpers import python

from jaxeda.cli import app
from jaxeda.objective.programs import Program

OVEN = """
import sys
heat, tray = float(sys.argv[1].removeprefix("--heat=")), sys.argv[2]
if heat > 220:
    sys.exit("it burns")
print("1 2 3 is no value")
print((heat - 180) ** 2 + (tray != "=a;b $HOME"), 170 - heat, end="\\r\\n\\n")
"""
PYTHON = f"{shlex.quote(sys.executable)} -S"
BAKE = ["--program", PYTHON + " 'my oven.py' --heat={heat} {tray}", "--constraints", "1"]
BAKE += ["--variable", "heat=100:260:10", "--variable", "tray==a;b $HOME,low"]


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my oven.py").write_text(OVEN)

    def call(*words):
        monkeypatch.setattr(
            sys, "argv", ["jaxeda", "run", "bbo", "--set", "population_size=8", *words]
        )
        with pytest.raises(SystemExit) as stop:
            app.main()
        return stop.value.code, capsys.readouterr().out

    return call


def test_it_is_optimised_logged_and_goes_on_from_its_log(run):
    code, _ = run(*BAKE, "--evaluations", "20", "--on-error", "skip", "--log", "calls.csv")
    log = pd.read_csv("calls.csv")
    sound = log[log.heat <= 220]
    assert not code and len(log) == 20 and set(log.tray) == {"'=a;b $HOME", "low"}
    assert sound.value.equals((sound.heat - 180) ** 2 + (sound.tray == "low"))
    assert sound.constraint0.equals(170 - sound.heat)
    assert log.error.str.endswith("status 1: it burns").sum() == len(log) - len(sound) > 0
    best = sound[sound.heat >= 170].value.min()
    found = json.loads(run(*BAKE, "--known", "calls.csv", "--target", str(best), "--json")[1])
    assert (found["best_value"], found["evaluations"]) == ([best], [0])
    assert "would overwrite" in run(*BAKE, "--known", "calls.csv", "--log", "calls.csv")[0]


def test_a_failure_is_one_line_with_its_point(run):
    code, _ = run(*BAKE, "--x0", "230,1", "--log", "calls.csv")
    assert "\n" not in code and "it burns" in code and "--on-error skip" in code
    assert "{'heat': 230.0, 'tray': 'low'}" in code


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--program", "echo {x}"], "needs its variables"),
        (["--program", "echo {y}", "--bits", "2"], "has {y}, but the variables are x0, x1"),
        (["--program", "echo {x0}", "--bits", "2"], "lacks {x1}"),
        (["--program", "echo '{x}", "--bits", "2"], "cannot be read"),
        (["--program", "no-such-program {x}", "--bits", "2"], "is not found"),
        (["--program", "echo {a}", "--variable", "a=0:1:big"], "--variable takes forms"),
        (["--program", PYTHON + " -c 'print(1, 2)' {x}", "--bits", "2"], "must be one number"),
        (["sphere", "--variable", "a=0:1"], "describe a --program"),
    ],
)
def test_mistakes_are_named(run, words, message):
    assert message in run(*words)[0]


def test_the_words_of_a_command():
    program = Program.of('sim {x} "at {x}" {{x1}}={x1}', ["x0", "x1"])
    point = pd.Series([0.1 + 0.2, -1e-7]).to_numpy()
    first, second = "0.30000000000000004", "-1e-07"
    assert program.command(point) == [
        "sim",
        first,
        second,
        f"at {first},{second}",
        "{x1}=" + second,
    ]


@pytest.mark.thorough
def test_piped_output_survives_a_narrow_encoding():
    done = python("-m", "jaxeda", "list", "irboa", PYTHONIOENCODING="cp1252:strict")
    assert (done.returncode, done.stderr) == (0, "") and "population_size" in done.stdout
