"""The builds that the kernels' own tests leave out. Those tests check each build that they run."""

import pytest
import torch

from tests.backends.plugin import assert_sound, watch_loops
from tests.ops.inputs import FORMULA_CONSTANTS
from torchvqa.backends.back_ends import BACK_ENDS
from torchvqa.backends.check import upstream_for
from torchvqa.backends.samples import SAMPLE_TYPES
from torchvqa.ops.discovery import every_kernel
from torchvqa.ops.filters import gaussian_taps
from torchvqa.ops.vif.definition import WINDOWS

triton = pytest.importorskip("triton")
CPU, KERNELS = torch.device("cpu"), every_kernel()
# What the metrics use by default, and then the largest options that a kernel takes.
USUAL = {"vif_means": [{"taps": taps} for taps in WINDOWS], "block_ssim": [{}, {"block": (4, 4)}]}
USUAL["adm_level"] = [{}, {"with_added": True}]
USUAL["low_pass"] = USUAL["vif_means"][1:]
USUAL["pixel_formula"] = [{"formula": name, "constants": each} for name, each in FORMULA_CONSTANTS.items()]
LARGEST = {"taps": gaussian_taps(21, 3), "size": 32, "block": (32, 32)}


@pytest.fixture
def build(monkeypatch):
    """Gives what an operation's kernel compiles to, for a GPU of that compute capability."""
    from tests.ptx.driver import as_gpu

    monkeypatch.setitem(BACK_ENDS, "cpu", "cuda")
    watch_loops(monkeypatch)

    def builds(kernel, capability, options, dtype=torch.float32, shape=(2, 45, 70)):
        taken, built = {name: options[name] for name, _ in kernel.selecting if name in options}, set()
        arguments = kernel.arguments(CPU, [dtype] * kernel.samples, shape, **taken)
        first = [0, upstream_for(kernel.definition(*arguments))] if "backward" in kernel.name else []
        first += [[0]] if "keeping" in kernel.name else []
        with as_gpu(capability, lambda compiled, *_: built.add(compiled)):
            kernel.function(CPU)(*first, *arguments)
        return built

    return builds


def assert_all_sound(builds):
    assert builds
    for compiled in builds:
        assert_sound(compiled)


each_kernel = pytest.mark.parametrize(
    "kernel", [each for each in KERNELS if "cuda" in each.back_ends], ids=lambda each: each.name
)


@each_kernel
@pytest.mark.slow
@pytest.mark.parametrize("capability", [75, 86, 90, 120])
def test_it_compiles_with_no_spills_and_no_atomics(build, kernel, capability):
    for options in USUAL.get(kernel.definition.__name__, [{}]):
        assert_all_sound(build(kernel, capability, options))
    if not kernel.name.endswith(("_backward", "_keeping")):
        assert_all_sound(build(kernel, capability, {}, torch.uint8))


@each_kernel
@pytest.mark.slow
@pytest.mark.parametrize("capability", [75, 120])
def test_so_do_all_sample_types_and_the_largest_options(build, kernel, capability):
    for dtype in SAMPLE_TYPES[1:-1]:
        assert_all_sound(build(kernel, capability, {}, dtype))
    if not kernel.name.startswith("vif"):  # its windows are fixed
        assert_all_sound(build(kernel, capability, LARGEST))


def test_a_new_frame_size_builds_nothing(build):
    halve = next(each for each in KERNELS if each.name == "halve")
    first, *others = (
        build(halve, 86, {}, torch.uint8, shape) for shape in [(2, 45, 70), (1, 64, 32), (16, 17, 33)]
    )
    assert all(each == first for each in others)
