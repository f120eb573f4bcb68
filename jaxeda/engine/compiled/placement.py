"""Where and how a job is to run. None of this changes what a seed computes, beyond rounding."""

import contextlib
import dataclasses
import re
from concurrent.futures import Executor
from typing import Any

import jax

from jaxeda.core import checks
from jaxeda.core.machine import default_devices
from jaxeda.objective.problem import Problem

CHECKPOINT_SECONDS = 2.0
_PLATFORMS = ("cpu", "gpu", "cuda", "rocm", "tpu")


@dataclasses.dataclass
class Placement:
    """The user's wishes. `jaxeda.run` explains the fields."""

    chunk_size: int | None = None
    batched: bool | None = None
    device: Any = None
    checkpoint_seconds: float = CHECKPOINT_SECONDS
    workers: Any = None

    def __post_init__(self) -> None:
        self.workers = _checked_workers(self.workers)
        if self.chunk_size is not None:
            self.chunk_size = checks.whole_number("chunk_size", self.chunk_size)
        if self.batched is not None:
            self.batched = checks.boolean("batched", self.batched)
        self.checkpoint_seconds = checks.number("checkpoint_seconds", self.checkpoint_seconds, 0)
        if self.device is not None and not self._listed():
            raise ValueError("device is an empty list. Leave it out to use the default devices")

    def suited(self, problem: Problem) -> Problem:
        """The problem, on the host if there are workers for it and it has no other wish."""
        undecided = isinstance(problem, Problem) and problem.host is None and not problem.noisy
        parallel = self.workers not in (None, 1)
        return dataclasses.replace(problem, host=True) if undecided and parallel else problem

    def _listed(self) -> list[Any]:
        return list(self.device) if isinstance(self.device, list | tuple) else [self.device]

    @property
    def lists_devices(self) -> bool:
        """Whether the user has asked for several devices one by one."""
        return len(self._listed()) > 1

    @property
    def portable(self) -> bool:
        """Whether another process can read it: a `jax.Device` belongs to this one."""
        return not any(isinstance(item, jax.Device) for item in self._listed())

    def devices(self) -> tuple[Any, ...]:
        """The chosen devices of this process."""
        if self.device is None:
            return default_devices()
        found = tuple(dict.fromkeys(one for item in self._listed() for one in _devices_of(item)))
        if len({device.platform for device in found}) > 1:
            raise ValueError(f"device must list devices of one kind, got {self.device!r}")
        return found


def _checked_workers(workers: Any) -> Any:
    if workers is None or isinstance(workers, Executor) or callable(workers):
        return workers
    with contextlib.suppress(ValueError):
        if count := checks.whole_number("workers", workers, minimum=-1):
            return count
    raise ValueError(
        "workers must be a count, -1 for all cores, an Executor, or a map function such as "
        f"pool.map; got {workers!r}"
    )


def _devices_of(item: Any) -> list[Any]:
    """The devices that a `jax.Device`, or a name such as "gpu" or "gpu:1", stands for."""
    if isinstance(item, jax.Device):
        return [item]
    name = re.fullmatch(r"([a-z]+)(?::(\d+))?", item.lower()) if isinstance(item, str) else None
    if name is None:
        raise ValueError(
            f"device must be a jax.Device, a name such as 'cpu' or 'gpu:1', or a list of them; "
            f"got {item!r}"
        )
    platform, number = name.groups()
    try:
        devices = jax.local_devices(backend=platform)
    except RuntimeError:
        checks.one_of("device", platform, _PLATFORMS)
        advice = ". An NVIDIA GPU needs jaxeda's 'cuda' extra" * (platform in ("gpu", "cuda"))
        raise ValueError(
            f"device={item!r}, but JAX finds no {platform} here and runs on "
            f"{jax.default_backend()}{advice}"
        ) from None
    if number is not None and int(number) >= len(devices):
        raise ValueError(
            f"device={item!r}, but the last one here is '{platform}:{len(devices) - 1}'"
        )
    return devices if number is None else [devices[int(number)]]
