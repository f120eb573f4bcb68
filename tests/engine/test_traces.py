"""`trace`, held against what the objective was really asked."""

import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from fixtures import saved_traces
from helpers import BBO, SPHERE, assert_same_runs, fuse_from

import jaxeda
from jaxeda.engine.compiled import segments
from jaxeda.engine.traces import log

PATHS = {"single": {}, "batched": {"batched": True, "chunk_size": 3}}


def everything(points, values, diagnostics):
    return {"points": points, "values": values, "counted": jnp.sum(~jnp.isnan(values))}


def assert_same_traces(first, second):
    assert list(first) == list(second)
    np.testing.assert_array_equal(first.evaluations, second.evaluations)
    np.testing.assert_array_equal(first.generations, second.generations)
    for name in first:
        np.testing.assert_allclose(first[name], second[name], rtol=1e-9)


def traced(**options):
    options = {"seeds": 2, "max_evaluations": 1010, "trace": everything} | options
    return jaxeda.run(BBO, SPHERE, **options)


@pytest.mark.parametrize("every", [1, 4])
def test_on_the_host_it_holds_the_calls(every, tmp_path):
    """In the user's sign and numbers, also after a stop in the middle of a round."""
    calls = []
    space = jaxeda.Mixed(a=jaxeda.Real(1e-3, 1, log=True), b=jaxeda.Real(2, 2), c=jaxeda.Real(0, 1))

    def fn(x):
        calls.append([*x.values(), x["a"] + x["c"]])
        return calls[-1][-1]

    options = {"algorithm": jaxeda.EGNA(population_size=20), "host": True, "checkpoint": tmp_path}
    for budget in (55, 93):
        result = jaxeda.maximize(
            fn, space, max_evaluations=budget, trace=everything, trace_every=every, **options
        )
    trace, last = result.trace, result.generations[0]
    assert trace.generations.tolist() == [[*range(every, last, every), last]]
    assert trace.evaluations[0, -1] == 93 and np.isnan(trace["values"][0, -1]).any()
    for points, values, count, end in zip(
        *(a[0] for a in (*map(trace.get, ("points", "values", "counted")), trace.evaluations)),
        strict=True,
    ):
        rows = np.column_stack([points, values])[~np.isnan(values)]
        np.testing.assert_allclose(rows, calls[end - count : end], rtol=1e-12)


@pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)
def test_compiled_runs_that_end_apart(path, monkeypatch):
    """Their lanes are refilled, and they change over from steps to the fused loop."""
    fuse_from(monkeypatch, 0 if path else 8)
    options = {"seeds": 7, "target": 0.5, **path}
    result, sparse = traced(**options), traced(trace_every=7, **options).trace
    trace = result.trace
    assert_same_runs(result, traced(trace=None, **options), rtol=1e-9)
    assert set(result.status) == {"target", "max_evaluations"}
    assert trace["points"].shape == (7, result.generations.max(), 20, 4)
    np.testing.assert_allclose(np.nanmin(trace["values"], axis=(1, 2)), result.best_value)
    counts = ~np.isnan(trace["values"])
    np.testing.assert_allclose(trace["values"][counts], SPHERE.evaluate(trace["points"][counts]))
    for run, rounds in enumerate(result.generations):
        spent = np.cumsum(trace["counted"][run, :rounds])
        assert (
            trace.evaluations[run].tolist()
            == np.pad(spent, (0, len(counts[0]) - rounds), "edge").tolist()
        )
        kept = np.minimum(7 * np.arange(1, sparse.generations.shape[1] + 1), rounds)
        assert sparse.generations[run].tolist() == kept.tolist() and kept[-1] == rounds
        np.testing.assert_allclose(sparse["points"][run], trace["points"][run, kept - 1], rtol=1e-9)


