import threading

import pytest

import torchvqa
from tests.footage import crop, footage
from torchvqa.io.source import Source
from torchvqa.io.writer import write_video
from torchvqa.scoring import compiler, kernel_cache

METRICS = ["psnr", "ssim", "ms-ssim", "mc-ssim"]


@pytest.mark.parametrize("chunk_size", [None, 1, 5])
def test_streaming_equals_the_metric_on_the_whole_clip(ladder, chunk_size):
    files = ladder / "crf32.mp4", ladder / "source.y4m"
    report = torchvqa.score(*files, METRICS, chunk_size=chunk_size)
    assert report.frames == 12
    for name in METRICS:
        expected = torchvqa.create(name).analyze(*map(torchvqa.read_video, files))
        assert report[name].score == pytest.approx(expected.score.item(), rel=1e-5)
        assert report[name].per_frame == pytest.approx(expected.per_frame[0].tolist(), rel=1e-5)


def test_a_ladder_opens_its_reference_once_and_survives_a_bad_file(ladder, monkeypatch):
    opened, original = [], Source.__init__
    monkeypatch.setattr(
        Source, "__init__", lambda self, path, *rest: original(self, opened.append(path) or path)
    )
    names = [ladder / name for name in ("crf20.mp4", "gone.mp4", "crf44.mp4")]
    good, failure, poor = torchvqa.score_many(names, ladder / "source.y4m", "mc-ssim")
    assert opened.count(str(ladder / "source.y4m")) == 1
    assert isinstance(failure.error, torchvqa.MediaError)
    assert poor.metrics == torchvqa.score(names[2], ladder / "source.y4m", "mc-ssim").metrics
    assert good["mc-ssim"].score > poor["mc-ssim"].score
    assert not [thread for thread in threading.enumerate() if thread.name == "torchvqa-decode"]


def test_compiled_kernels_give_the_eager_score_and_are_reused(ladder, tmp_path, monkeypatch):
    monkeypatch.setenv("TORCHVQA_CACHE", str(tmp_path))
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
