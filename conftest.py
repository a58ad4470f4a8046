"""Settings for the tests and for the examples in docstrings."""

import importlib.util
import os

import pytest
import torch
from hypothesis import settings
from hypothesis.internal.conjecture import providers
from hypothesis.internal.constants_ast import Constants

from torchvqa.cli.process import keep_freed_memory

pytest_plugins = ["tests.selection", "tests.offline", "tests.backends.plugin"]
settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")
# Hypothesis also draws constants from our imported modules, so its examples would depend on earlier tests.
providers._get_local_constants = Constants

# Faulting freed memory in again would take a tenth of the run, here and in the processes that tests start.
keep_freed_memory()
os.environ.update(MALLOC_TRIM_THRESHOLD_=str(1 << 30), MALLOC_MMAP_THRESHOLD_=str(1 << 28))

if os.environ.get("PYTEST_XDIST_WORKER"):
    torch.set_num_threads(1)


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """The workers share it, and so do the runs that tests start, so that each kernel is built once."""
    if "TEST_BUILDS" in os.environ and "TORCHVQA_CACHE" in os.environ:
        return
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if os.environ.get("PYTEST_XDIST_WORKER") else own) / "cache"
    folder.mkdir(exist_ok=True)
    os.environ["TORCHVQA_CACHE"] = str(folder)
    os.environ.setdefault("TRITON_CACHE_DIR", str(folder.with_name("triton")))


# Triton has no builds for a Mac or for Windows.
collect_ignore = [] if importlib.util.find_spec("triton") else ["tests/ptx"]


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and not torch.cuda.is_available():
        pytest.skip("needs a GPU")
