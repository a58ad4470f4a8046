import numpy as np
import pytest
import torch

import torchvqa
from tests.footage import crop, footage
from tests.metrics import FULL_REFERENCE, needs_weights
from torchvqa.io.writer import write_video
from torchvqa.ops.maths import log2
from torchvqa.scoring import compiler, kernel_cache
from torchvqa.scoring.kernel_cache import tensors_in


@pytest.fixture(autouse=True)
def _empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TORCHVQA_CACHE", str(tmp_path / "cache"))


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Seven frames with motion, at a size that no block divides."""
    folder, source = tmp_path_factory.mktemp("pair"), crop(footage("bikes", 7, 80), 202, 246)
    return write_video(folder / "encode.mp4", source, crf="35"), write_video(
        folder / "a.y4m", source, "rawvideo"
    )


def as_packaged(kernel, *args):
    """Runs eagerly the form that is given to Inductor."""
    with pytest.MonkeyPatch.context() as patch:
        for question in ("is_compiling", "is_exporting"):
            patch.setattr(torch.compiler, question, lambda: True)
        return kernel(*args)


@pytest.fixture
def packages(monkeypatch):
    """Stands in for Inductor, which takes minutes. Gives a list that gets the name of each kernel run."""
    built, runs = {}, []

    def build(kernel, args, path):
        built[path.name] = kernel, [tensor.shape for tensor in tensors_in(args)]
        path.touch()

    def load(path, device):
        def call(*args):
            kernel, shapes = built[path.name]
            assert [tensor.shape for tensor in tensors_in(args)] == shapes
            runs.append(kernel.__name__)
            return as_packaged(kernel, *args)

        return call

    monkeypatch.setattr(kernel_cache, "build", build)
    monkeypatch.setattr(kernel_cache, "load", load)
    return runs


def assert_eager_scores(report, pair, name):
    eager = torchvqa.score(*pair, name, compile="never")
    assert report.notes == eager.notes
    tolerance = 5e-4 if name == "tube-vqa" else 5e-5  # rounding tips a tube's step over its threshold
    assert report[name].per_frame == pytest.approx(eager[name].per_frame, rel=tolerance)


@pytest.mark.parametrize("name", FULL_REFERENCE)
def test_packaged_forms_give_the_eager_score_and_serve_the_last_chunk(pair, packages, name):
    needs_weights(name)
    assert_eager_scores(torchvqa.score(*pair, name, compile="always", chunk_size=3), pair, name)

    def kernels_run(frames):
        packages.clear()
        torchvqa.score(*pair, name, chunk_size=3, frames=frames)
        return len(packages)

    assert kernels_run(4) == 2 * kernels_run(3)


@pytest.mark.slow
@pytest.mark.parametrize("name", FULL_REFERENCE)
def test_every_metric_builds_and_gives_the_eager_score(pair, name):
    needs_weights(name)
    assert_eager_scores(torchvqa.score(*pair, name, compile="always", chunk_size=3), pair, name)


def test_the_packaged_logarithm_is_within_its_bound():
    values = torch.logspace(-12, 12, 100_001)
    exact = np.log2(values.double().numpy())
    assert as_packaged(log2, values).numpy() == pytest.approx(exact, rel=1.2e-7, abs=2e-7)


@pytest.mark.parametrize("good_calls", [0, 2])
def test_a_wrong_kernel_changes_no_score_and_is_not_kept(pair, packages, monkeypatch, tmp_path, good_calls):
    load = kernel_cache.load

    def wrong(*source):
        kernel = load(*source)
        return lambda *args: kernel(*args) + (len(packages) > good_calls)

    monkeypatch.setattr(kernel_cache, "load", wrong)
    report = torchvqa.score(*pair, "psnr", compile="always", chunk_size=1)
    assert any("disagrees with its eager form" in note for note in report.notes)
    assert report["psnr"].per_frame == pytest.approx(torchvqa.score(*pair, "psnr")["psnr"].per_frame)
    assert not list(tmp_path.rglob("*.pt2"))


def test_compiled_kernels_give_the_eager_score_and_are_reused(ladder, monkeypatch):
    job = ladder / "crf32.mp4", ladder / "source.y4m", "ssim"
    eager, built = (torchvqa.score(*job, compile=mode) for mode in ("never", "always"))
    assert built.notes == eager.notes
    assert built["ssim"].per_frame == pytest.approx(eager["ssim"].per_frame, abs=1e-6)

    loaded, load = [], kernel_cache.load
    monkeypatch.setattr(kernel_cache, "build", None)
    monkeypatch.setattr(kernel_cache, "load", lambda *args: loaded.append(args) or load(*args))
    assert torchvqa.score(*job).notes == eager.notes
    assert loaded


def test_a_failing_compiler_costs_one_note(ladder, monkeypatch):
    def no_compiler(*_):
        raise RuntimeError("no working C++ compiler")

    monkeypatch.setattr(kernel_cache, "build", no_compiler)
    job = ladder / "crf32.mp4", ladder / "source.y4m", "psnr,ssim"
    report = torchvqa.score(*job, compile="always")
    assert sum("no working C++ compiler" in note for note in report.notes) == 1
    assert report.metrics == torchvqa.score(*job).metrics


def test_files_of_many_sizes_do_not_each_wait_for_a_compiler(tmp_path, monkeypatch):
    monkeypatch.setattr(compiler, "REPAYING_PIXELS", 3 * 176 * 144)
    monkeypatch.setattr(kernel_cache, "build", None)
    files = [
        write_video(tmp_path / f"{side}.y4m", crop(footage(frames=1), 144, side), "rawvideo")
        for side in (170, 172, 174, 176)
    ]
    (tmp_path / "pairs.csv").write_text(
        "\n".join(["distorted,reference", *[f"{file},{file}" for file in files]])
    )
    summary = torchvqa.batch(tmp_path / "pairs.csv", tmp_path / "out.jsonl", chunk_size=1)
    assert [line["notes"] for line in summary.results()] == [[]] * 4
