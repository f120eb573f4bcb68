"""Compile every algorithm for a described GPU, and print the structure of its program.

No GPU is needed, but the large `cuda` extra is. This shows structure and memory, never time.

- An open loop has no known length. Each of its passes, and its end, waits for the host.
- The waits in a round are counted by running the same batched program on the CPU: the mean
  and the most over its first 2,000 rounds.
- Kernels are fusions, sorts and library calls; each is launched once for each pass that holds it.
"""

import os

os.environ["JAX_PLATFORMS"] = "cpu"
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import re
import statistics
from pathlib import Path
from typing import Any

import jax
from jax.experimental.topologies import get_topology_desc

from common import launch, note, parser_for, show
from jaxeda.core.compat import enable_x64, single_device_sharding
from jaxeda.engine.problem_job import ProblemJob
from programs import segment, waits_by_round
from workloads import ALGORITHMS, ISLANDS, WORKLOADS

# NVIDIA's figures for a T4, the GPU of Colab, with the software versions that we assume.
T4 = {
    "cuda_compute_capability": "{major: 7 minor: 5}",
    "core_count": 40,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.59,
    "device_memory_size": 16 * 10**9,
    "memory_bandwidth": 320 * 10**9,
    "l2_cache_size": 4 * 2**20,
    "threads_per_warp": 32,
    "shared_memory_per_block": 48 * 2**10,
    **dict.fromkeys(["shared_memory_per_core", "shared_memory_per_block_optin"], 2**16),
    **dict.fromkeys(["registers_per_core_limit", "registers_per_block_limit"], 2**16),
    **dict.fromkeys(["threads_per_block_limit", "threads_per_core_limit"], 1024),
    **{f"thread_dim_limit_{axis}": n for axis, n in zip("xyz", (1024, 1024, 64), strict=True)},
    **{f"block_dim_limit_{axis}": 2**31 - 1 if axis == "x" else 2**16 - 1 for axis in "xyz"},
    **dict.fromkeys(["driver_version", "runtime_version"], '"12.9.0"'),
}


def described_device(path: Path | None) -> Any:
    figures = " ".join(f"{name}: {value}" for name, value in T4.items())
    description = (
        f'gpu_device_info {{{figures}}} platform_name: "CUDA" device_description_str: "Tesla T4" '
        "dnn_version_info {major: 9 minor: 10}"
    )
    description = path.read_text("utf-8-sig") if path else description
    try:
        topology = get_topology_desc("gpu", "cuda", target_config=description, topology="1x1x1")
    except (RuntimeError, NotImplementedError) as error:
        raise ValueError(
            f"XLA cannot compile for this GPU ({str(error).splitlines()[0]}). It needs a "
            "GpuTargetConfigProto as text, and: pip install '.[cuda]'"
        ) from None
    return topology.devices[0]


def on_device(fn: Any, device: Any) -> Any:
    sharding = single_device_sharding(device)
    return jax.jit(fn, in_shardings=sharding, out_shardings=sharding)


def structure(text: str) -> dict[str, int]:
    """Counts of operations in compiled HLO, apart from those inside fusions."""
    fused = set(re.findall(r" fusion\(.*calls=(%[\w.-]+)", text))
    computations = (part.strip() for part in text.split("\n}\n"))
    lines = [
        line
        for computation in computations
        if not fused.intersection(re.findall(r"^(%[\w.-]+) \(", computation, re.MULTILINE))
        for line in computation.splitlines()
    ]

    def count(*operations: str, known_length: bool = False) -> int:
        own = (line for line in lines if any(f" {name}(" in line for name in operations))
        return sum(("known_trip_count" in line) == known_length for line in own)

    return {
        "open loops": count("while"),
        "counted loops": count("while", known_length=True),
        "branches": count("conditional"),
        "kernels": count("fusion", "sort", "custom-call"),
    }


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--gpu", type=Path, help="one of XLA's .txtpb descriptions; default: a T4")
    parser.add_argument("--seeds", type=int, default=32)
    parser.add_argument("--precision", default="float64", choices=("float64", "float32"))
    parser.add_argument("--algorithms", nargs="+", default=ALGORITHMS, choices=WORKLOADS | ISLANDS)
    parser.add_argument(
        "--study", action="store_true", help="give each lane its own rates, data and target"
    )
    options = parser.parse_args()
    device = described_device(options.gpu)

    rows = []
    for name in options.algorithms:
        work = (WORKLOADS | ISLANDS)[name]
        job = ProblemJob(
            work.algorithm, work.problem(), work.evaluations, precision=options.precision
        )
        with enable_x64(options.precision == "float64"):
            advance, arguments = segment(
                job, options.seeds, device, shapes_only=True, study=options.study
            )
            compiled = on_device(advance, device).lower(*arguments).compile()
            waits = waits_by_round(job, options.seeds, study=options.study)
        memory = compiled.memory_analysis()
        used = memory.temp_size_in_bytes + memory.argument_size_in_bytes
        used += memory.output_size_in_bytes
        row = {
            "work": name,
            "waits in a round": round(statistics.mean(waits), 1),
            "most": max(waits),
        }
        rows.append(row | structure(compiled.as_text()) | {"MB": round(used / 1e6, 1)})
        note(str(rows[-1]))
        jax.clear_caches()
    setting = f"{options.seeds} seeds, {options.precision}, JAX {jax.__version__}"
    show(f"Compiled for a {device.device_kind}: {setting}", rows)


if __name__ == "__main__":
    launch(main)
