"""Files on a GPU: uploads, and decoding there. Host frames stand in for NVDEC's surfaces."""

from contextlib import contextmanager
from types import SimpleNamespace

import av
import numpy as np
import pytest
import torch

import torchvqa
from tests.footage import crop, footage, scaled, ten_bit
from tests.scoring.files import save
from torchvqa.alignment import thumbnails
from torchvqa.media import surfaces
from torchvqa.media.file_source import FileSource
from torchvqa.media.source import Picture
from torchvqa.scoring.uploads import Uploads

METRICS = "psnr,ssim:channels=ycbcr"


def as_surface(frame):
    """NV12 or P010, laid out by hand, with rubbish in the pitch."""
    is_deep = frame.format.name == "yuv420p10le"
    kind, surface = (
        "<u2" if is_deep else "u1",
        av.VideoFrame(frame.width, frame.height, "p010le" if is_deep else "nv12"),
    )
    y, cb, cr = (np.frombuffer(each, kind).reshape(each.height, -1)[:, : each.width] for each in frame.planes)
    for plane, samples in zip(surface.planes, (y, np.stack([cb, cr], -1).reshape(len(cb), -1)), strict=True):
        rows = np.frombuffer(plane, kind).reshape(plane.height, -1)
        assert rows.shape[1] > frame.width
        rows[:] = 255
        rows[:, : frame.width] = samples << 6 if is_deep else samples
    return surface


@pytest.fixture
def nvdec(monkeypatch):
    """A source's second decoder gives `nvdec.make` of each frame."""
    decode, state = FileSource._decode, SimpleNamespace(make=as_surface, stacked=0)

    def pictures(self, *arguments):
        found = decode(self, *arguments)
        return (
            (Picture(state.make(each.frame), each.time) for each in found)
            if len(self._containers) > 1
            else found
        )

    def counting(frames, stack=surfaces.stack):
        state.stacked += len(frames)
        return stack(frames)

    monkeypatch.setattr(surfaces, "accelerator", lambda _: None)
    monkeypatch.setattr(surfaces, "stack", counting)
    monkeypatch.setattr(FileSource, "_decode", pictures)
    return state


def both_ways(*files, device="cpu", **settings):
    """The notes of decoder='cuda', once its scores are found to be the CPU decoder's."""
    found, expected = (
        torchvqa.score(*files, METRICS, decoder=each, device=device, **settings) for each in ("cuda", "cpu")
    )
    assert found.metrics == expected.metrics
    return [note for note in found.notes if note not in expected.notes]


@pytest.mark.parametrize("settings", [{}, {"crop": "64x48+10+6", "start": 2, "chunk_size": 3}])
@pytest.mark.parametrize("depth", [lambda video: video, ten_bit], ids=["NV12", "P010"])
def test_surfaces_give_the_scores_of_planes(nvdec, depth, settings):
    video = depth(crop(footage(), 90, 130))
    notes = both_ways(save("x.mp4", video), save("r.mp4", video, crf="10"), **settings)
    assert notes == ["distorted: decoded on the GPU", "reference: decoded on the GPU"]
    assert nvdec.stacked == 2 * (1 + video.frames - settings.get("start", 0))


def test_what_nvdec_cannot_take_stays_on_the_cpu_with_a_note(nvdec):
    video = crop(footage(), 90, 130)
    notes = both_ways(save("x.mp4", scaled(video, 78, 54)), save("r.y4m", video))
    assert notes == [
        "distorted: decoded on the CPU, since it is scaled there",
        "reference: decoded on the CPU, since it is not compressed",
    ]
    grey = save("grey.mkv", video.with_planes(video.y))
    odd = save("odd.webm", crop(video, 45, 63), "libvpx-vp9")
    assert "it is gray, not 4:2:0" in both_ways(grey, grey)[0]
    assert "a side is odd" in both_ways(odd, odd)[0]


@pytest.mark.parametrize("codec", ["mpeg2video", "mpeg4"])
def test_so_does_a_codec_that_decoders_round_apart_though_its_first_frame_is_equal(nvdec, codec):
    video = crop(footage(), 90, 130)
    notes = both_ways(save("x.mkv", video, codec), save("r.y4m", video))
    assert notes[0].endswith(f"since the GPU's decoding of {codec} may differ from the CPU's")


@pytest.mark.parametrize(("name", "start"), [("x.mp4", 0), ("x.mkv", 20)])
def test_av1_goes_to_the_decoder_that_has_hardware(monkeypatch, nvdec, name, start):
    device, asked = object(), []

    def create(codec, mode, hwaccel):
        asked.append(
            ([config.device_type.name for config in av.Codec(codec, mode).hardware_configs], hwaccel)
        )
        return av.CodecContext.create("libdav1d", mode)

    monkeypatch.setattr(surfaces, "av", SimpleNamespace(CodecContext=SimpleNamespace(create=create)))
    monkeypatch.setattr(surfaces, "accelerator", lambda _: device)
    video = crop(footage(frames=30), 96, 130)
    encode = save(name, video, "libsvtav1", preset="12", g="8")
    assert both_ways(encode, save("r.y4m", video), start=start)[0] == "distorted: decoded on the GPU"
    assert asked
    assert all("cuda" in kinds and given is device for kinds, given in asked)


