import dataclasses
import errno
import os
import shutil
from pathlib import Path

import filelock
import numpy as np
import pytest
from helpers import BBO, SPHERE, assert_same_runs, contents

import jaxeda
import jaxeda_problems as problems
from jaxeda.engine import driver
from jaxeda.engine.compiled.segments import Pace, Segments
from jaxeda.engine.saving import checkpoint
from jaxeda.store import files

FIXTURES = Path(__file__).parent.parent / "fixtures"


def run(folder=None, algorithm=BBO, problem=SPHERE, **options):
    return jaxeda.run(
        algorithm, problem, **{"seeds": 3, "max_generations": 60, "checkpoint": folder, **options}
    )


@pytest.fixture
def segments(monkeypatch):
    """Cuts runs into segments of five generations, lists them, and interrupts after `limit`."""
    segment = Segments._segment

    class Log(list):
        limit = np.inf

    def logged(self, seconds):
        if len(log) >= log.limit:
            raise KeyboardInterrupt
        log.append((self.chunk.seeds[0], self.chunk.totals.generations[0]))
        return segment(self, seconds)

    log = Log()
    monkeypatch.setattr(Segments, "_segment", logged)
    monkeypatch.setattr(Pace, "generations_in", lambda self, seconds: 5)
    monkeypatch.setattr("jaxeda.engine.compiled.layout.core_count", lambda: 1)
    return log


def test_a_result_survives_saving(tmp_path):
    result = run(algorithm=jaxeda.EGNA(population_size=20), max_generations=3)
    result.save(tmp_path / "result")
    loaded = jaxeda.load(tmp_path / "result")
    assert_same_runs(loaded, result)
    assert loaded.description == result.description
    np.testing.assert_array_equal(loaded.diagnostics["edges"], result.diagnostics["edges"])
    assert loaded.to_dataframe().equals(result.to_dataframe())


def test_adding_seeds_computes_only_the_new_ones(tmp_path, segments):
    run(tmp_path)
    segments.clear()
    more = run(tmp_path, seeds=[4, 1, 0])
    assert {seed for seed, _ in segments} == {4}
    assert_same_runs(more, run(seeds=[4, 1, 0]))
    assert jaxeda.load(tmp_path).seeds.tolist() == [0, 1, 2, 4]


@pytest.mark.parametrize(("before", "after"), [(None, None), (3, None), (1, None), (1, 3)])
def test_ctrl_c_keeps_finished_and_unfinished_runs(tmp_path, segments, before, after):
    expected = run()
    segments.clear()
    segments.limit = 19 if before == 1 else 7  # one run takes 12
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, chunk_size=before)
    segments.clear()
    segments.limit = np.inf
    assert_same_runs(run(tmp_path, chunk_size=after), expected, rtol=1e-12)
    assert segments[0][1] == 35
    assert not list(tmp_path.glob("running-*"))


def test_a_long_run_is_saved_as_it_goes(tmp_path, segments, monkeypatch):
    saved_at, save = [], checkpoint.Checkpoint.save_running
    monkeypatch.setattr(driver, "_SAVING_SHARE", np.inf)
    monkeypatch.setattr(
        checkpoint.Checkpoint,
        "save_running",
        lambda self, *work: (
            save(self, *work) or saved_at.append(len(list(tmp_path.glob("running-*"))))
        ),
    )
    run(tmp_path, seeds=1, checkpoint_seconds=0)
    assert saved_at == [1] * 11
    run(tmp_path, seeds=2, checkpoint_seconds=600)
    assert saved_at == [1] * 11
    assert jaxeda.load(tmp_path).seeds.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"max_generations": 59}, "max_generations is 60 there and 59 here"),
        ({"max_evaluations": 10**6}, "max_evaluations is None there"),
        ({"target": 0.1}, "target is None there"),
        ({"algorithm": dataclasses.replace(BBO, mutation_rate=0.5)}, "mutation_rate"),
        ({"problem": dataclasses.replace(SPHERE, fn=lambda x: x @ x + 1)}, "objective"),
    ],
)
def test_another_study_is_refused_and_untouched(tmp_path, change, named):
    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=f"different study.*{named}"):
        run(tmp_path, **change)
    assert contents(tmp_path) == before


def test_a_foreign_or_busy_folder_is_refused(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(ValueError, match="holds other files"):
        run(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]
    run(tmp_path / "busy")
    with filelock.FileLock(tmp_path / "busy" / ".lock"), pytest.raises(ValueError, match="in use"):
        run(tmp_path / "busy", seeds=4)


def test_a_full_disk_harms_nothing(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    run(tmp_path)
    before = contents(tmp_path)
    with (
        monkeypatch.context() as patch,
        pytest.raises(OSError, match=r"could not write .*No space left"),
    ):
        patch.setattr(os, "fsync", full)
        run(tmp_path, seeds=5)
    assert contents(tmp_path) == before
    assert_same_runs(run(tmp_path, seeds=5), run(seeds=5))


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: b"",
        lambda data: data[:300] + b"?" + data[301:],
    ],
)
def test_a_damaged_file_is_named(tmp_path, damage):
    expected = run(tmp_path)
    file = next(tmp_path.glob("done-*"))
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(ValueError, match=f"{file.name} is damaged.*Remove that file"):
        run(tmp_path)
    file.unlink()
    assert_same_runs(run(tmp_path), expected)


def test_a_newer_format_asks_for_an_upgrade(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(files.VERSIONS, "jaxeda-result", 99)
        run().save(tmp_path / "future")
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        jaxeda.load(tmp_path / "future")


@pytest.mark.parametrize("version", ["1", None, 0])
def test_a_version_that_cannot_exist_is_damage(version, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(files.VERSIONS, "jaxeda-result", version)
        files.write_arrays(tmp_path / "odd", "jaxeda-result", {}, {})
    with pytest.raises(ValueError, match=f"damaged: its format version is {version!r}"):
        jaxeda.load(tmp_path / "odd")


def test_version_1_files_open_and_resume(tmp_path, segments):
    """The fixture is a sweep that was interrupted in the 35th generation of its second seed."""
    folder = shutil.copytree(FIXTURES / "study-v1", tmp_path / "study")
    saved = jaxeda.load(FIXTURES / "result-v1.npz")
    assert (
        saved.evaluations.tolist() == [1200, 1200]
        and saved.description["algorithm"]["name"] == "BBO"
    )
    np.testing.assert_allclose(SPHERE.evaluate(saved.best_x), saved.best_value)
    assert jaxeda.load(folder)["BBO", "sphere"].seeds.tolist() == [0]
    resumed = jaxeda.sweep(
        BBO, problems.classic("sphere", 4), seeds=2, max_generations=60, checkpoint=folder
    )
    assert segments[0] == (1, 35)
    assert_same_runs(resumed["BBO", "sphere"], saved, rtol=1e-9)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_gives_a_warning(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with pytest.warns(UserWarning, match="has no locks"):
        result = run(tmp_path)
    assert_same_runs(jaxeda.load(tmp_path), result)
