"""Running out of memory."""

import pytest
import torch

import torchvqa
from tests.footage import footage, scaled, ten_bit
from tests.scoring.files import save
from torchvqa.scoring import file_frames
from torchvqa.scoring.devices import _gpu_budget, chunk_length, gpu_bytes_a_pixel
from torchvqa.scoring.uploads import Uploads

WORDINGS = [
    torch.OutOfMemoryError(),
    MemoryError(),
    RuntimeError("CUDA error: out of memory\nCUDA kernel errors might be asynchronously reported"),
    RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`"),
    RuntimeError("DefaultCPUAllocator: can't allocate memory: you tried to allocate 8 bytes."),
    RuntimeError("DefaultCPUAllocator: not enough memory: you tried to allocate 8 bytes."),
    RuntimeError("bad allocation"),
    RuntimeError("MPS backend out of memory (MPS allocated: 8.00 GB, max allowed: 9.07 GB)."),
    RuntimeError("Invalid buffer size: 14.83 GB"),
]


def hungry(error, most_frames=2):
    class Hungry(torchvqa.SSIM):
        def measure(self, distorted, reference, state):
            if distorted.frames > most_frames:
                raise error
            return super().measure(distorted, reference, state)

    return Hungry()


@pytest.mark.parametrize("error", WORDINGS, ids=range(len(WORDINGS)))
def test_the_chunk_is_halved(error):
    files = save("x.mp4"), save("r.y4m")
    report = torchvqa.score(*files, ["tube-vqa", hungry(error)])
    assert "ran out of memory" in report.notes[-1]
    assert report["tube-vqa"].per_frame == pytest.approx(
        torchvqa.score(*files, "tube-vqa")["tube-vqa"].per_frame, 1e-4
    )


def test_a_single_frame_that_does_not_fit_is_the_files_error_and_others_are_not_taken_for_it():
    files = save("x.mp4"), save("r.y4m")
    with pytest.raises(torchvqa.InputError, match=r"x\.mp4: out of memory on a single frame"):
        torchvqa.score(*files, hungry(WORDINGS[2], 0))
    with pytest.raises(RuntimeError, match="illegal"):
        torchvqa.score(*files, hungry(RuntimeError("CUDA error: an illegal memory access was encountered")))


@pytest.mark.parametrize("encodes", [1, 2], ids=["alone", "in a batch of short clips"])
@pytest.mark.parametrize("step", ["upload", "conversion"])
def test_uploads_and_conversions_are_retried_too(monkeypatch, step, encodes):
    files = [save("x.mp4")] * encodes, save("r.mkv", ten_bit(footage()))
    expected, convert = torchvqa.score_many(*files)[0]["ssim"].per_frame, file_frames.convert

    def within_limit(plane):
        if plane.shape[1] > 2:
            raise WORDINGS[2]
        return plane

    if step == "upload":
        monkeypatch.setattr(Uploads, "__call__", lambda _, plane: within_limit(plane))
    else:
        monkeypatch.setattr(
            file_frames, "convert", lambda video, target: convert(video.map(within_limit), target)
        )
    for report in torchvqa.score_many(*files):
        assert report.notes[-1] == "ran out of memory, and went on with 2 frame(s) at a time"
        assert report["ssim"].per_frame == pytest.approx(expected, abs=1e-6)


def test_a_pass_of_many_encodes_takes_shorter_chunks():
    assert [chunk_length(1920 * 1080, torch.device("meta"), count) for count in (1, 5, 8, 16)] == [
        8,
        8,
        5,
        2,
    ]


@pytest.mark.parametrize(
    ("name", "on_kernels", "gigabytes", "frames"),
    [("vmaf", True, 23, 24), ("vmaf", True, 11, 16), ("vmaf", False, 23, 8), ("lpips", True, 11, 4)],
)
def test_a_gpus_chunk_follows_its_memory_and_the_metrics(monkeypatch, name, on_kernels, gigabytes, frames):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (gigabytes * 10**9, None))
    monkeypatch.setattr("torchvqa.scoring.devices._gpu_budget", _gpu_budget.__wrapped__)
    held = gpu_bytes_a_pixel([torchvqa.create(name)], on_kernels)
    assert chunk_length(1920 * 1080, torch.device("cuda"), bytes_a_pixel=held) == frames


def test_a_metric_gets_the_longer_chunk_that_it_wants_unless_frames_are_large():
    sizes, cpu = (1920 * 1080, 3840 * 2160), torch.device("cpu")
    assert [chunk_length(pixels, cpu, wanted=6) for pixels in sizes] == [6, 1]


def test_a_metric_that_fills_memory_gets_large_frames_one_at_a_time():
    video, metric = scaled(footage(frames=3), 1280, 720), hungry(AssertionError(), 1)
    metric.fills_memory = torchvqa.DISTS.fills_memory
    path = save("r.y4m", video)
    assert torchvqa.score(path, path, [metric], compile="never").frames == 3
