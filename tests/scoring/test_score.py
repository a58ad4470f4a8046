import pickle
import threading

import pytest

import torchvqa
from torchvqa.media.source import Source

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


def test_a_report_that_was_pickled_without_the_later_fields_opens(ladder):
    report = torchvqa.score(ladder / "crf32.mp4", ladder / "source.y4m", "psnr")
    score = report["psnr"].score
    for name in ("options", "_earlier_labels", "times", "frame_numbers"):
        del vars(report)[name]
    opened = pickle.loads(pickle.dumps(report))
    assert opened["psnr"].score == opened.to_dict()["metrics"]["psnr"]["score"] == score
