"""Building, keeping and loading kernels, each time in a new process."""

import os
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from torchvqa.backends.cpu import cache as kernel_cache
from torchvqa.backends.cpu.versions import TESTED

BUILDING = "note: building kernels"
# Every sample is 51 codes apart, so the squared error is 0.2².
SCORE = """
import sys, torch, torchvqa
{before}
x = torch.zeros(1, 1, {side}, {side}, dtype=torch.{dtype})
score = torchvqa.PSNR()(x + (51 if x.dtype == torch.uint8 else 0.2), x)
print(score.item(), *{{"numba", "llvmlite"}} & set(sys.modules))
"""


def score(cache, side=600, dtype="uint8", before=""):
    """(the score's digits, the heavy packages that were imported, stderr), with no program on PATH."""
    command = [sys.executable, "-c", SCORE.format(side=side, dtype=dtype, before=before)]
    environment = os.environ | {"TORCHVQA_CACHE": str(cache), "PATH": ""}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    digits, *imported = done.stdout.split()
    assert float(digits) == pytest.approx(13.9794, abs=1e-4)
    return digits, set(imported), done.stderr


def test_kernels_are_built_once(tmp_path):
    with ThreadPoolExecutor() as pool:
        first, second = pool.map(score, [tmp_path] * 2)
    assert (first[2] + second[2]).startswith(BUILDING)
    assert first[2].count("\n") <= 1
    assert score(tmp_path) == (first[0], {"llvmlite"}, "") == (second[0], {"llvmlite"}, "")
    assert score(tmp_path, 777, "float32")[1:] == ({"llvmlite"}, "")


@pytest.mark.slow
def test_a_damaged_kernel_is_built_again(tmp_path):
    first = score(tmp_path)
    (file,) = (tmp_path / "kernels").iterdir()
    whole = file.read_bytes()
    file.write_bytes(whole[:500] + bytes(200) + whole[700:])
    digits, _, notes = score(tmp_path)
    assert (digits, notes.startswith(BUILDING)) == (first[0], True)
    assert not score(tmp_path)[2]


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "file").touch()
    assert "cannot keep kernels" in score(tmp_path / "file")[2]


@pytest.mark.parametrize(
    ("setting", "is_shared"),
    [
        ("OPT", False),
        ("LOOP_VECTORIZE", False),
        ("ENABLE_AVX", False),
        ("a file", False),
        ("NUM_THREADS", True),
    ],
)
def test_a_build_under_other_settings_of_numba_is_kept_apart(monkeypatch, tmp_path, setting, is_shared):
    monkeypatch.setattr(kernel_cache, "_surroundings", kernel_cache._surroundings.__wrapped__)
    monkeypatch.chdir(tmp_path)
    usual = kernel_cache._place(key := ("kernel", (), ()))
    if setting == "a file":
        Path(".numba_config.yaml").write_text("opt: 0")
    else:
        monkeypatch.setenv(f"NUMBA_{setting}", "0")
    assert (kernel_cache._place(key) == usual) == is_shared


def test_a_small_job_waits_for_nothing(tmp_path):
    assert score(tmp_path, 100)[1:] == (set(), "")


@pytest.mark.parametrize("package", TESTED)
def test_a_release_that_we_have_not_tested_builds_nothing(tmp_path, package):
    said = score(tmp_path, before=f"import {package}; {package}.__version__ = '0.99.0'")[2]
    assert f"{package} 0.99.0 has not been tested" in said
    assert "going on in torch" in said
    assert not list(tmp_path.iterdir())


def test_pip_installs_only_tested_releases():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    for package, (first, last) in TESTED.items():
        assert f"{package}>={first[0]}.{first[1]},<{last[0]}.{last[1] + 1}" in project["dependencies"]


@pytest.mark.slow
@pytest.mark.parametrize("package", ["numba", "llvmlite"])
def test_torch_takes_over_if_a_kernel_cannot_be_built(tmp_path, package):
    assert "going on in torch" in score(tmp_path, before=f"sys.modules[{package!r}] = None")[2]


SIDE_BY_SIDE = """
import sys, torchvqa
from tests.media.streams import encode
files = [encode(sys.argv[1])] * 2
print(torchvqa.score(*files, "psnr,ms-ssim:scales=2", compile="always", jobs=2)["psnr"].score)
print("numba" in sys.modules)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="builders are forked")
def test_a_jobs_kernels_are_all_built_by_other_processes(tmp_path):
    command = [sys.executable, "-c", SIDE_BY_SIDE, tmp_path / "x.mp4"]
    environment = os.environ | {"TORCHVQA_CACHE": str(tmp_path)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert (done.stdout.split(), done.stderr.count("\n")) == (["100.0", "False"], 1)
    assert len(list((tmp_path / "kernels").iterdir())) == 3
