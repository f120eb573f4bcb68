"""Settings for the tests and doctests: implicit promotion is an error, and examples are seeded."""

import gc
import os
import shutil
import tempfile
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import settings

from jaxeda.core.compat import enable_x64

# Compiling is nearly all of the suite's time, and these flags more than halve it. They change how
# machine code is made, not XLA's rewriting of the program. Set XLA_FLAGS= to test without them.
QUICK_COMPILING = "--xla_backend_optimization_level=0"
if jax.__version_info__ < (0, 11):
    QUICK_COMPILING += " --xla_cpu_use_fusion_emitters=false"
    QUICK_COMPILING += " --xla_cpu_parallel_codegen_split_count=1"
os.environ.setdefault("XLA_FLAGS", QUICK_COMPILING)
# Each core has a process of tests, so further threads of XLA would only spin and wait.
os.environ.setdefault("PJRT_NPROC", "1")
# Tracing makes many small objects, and lowering would note a traceback for each operation.
gc.set_threshold(100_000, 20, 100)
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
matplotlib.use("Agg")
settings.register_profile("quick", max_examples=15, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_configure(config):
    """All tests share their programs, through a cache that is not the user's."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.mkdtemp(prefix="jaxeda-tests-")
        os.environ["JAXEDA_CACHE_DIR"] = os.environ.get("JAXEDA_TEST_CACHE", folder)
        os.environ.pop("JAXEDA_CACHE_MB", None)
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture
def x64():
    with enable_x64(True):
        yield


@pytest.fixture
def reference_data():
    """Public data that may not be redistributed. Tests that need it skip when it is absent."""
    beside = Path(__file__).parent.parent / "shared" / "data"
    folder = Path(os.environ.get("JAXEDA_REFERENCE_DATA", beside))
    if not folder.is_dir():
        pytest.skip("no reference data; set JAXEDA_REFERENCE_DATA")
    return folder


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_programs():
    """Every compiled program holds memory maps, and a process may have only so many."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_text().count("\n") > 20_000:
        jax.clear_caches()
