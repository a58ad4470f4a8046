import pytest
import torch

from torchvqa.backends import back_ends, diagnosis
from torchvqa.ops.discovery import every_kernel


@pytest.fixture(autouse=True)
def _small(monkeypatch):
    monkeypatch.setitem(diagnosis.TIMED_SHAPES, "cpu", (1, 64, 64))


def rows(output):
    return {line.split()[0]: line.split()[1:] for line in output.splitlines() if line.strip()}


def test_it_checks_and_times_every_kernel(cli):
    status, output, _ = cli("doctor", "--device", "cpu")
    assert status == 0
    assert f"torch {torch.__version__.partition('+')[0]}" in output
    assert "Numba on cpu" in output
    for kernel in [each for each in every_kernel() if "cpu" in each.back_ends]:
        verdict, error, own, plain, _ = rows(output)[kernel.name]
        assert (verdict, float(error) < 1e-5, float(own) > 0, float(plain) > 0) == ("ok", True, True, True)


def test_it_names_a_wrong_kernel_and_goes_on(cli, monkeypatch):
    find = back_ends._function

    def with_a_fault(back_end, name):
        return (lambda *each: find(back_end, name)(*each) + 0.01) if name == "halve" else find(back_end, name)

    monkeypatch.setattr(back_ends, "_function", with_a_fault)
    status, output, _ = cli("doctor", "--device", "cpu")
    assert (status, rows(output)["halve"], rows(output)["low_pass"][0]) == (1, ["FAILED"], "ok")
    assert "the kernel halve disagrees with torch" in output


@pytest.mark.cuda
def test_every_kernel_is_sound_on_this_gpu(cli):
    status, output, _ = cli("doctor")
    assert (status, "Triton on cuda" in output) == (0, True), output
