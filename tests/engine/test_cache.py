"""The programs on disk: they change no result, and a fault of theirs costs only time."""

import errno
import os
import stat

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BBO, SPHERE, assert_same_runs, fuse_from, programs_traced, python
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import jaxeda
from jaxeda.engine.compiled import cache, names
from jaxeda.store import cache as disk

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache, and a process that has compiled nothing."""
    monkeypatch.setenv("JAXEDA_CACHE_DIR", str(tmp_path))
    cache.recent.clear()
    return tmp_path / "programs"


@pytest.fixture
def later(monkeypatch):
    """Runs as a later process would. Gives the result, and how many programs were compiled."""
    compiled, compile_with = [], cache.compile_with
    monkeypatch.setattr(cache, "compile_with", lambda *a: compiled.append(1) or compile_with(*a))

    def run(problem=SPHERE, algorithm=BBO):
        cache.recent.clear()
        compiled.clear()
        return jaxeda.run(algorithm, problem, seeds=2, max_generations=9), len(compiled)

    return run


def test_a_later_process_compiles_nothing_and_gets_the_same_runs(folder, later, monkeypatch):
    fuse_from(monkeypatch, 4)
    first, compiled = later()
    traced = programs_traced(monkeypatch)
    second, again = later()
    assert (compiled, again, traced) == (4, 0, ["_costs"])
    assert_same_runs(second, first)
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert {stat.S_IMODE(entry.stat().st_mode) for entry in folder.iterdir()} == {0o600}


@pytest.mark.parametrize("size", [3, 50_000])
def test_objectives_that_differ_deep_in_a_constant_are_told_apart(size, later, monkeypatch):
    """Whole numbers are built into a program, and a text of it might leave out a long array."""
    fuse_from(monkeypatch, 4)
    for value in (1, 2):
        table = np.zeros(size, np.int32)
        table[size // 2] = value
        fn = lambda x, t=table: jnp.max(jnp.asarray(t).astype(float) + 0 * x[0])  # noqa: E731
        assert later(jaxeda.Problem(fn, SPHERE.space))[0].best_value.tolist() == [value] * 2


def test_an_edited_algorithm_of_the_users_own_is_not_taken_from_the_disk(later):
    for point in (1.0, 2.0):

        class Stuck(jaxeda.BBO):
            def ask(self, state, point=point):
                return 0 * super().ask(state).points + point

        jax.tree_util.register_static(Stuck)
        assert later(algorithm=Stuck(population_size=4))[0].fun == 4 * point**2


def test_damaged_entries_are_replaced(folder, later):
    expected, _ = later()
    entries = sorted(folder.iterdir())
    sound = [entry.read_bytes() for entry in entries]
    damaged = sound[0][: len(sound[0]) // 2], b"", sound[2][:-9] + b"?" + sound[2][-8:], sound[0]
    for entry, content in zip(entries, damaged, strict=True):
        entry.write_bytes(content)
    for compilations in (3, 0):
        result, compiled = later()
        assert_same_runs(result, expected)
        assert compiled == compilations


def test_a_whole_entry_that_cannot_be_loaded_is_replaced(folder, later, monkeypatch):
    write = disk.write
    monkeypatch.setattr(disk, "write", lambda name, _: write(name, b"no pickle"))
    later()
    monkeypatch.setattr(disk, "write", write)
    assert [later()[1], later()[1]] == [3, 0]


@pytest.mark.parametrize(
    ("home", "name", "other"),
    [(names, "_SOURCE", "other"), (jax, "__version__", "99"), (names, "_processor", lambda: "x")],
)
def test_other_code_versions_and_hardware_have_other_names(home, name, other, monkeypatch):
    before = names.surroundings(jax.devices())
    monkeypatch.setattr(home, name, other)
    assert names.surroundings(jax.devices()) != before


def test_other_surroundings_compile_anew(later, monkeypatch):
    later()
    monkeypatch.setattr(names, "_SOURCE", "of another release")
    assert [later()[1], later()[1]] == [3, 0]


def test_an_unusable_folder_costs_only_time(folder, later):
    folder.write_text("a file is in the way")
    result, compiled = later()
    assert compiled == 3 and result.evaluations.tolist() == [180, 180]


def test_a_full_disk_leaves_nothing_behind(folder, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    disk.write("name", b"content")
    assert disk.read("name") is None and not list(folder.iterdir())


def test_an_entry_that_others_could_have_written_is_not_read(folder, monkeypatch):
    disk.write("name", b"content")
    (entry,) = folder.iterdir()
    entry.chmod(0o666)
    assert disk.read("name") is None
    entry.chmod(0o600)
    assert disk.read("name") == b"content"
    monkeypatch.setattr(os, "geteuid", lambda: entry.stat().st_uid + 1)
    assert disk.read("name") is None


def test_it_can_be_turned_off(folder, monkeypatch):
    monkeypatch.setenv("JAXEDA_CACHE_MB", "0")
    disk.write("name", b"")
    assert disk.read("name") is None and not folder.exists()


@pytest.mark.parametrize("limit", ["much", "-1", "nan"])
def test_a_wrong_limit_is_named(limit, folder, monkeypatch):
    monkeypatch.setenv("JAXEDA_CACHE_MB", limit)
    with pytest.raises(ValueError, match="JAXEDA_CACHE_MB must be a number"):
        jaxeda.run(BBO, SPHERE, max_generations=1)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.sampled_from("abcdefg"), st.integers(0, 1200)), max_size=12))
def test_the_folder_stays_within_its_limit(folder, monkeypatch, writes):
    monkeypatch.setenv("JAXEDA_CACHE_MB", "0.001")
    for name, size in writes:
        disk.write(name, bytes(size))
        assert sum(entry.stat().st_size for entry in folder.glob("*")) <= 1000
        assert size > 900 or disk.read(name) == bytes(size)


def test_the_entry_that_was_used_longest_ago_goes_first(folder, monkeypatch):
    monkeypatch.setenv("JAXEDA_CACHE_MB", "0.001")
    for age, name in enumerate("ab"):
        disk.write(name, bytes(400))
        os.utime(disk._path(name), (age, age))
    disk.read("a")
    disk.write("c", bytes(400))
    assert [name for name in "abc" if disk.read(name)] == ["a", "c"]


SCRIPT = """
import jaxeda
options = {"algorithm": jaxeda.CMAES(), "max_evaluations": 200, "host": True}
print(jaxeda.minimize(lambda x: x @ x, [(-1, 1)] * 2, **options).fun)
"""


def same_answers(processes):
    assert [done.returncode for done in processes] == [0] * len(processes), processes[-1].stderr
    return len({done.stdout for done in processes}) == 1


def test_real_processes_share_programs(folder):
    """The algorithm calls LAPACK, which a process that lowers nothing has yet to load."""
    first, second = (python("-c", SCRIPT, JAX_LOG_COMPILES="1") for _ in range(2))
    assert same_answers([first, second])
    assert "jit(chunk)" in first.stderr and "jit(chunk)" not in second.stderr


@pytest.mark.thorough
def test_a_program_from_jaxs_own_cache_does_not_spoil_ours(tmp_path):
    jaxs = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    folders = [str(tmp_path / name) for name in "abb"]
    assert same_answers([python("-c", SCRIPT, JAXEDA_CACHE_DIR=ours, **jaxs) for ours in folders])