def test_it_is_saved_and_continued(tmp_path, monkeypatch):
    fuse_from(monkeypatch, 10**6)
    options = {"trace_every": 7, "checkpoint": tmp_path / "run"}
    expected = traced(trace_every=7, seeds=3)
    monkeypatch.setattr(segments.Pace, "generations_in", lambda *_: 5)
    traced(max_evaluations=333, **options)
    stopped = traced(
        seeds=1, callback=lambda so_far: so_far.trace.generations.max() == 30, **options
    )
    assert stopped.trace.generations[0].tolist() == [7, 14, 21, 28, 30]
    traced(seeds=3, **options).save(tmp_path / "result")
    for saved in ("run", "result"):
        assert_same_traces(jaxeda.load(tmp_path / saved).trace, expected.trace)
    for change in ({"trace": None, "trace_every": 1}, {"trace_every": 2}, {"trace": lambda *_: {}}):
        with pytest.raises(ValueError, match=r"options\.trace"):
            traced(**options | change)


def test_a_checkpoint_notices_other_data_in_the_function(tmp_path):
    column = np.zeros((), np.int32)
    options = {"trace": lambda points, *_: {"x": points[0, column]}, "checkpoint": tmp_path}
    traced(max_evaluations=30, **options)
    column += 1
    with pytest.raises(ValueError, match=r"trace has changed \(fn.column"):
        traced(**options)


def test_the_files_of_the_release_open_and_resume(tmp_path):
    folder = shutil.copytree(Path(saved_traces.__file__).parent / "traces-v7", tmp_path / "run")
    saved = jaxeda.load(folder).trace
    assert saved.generations.tolist() == [[2, 4, 5]] * 2
    longer = saved_traces.run(folder, 9).trace
    assert_same_traces(longer, saved_traces.run(None, 9).trace)
    np.testing.assert_array_equal(longer["spread"][:, :2], saved["spread"][:, :2])


def test_in_a_sweep_and_in_a_plot(tmp_path):
    watch = lambda points, values, _: {"spread": points.std(axis=0), "low": jnp.nanmin(values)}  # noqa: E731
    options = {"seeds": 3, "max_generations": 6, "trace": watch}
    jaxeda.sweep(BBO, SPHERE, grid={"mutation_rate": [0.0, 0.5]}, checkpoint=tmp_path, **options)
    calm, wild = (result.trace for result in jaxeda.load(tmp_path).values())
    alone = jaxeda.run(jaxeda.BBO(population_size=20, mutation_rate=0.5), SPHERE, **options)
    assert_same_traces(wild, alone.trace)
    assert calm["spread"][:, -1].mean() < wild["spread"][:, -1].mean()
    (line,) = calm.plot("low").lines
    expected = calm.evaluations[0], np.median(calm["low"], axis=0)
    np.testing.assert_allclose(line.get_data(), expected)
    assert len(calm.plot("spread").lines) == 4


def test_diagnostics_come_by_key_and_by_attribute():
    watch = lambda points, values, seen: {"mean": seen["mean"], "sigma": seen.deviations}  # noqa: E731
    result = jaxeda.run(jaxeda.PGPE(population_size=8), SPHERE, max_generations=3, trace=watch)
    np.testing.assert_array_equal(result.trace["mean"][:, -1], result.diagnostics["mean"])
    np.testing.assert_array_equal(result.trace["sigma"][:, -1], result.diagnostics["deviations"])


def test_what_cannot_be_recorded_is_refused(monkeypatch):
    for options, error, cause in (
        ({"max_evaluations": 10**13}, ValueError, "memory.*Raise trace_every"),
        ({"trace": "diversity"}, TypeError, "trace must be a function"),
        ({"trace": None, "trace_every": 5}, ValueError, "needs trace"),
        ({"trace_every": 0}, ValueError, "trace_every"),
        ({"trace": lambda points, *_: points}, TypeError, "must return a dict"),
        ({"trace": lambda *_: {"name": "text"}}, TypeError, "'name': 'text'"),
        ({"trace": lambda points, *_: {"a": np.std(np.array(points))}}, TypeError, r"jax\.numpy"),
        ({"trace": lambda *seen: {"a": seen[2].clusters}}, AttributeError, "no diagnostic"),
    ):
        with pytest.raises(error, match=cause):
            traced(**options)
    fuse_from(monkeypatch, 10**6)
    monkeypatch.setattr(log, "host_memory", lambda: 10**6)
    with pytest.raises(ValueError, match=r"trace so far.*trace_every") as stop:
        traced(max_evaluations=None, max_seconds=60)
    assert stop.value.result.trace.generations.max() > 10