def refusing(_):
    raise torchvqa.MediaError("no decoder")


def brighter(frame):
    surface = as_surface(frame)
    np.frombuffer(surface.planes[0], "u1")[0] += 1
    return surface


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (refusing, "NVDEC is not available for this h264"),
        (brighter, "differs"),
        (lambda frame: frame, "another format"),
    ],
)
def test_so_does_a_stream_that_it_refuses_or_gets_wrong(nvdec, make, reason):
    nvdec.make, video = make, crop(footage(), 90, 130)
    assert reason in both_ways(save("x.mp4", video), save("r.y4m", video))[0]


def test_without_a_gpu_the_flag_falls_back(cli):
    status, _, errors = cli(
        "score", save("x.mp4"), "-r", save("r.y4m"), "--decoder", "cuda", "--device", "cpu"
    )
    assert (status, "decoded on the CPU, since the device is cpu" in errors) == (0, True)
    assert cli("score", "x.mp4", "-r", "r.y4m", "--decoder", "nvdec")[0] == 2


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine with no driver")
@pytest.mark.parametrize("codec", ["libx264", "libsvtav1"])
def test_so_it_does_without_a_driver(monkeypatch, codec):
    real = surfaces.accelerator
    monkeypatch.setattr(torch.cuda, "synchronize", lambda _: None)
    monkeypatch.setattr(surfaces, "accelerator", lambda _: real(torch.device("cuda", 0)))
    assert "NVDEC is not available" in both_ways(save("x.mp4", codec=codec), save("r.y4m"))[0]


def test_thumbnails_of_tensors_are_those_of_arrays():
    lines = torch.randint(1024, (2, 5, 3, 28), dtype=torch.int16)
    np.testing.assert_array_equal(
        thumbnails._cell_sums(lines, 7, 10), thumbnails._cell_sums(lines.numpy(), 7, 10)
    )


def test_an_upload_has_its_own_stream_and_is_waited_for(monkeypatch):
    events = []

    def logged(name, result=None):
        return lambda *arguments, **settings: events.append((name, *arguments, *settings.items())) or result

    @contextmanager
    def on(stream):
        events.append(("on", stream))
        yield
        events.append(("off", stream))

    def record_event():
        return SimpleNamespace(synchronize=logged(f"await the chunk that ended at {len(events)}"))

    measuring = SimpleNamespace(wait_stream=logged("wait for"), record_event=record_event)
    monkeypatch.setattr(torch.cuda, "Stream", lambda _: "own")
    monkeypatch.setattr(torch.cuda, "stream", on)
    monkeypatch.setattr(torch.cuda, "current_stream", lambda _: measuring)
    device, uploaded = torch.device("cuda", 0), SimpleNamespace(record_stream=logged("keep for"))
    uploads = Uploads(device)
    for _ in range(2):
        assert uploads(SimpleNamespace(is_cuda=False, to=logged("copy", uploaded))) is uploaded
        uploads.end_chunk()
    chunk = [
        ("on", "own"),
        ("copy", device, ("non_blocking", True)),
        ("off", "own"),
        ("wait for", "own"),
        ("keep for", measuring),
    ]
    assert events == [*chunk, *chunk, ("await the chunk that ended at 5",)]


def test_an_upload_to_apples_gpu_waits_for_its_source(like_mps):
    with like_mps:
        assert Uploads(torch.device("meta"))(torch.zeros(4, dtype=torch.uint8)).is_meta


@pytest.mark.cuda
@pytest.mark.parametrize("compile_mode", ["always", "never"])
def test_a_gpu_gives_the_cpus_scores_of_files(ladder, compile_mode):
    encodes = [ladder / "crf20.mp4", save("deep.mp4", ten_bit(footage("bikes", 12)))]
    settings = {"metrics": "psnr,ssim,ms-ssim,mc-ssim,tube-vqa", "compile": compile_mode, "chunk_size": 5}
    found, expected = (
        torchvqa.score_many(encodes, ladder / "source.y4m", device=each, **settings)
        for each in ("cuda", "cpu")
    )
    for own, other in zip(found, expected, strict=True):
        for label in other.metrics:
            assert own[label].per_frame == pytest.approx(other[label].per_frame, rel=1e-4, abs=1e-5)


@pytest.mark.cuda
@pytest.mark.parametrize("depth", [lambda video: video, ten_bit], ids=["NV12", "P010"])
def test_nvdec_gives_the_cpu_decoders_scores(depth):
    video = depth(footage("bikes", 12))
    notes = both_ways(save("x.mp4", video, "libx265"), save("r.y4m", video), device="cuda", chunk_size=5)
    assert notes[0] == "distorted: decoded on the GPU"


@pytest.mark.cuda
def test_nvdec_takes_av1():
    if torch.cuda.get_device_capability() in [(7, 5), (8, 0), (9, 0)]:
        pytest.skip("this GPU may have no decoder of AV1")
    video = footage("bikes", 12)
    notes = both_ways(save("x.mp4", video, "libsvtav1"), save("r.y4m", video), device="cuda")
    assert notes[0] == "distorted: decoded on the GPU"
