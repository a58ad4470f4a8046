"""Triton's kernels, compiled for GPUs that need not be here."""

import re
import subprocess
from types import SimpleNamespace

import pytest
import torch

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
def build(monkeypatch, tmp_path):
    """Gives what an operation's kernel compiles to, for a GPU of that compute capability."""
    from triton.backends.compiler import GPUTarget

    run, built = triton.JITFunction.run, {}

    def only_compile(self, *arguments, **settings):
        compiled = run(self, *arguments, **settings | {"warmup": True})
        built[compiled.hash] = compiled

    monkeypatch.setattr(triton.JITFunction, "run", only_compile)
    monkeypatch.setitem(BACK_ENDS, "cpu", "cuda")
    monkeypatch.setenv("TRITON_CACHE_DIR", str(tmp_path))

    def builds(kernel, capability, options, dtype=torch.float32, shape=(2, 45, 70)):
        driver = SimpleNamespace(
            get_current_device=lambda: f"sm_{capability}",
            get_current_stream=lambda _: 0,
            get_current_target=lambda: GPUTarget("cuda", capability, 32),
        )
        monkeypatch.setattr(triton.runtime.driver, "_active", driver)
        taken = {name: options[name] for name, _ in kernel.selecting if name in options}
        arguments = kernel.arguments(CPU, [dtype] * kernel.samples, shape, **taken)
        first = [0, upstream_for(kernel.definition(*arguments))] if "backward" in kernel.name else []
        built.clear()
        kernel.function(CPU)(*first, *arguments)
        return dict(built)

    return builds


def assert_sound(builds, folder):
    assert builds
    for compiled in builds.values():
        (folder / "kernel.cubin").write_bytes(compiled.asm["cubin"])
        command = [triton.knobs.nvidia.cuobjdump.path, "--dump-resource-usage", folder / "kernel.cubin"]
        usage = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        assert re.findall(r"(?:STACK|LOCAL):(\d+)", usage) == ["0", "0"], f"{compiled.name} spills: {usage}"
        assert not re.search(r"\b(atom|red)\.", compiled.asm["ptx"])


each_kernel = pytest.mark.parametrize(
    "kernel", [each for each in KERNELS if "cuda" in each.back_ends], ids=lambda each: each.name
)


@each_kernel
@pytest.mark.parametrize(
    "capability", [80, *[pytest.param(each, marks=pytest.mark.slow) for each in (75, 90, 120)]]
)
def test_it_compiles_with_no_spills_and_no_atomics(build, tmp_path, kernel, capability):
    for options in USUAL.get(kernel.definition.__name__, [{}]):
        assert_sound(build(kernel, capability, options), tmp_path)
    if "backward" not in kernel.name:
        assert_sound(build(kernel, capability, {}, torch.uint8), tmp_path)


@each_kernel
@pytest.mark.slow
@pytest.mark.parametrize("capability", [75, 120])
def test_so_do_all_sample_types_and_the_largest_options(build, tmp_path, kernel, capability):
    for dtype in SAMPLE_TYPES[1:-1]:
        assert_sound(build(kernel, capability, {}, dtype), tmp_path)
    if not kernel.name.startswith("vif"):  # its windows are fixed
        assert_sound(build(kernel, capability, LARGEST), tmp_path)


def test_a_new_frame_size_builds_nothing(build):
    halve = next(each for each in KERNELS if each.name == "halve")
    first, *others = (
        build(halve, 80, {}, torch.uint8, shape) for shape in [(2, 45, 70), (1, 64, 32), (16, 17, 33)]
    )
    assert all(each.keys() == first.keys() for each in others)
