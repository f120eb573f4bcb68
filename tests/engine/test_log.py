"""The log of a run's calls, its file, and points that are known."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import BBO, assert_same_runs

import jaxeda
from jaxeda import Bits, Box, Choice, Integer, Mixed, Real
from jaxeda.analysis.tables import to_csv
from jaxeda.engine import job
from jaxeda.engine.calls.known import known_from
from jaxeda.objective.calls import Constraints

BOX = Box(-5, 5, 4)
KINDS = ["=1+1", "NA", "007", "-a", "é,\n", None, 7]
SPACE = Mixed(rate=Real(1e-3, 1, log=True), value=Integer(1, 9), kind=Choice(KINDS))
TIMES = ["started", "seconds"]


def solve(fn, space=BOX, **options):
    usual = {"host": True, "max_evaluations": 50, "algorithm": BBO}
    return jaxeda.minimize(fn, space, **usual | options)


def noting(calls, fn=lambda x: x @ x):
    return lambda x: calls.append(x) or fn(x)


def simulate(x):
    extras = {"mesh": np.int32(x["value"]), "note": str(x["kind"]), "value": [1.5]}
    return x["rate"] * x["value"], [0.1 - x["rate"]], extras


def test_it_has_a_row_for_each_call(tmp_path):
    calls = []
    result = solve(noting(calls, simulate), SPACE, constraints=1, seeds=[3, 1])
    log = result.log
    assert list(log) == [
        *("seed", "call", "rate", "x.value", "kind", "value", "constraint0"),
        *("mesh", "note", "extra.value", *TIMES, "error"),
    ]
    assert log.seed.tolist() == [3] * 50 + [1] * 50 and log.call.tolist() == [*range(1, 51)] * 2
    assert log[["rate", "x.value", "kind"]].to_numpy().tolist() == [[*x.values()] for x in calls]
    assert log.value.tolist() == [simulate(x)[0] for x in calls]
    assert log.constraint0.equals(0.1 - log.rate) and log.mesh.equals(log["x.value"])
    assert log.note.tolist() == [str(x["kind"]) for x in calls]
    assert log.started.is_monotonic_increasing and log.seconds.between(0, 5).all()
    assert abs(pd.Timestamp.now("UTC") - log.started[0]) < pd.Timedelta(minutes=5)
    result.save(tmp_path / "result")
    pd.testing.assert_frame_equal(jaxeda.load(tmp_path / "result").log, log)


def test_it_is_the_same_with_workers_and_for_a_vectorized_objective():
    def many(points):
        return (points**2).sum(axis=1), {"first": points[:, 0], "solver": "a"}

    one = lambda x: ((x**2).sum(), {"first": x[0], "solver": "a"})  # noqa: E731
    expected = solve(one).log.drop(columns=TIMES)
    for other in (solve(one, workers=2), solve(many, vectorized=True, workers=2)):
        pd.testing.assert_frame_equal(other.log.drop(columns=TIMES), expected)


def test_a_compiled_run_has_none():
    with pytest.warns(UserWarning, match="host=True"):
        assert solve(lambda x: x @ x, host=None).log.empty


def test_its_memory_is_bounded_and_a_checkpoint_keeps_all(tmp_path, monkeypatch):
    monkeypatch.setattr(job, "LOG_BYTES", 8000)
    calls = []
    result = solve(noting(calls), max_evaluations=500, checkpoint=tmp_path)
    with pytest.warns(UserWarning, match="oldest calls"):
        log = result.log
    assert 50 < len(log) <= 8000 / (8 * 9) and log.call.iloc[-1] == 500
    np.testing.assert_array_equal(jaxeda.load(tmp_path).log.filter(like="x"), calls)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_it_can_be_read_during_a_run_and_a_kill_loses_no_call(tmp_path, asynchronous):
    """A copy of the folder is what a kill at that moment would leave."""
    calls, run = [], tmp_path / "run"
    options = {"asynchronous": asynchronous, "checkpoint_seconds": 1000}

    def watched(x):
        if len(calls) == 27 and not (tmp_path / "killed").exists():
            assert len(jaxeda.load(run).log) == 27
            shutil.copytree(run, tmp_path / "killed")
        calls.append(x)
        return x @ x

    whole = solve(watched, checkpoint=run, **options)
    with open(tmp_path / "killed/logs/seed-0.log", "ab") as file:
        file.write(b"\x55\0\0")  # the beginning of another record
    del calls[:]
    resumed = solve(watched, checkpoint=tmp_path / "killed", **options)
    assert len(calls) == 23 and resumed.evaluations[0] == len(resumed.log) == 50
    assert resumed.fun == resumed.log.value.min()
    pd.testing.assert_frame_equal(jaxeda.load(tmp_path / "killed").log, resumed.log)
    if not asynchronous:
        assert_same_runs(resumed, whole)


def test_a_damaged_file_is_named(tmp_path):
    solve(lambda x: x @ x, checkpoint=tmp_path)
    path = tmp_path / "logs/seed-0.log"
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    with pytest.raises(ValueError, match=r"seed-0\.log is damaged"):
        jaxeda.load(tmp_path)


def test_a_file_that_a_reader_holds_does_not_end_a_run(tmp_path, monkeypatch):
    replace, refusals = os.replace, []

    def as_on_windows(*paths):
        refusals.append(paths)
        if len(refusals) % 3:
            raise PermissionError(13, "in use")
        replace(*paths)

    monkeypatch.setattr(os, "replace", as_on_windows)
    result = solve(lambda x: x @ x, checkpoint=tmp_path)
    assert_same_runs(jaxeda.load(tmp_path), result)
    assert refusals


def test_each_cell_of_a_sweep_has_its_own(tmp_path):
    problems = {name: jaxeda.Problem(lambda x: x @ x, BOX, host=True) for name in ("a", "a-b")}
    study = jaxeda.sweep(BBO, problems, seeds=2, max_evaluations=30, checkpoint=tmp_path)
    for cell, result in jaxeda.load(tmp_path).items():
        assert len(result.log) == 60
        pd.testing.assert_frame_equal(result.log, study[cell].log)
    longer = jaxeda.sweep(BBO, problems, seeds=2, max_evaluations=40, checkpoint=tmp_path)
    for cell, result in longer.items():
        assert len(result.log) == 80
        assert result.log.query("call <= 30").reset_index(drop=True).equals(study[cell].log)


@pytest.mark.parametrize("form", ["result", "log", "arrays", "pandas", "inert"])
def test_known_points_are_not_paid_for_again(form, tmp_path):
    first = solve(simulate, SPACE, constraints=1)
    log, path = first.log, tmp_path / "log.csv"
    points = [dict(zip(SPACE.variables, row, strict=True)) for row in log.iloc[:, 2:5].to_numpy()]
    path.write_text(log.to_csv() if form == "pandas" else to_csv(log), "utf-8", newline="")
    forms = {"result": first, "log": log, "arrays": (points, log.value, log[["constraint0"]])}
    calls = []
    options = {"constraints": 1, "known": forms.get(form, path), "max_evaluations": 30}
    again = solve(noting(calls, simulate), SPACE, **options)
    assert len(calls) == again.evaluations[0] == 30 and not any(x in points for x in calls)
    assert again.feasible[0] and again.fun <= first.fun
    assert solve(simulate, SPACE, target=first.fun, **options).evaluations[0] == 0


def test_the_default_goes_on_from_known_points():
    def valley(x):
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    options = {"space": [(-5, 5)] * 2, "algorithm": None, "max_evaluations": 40}
    points = np.random.default_rng(0).normal([0.9, 0.8], 0.05, (20, 2))
    result = solve(valley, known=(points, list(map(valley, points))), **options)
    assert result.fun < min(map(valley, points)) / 10


def test_known_bits_and_another_known_in_a_checkpoint(tmp_path):
    options = {"space": Bits(40), "checkpoint": tmp_path}
    result = solve(sum, known=([[0] * 40], [0]), **options)
    assert (result.fun, result.found_at[0], result.log.value.min() > 0) == (0, 0, True)
    with pytest.raises(ValueError, match=r"different study: options\.known"):
        solve(sum, known=([[1] * 40], [40]), **options)


def read(tmp_path, data, space=Box(-5, 5, 2)):  # noqa: B008
    (path := tmp_path / "known.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return np.column_stack(known_from(path, space, Constraints())).tolist()


@pytest.mark.parametrize(
    "data",
    [
        "x0,x1,value\n1.5,-2,3\n0,0.25,1e-3\n",
        "\ufeffValue,X1,X2\r\n3,1.5,-2\r\n\r\n0.001,0,.25\r\n,,\r\n",
        "x0;x1;value\n1,5;-2;3\n0;0,25;1,0E-03",
        'x0,x1,value\n"1,5",-2,3\n0,"0,25","0,001"',
        "sep=;\nx0;x1;loss;Prüfer\n1.5;−2;3;a\n0;0.25;0.001;b\n1;1;;not yet\n",
        "x0\tx1\tvalue\n1.5\t-2\t3\n0\t0.25\t0.001\n".encode("utf-16"),
        "x[0], x[1], f, °C\r1.5, -2, 3, 1\r0, 0.25, 0.001, 1\r".encode("cp1252"),
        "Batch 7\n;;\nx0;x1;value\n1.5;-2;3\n0;0.25;0.001\n",
        ",x0,x1,value\n0,1.5,-2,3\n1,0,0.25,0.001\n",
        "# from numpy.savetxt\n1.5e+00  -2 3\n 0 0.25 0.001\n",
        "1,5;-2;3\n0;0,25;0,001\n",
        "number,value,params_x0,params_x1,state\n0,3,1.5,-2,COMPLETE\n1,0,1,1,PRUNED\n"
        "2,0.001,0,0.25,COMPLETE\n",
    ],
)
def test_csv_files_as_people_save_them(data, tmp_path):
    assert read(tmp_path, data) == [[1.5, -2, 3], [0, 0.25, 0.001]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "holds no table"),
        ("x0,x1,value\n1,2,3\n1,2", "line 3: it has 2 cells"),
        ("x0,x1,value\n1,5,2,3\n", "line 2: it has 4 cells"),
        ('x0,x1,value\n1,2,"3,000"\n', "line 2: value is '3,000', which is no number"),
        ("x0,x1,y\n1,2,3\n", "needs a column named 'value'"),
        ("x0,x1,value,value\n1,2,3,4\n", "twice"),
        ("x0,x1,x2,value\n1,2,3,4\n", "needs the 2 columns"),
        ("1,2,3,4\n", "has no header"),
        (b"PK\x03\x04\0\0", "no text file"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(data, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, data)


def test_points_outside_the_space_are_left_out(tmp_path):
    space = Mixed(a=Real(0, 1, step=0.1), b=Choice(["u", "v"]))
    with pytest.warns(UserWarning, match="3 of the 4 known points"):
        rows = read(tmp_path, f"b,a,value\nV,{3 * 0.1},1\nu,2,0\nu,0.25,0\nw,0,0\n", space)
    assert rows == [[0.3, 1, 1]]
