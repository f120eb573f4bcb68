import os
from types import SimpleNamespace

import jax
import pytest
from helpers import BBO, SPHERE

from jaxeda.core import cgroups, machine
from jaxeda.engine.compiled.layout import choose_layout
from jaxeda.engine.compiled.placement import Placement
from jaxeda.engine.group import Group
from jaxeda.engine.problem_job import ProblemJob

SLURM_2 = {
    "self": "0::/slurm/job_7/step_0/task_0",
    "slurm/memory.max": "9000000",
    "slurm/job_7/memory.max": "5000000",
    "slurm/job_7/step_0/task_0/memory.max": "max",
    "slurm/job_7/cpu.max": "250000 100000",
    "slurm/job_7/step_0/cpu.max": "max 100000",
    "slurm/job_8/memory.max": "1000",
}
SLURM_1 = {
    "self": "4:memory:/slurm/job_7/step_0\n2:cpu,cpuacct:/slurm/job_7\n1:cpuset:/other\n0::/",
    "memory/memory.limit_in_bytes": "9223372036854771712",
    "memory/slurm/job_7/memory.limit_in_bytes": "5000000",
    "cpu/cpu.cfs_quota_us": "-1",
    "cpu/cpu.cfs_period_us": "100000",
    "cpu/slurm/job_7/cpu.cfs_quota_us": "150000",
    "cpu/slurm/job_7/cpu.cfs_period_us": "50000",
}
CONTAINER = {"self": "0::/not/mounted/here", "memory.max": "5000000", "cpu.max": "300000 100000"}


@pytest.mark.parametrize("files", [SLURM_2, SLURM_1, CONTAINER])
def test_the_tightest_limit_of_the_process_own_groups_counts(files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (machine.host_memory(), machine.core_count()) == (5_000_000, 3)


def test_a_machine_without_control_groups_has_no_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "ROOT", tmp_path / "absent")
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "absent")
    assert [*cgroups.memory_limits(), *cgroups.core_limits()] == []


def test_batches_fit_the_chosen_devices(monkeypatch):
    small, large = (
        SimpleNamespace(platform="gpu", memory_stats=lambda limit=limit: {"bytes_limit": limit})
        for limit in (10**6, 10**7)
    )
    monkeypatch.setattr(jax, "default_device", lambda _, real=jax.default_device: real(None))

    def layout_on(*devices):
        monkeypatch.setattr(Placement, "devices", lambda self: devices)
        return choose_layout(
            Group([ProblemJob(BBO, SPHERE, max_generations=1)]), 10**6, Placement()
        )

    assert layout_on(large).batched and layout_on(large).memory == 10**7
    assert layout_on(large).lanes == pytest.approx(10 * layout_on(small).lanes, rel=0.05)
    assert layout_on(large, small).lanes == layout_on(small).lanes
