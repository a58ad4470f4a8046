import http.server
import io
import shutil
import sys
import threading
from dataclasses import replace

import av
import numpy as np
import pytest
import torch
from PIL import Image

import torchvqa
from tests.ffmpeg import ffmpeg_frames
from tests.footage import codes, crop, footage, scaled, ten_bit
from tests.scoring.files import frames_of, psnr, save, still, tagged
from torchvqa import Video


def test_a_remux_with_a_rounded_time_base_is_identical():
    assert psnr(save("x.mkv")) == (100, "")


@pytest.mark.parametrize("crf", ["23", "40"])
@pytest.mark.parametrize(
    "clip", ["bikes", "carphone_pristine", pytest.param("bigbuckbunny", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("edit", ["none", "late", "early", "drop and repeat"])
def test_offsets_drops_and_repeats_are_found_exactly(clip, crf, edit, request):
    if (clip, crf, edit) == ("carphone_pristine", "40", "drop and repeat"):
        request.applymarker(pytest.mark.xfail(reason="compression outweighs a frame's motion", strict=True))
    video, whole = footage(clip, 118), range(118)
    part = range(round(2 * video.fps), 118)
    edited = [*range(44), *range(45, 80), *range(79, 118)]
    shown, source = {"none": (whole, whole), "late": (part, whole), "early": (whole, part)}.get(
        edit, (edited, whole)
    )
    files = (
        save("x.mp4", frames_of(video, shown), crf=crf, preset="veryfast"),
        save("r.y4m", frames_of(video, source)),
    )
    assert ("--align auto" in psnr(*files)[1]) == (edit != "none")
    common = sorted(set(shown) & set(source))
    decoded = frames_of(torchvqa.read_video(files[0]), map(list(shown).index, common))
    expected = (
        torchvqa.PSNR().analyze(decoded, frames_of(video, common), chunk_size=4, maps=False).per_frame[0]
    )
    assert torchvqa.score(*files, "psnr", align="auto")["psnr"].per_frame == pytest.approx(
        expected.tolist(), abs=1e-3
    )


def test_alignment_holds_over_many_windows():
    video = crop(footage("bikes", 250), 48, 64, 100, 300)
    long = [video, *[video.map(lambda plane, dims=dims: plane.flip(dims)) for dims in ([2], [3], [2, 3])]]
    long = video.with_planes(
        *[torch.cat(planes, 1) for planes in zip(*(each.planes for each in long), strict=True)]
    )
    kept = [number for number in range(7, 1000) if number % 150]
    report = torchvqa.score(save("x.y4m", frames_of(long, kept)), save("r.y4m", long), "psnr", align="auto")
    assert (report.frames, report["psnr"].score) == (len(kept), 100)


def test_a_still_scene_gives_no_alarm_and_other_content_does():
    scene = frames_of(footage(), [0] * 40).to_float()
    scene = codes(scene.map(lambda plane: plane + 0.01 * torch.randn_like(plane)))
    assert "warning" not in psnr(save("x.mp4", scene, crf="35"), save("r.y4m", scene))[1]
    assert "same content" in psnr(save("x.y4m", crop(footage("bikes"), 144, 176)))[1]


def test_manual_selection_and_time_stamps():
    late = save("late.y4m", footage().trim(3))
    assert "offset -3" in psnr(late)[1]
    assert psnr(late, offset=-3)[0] == 100
    window = torchvqa.score(save("x.mp4"), "reference.y4m", "psnr", start=2, frames=3)["psnr"].per_frame
    assert window == pytest.approx(torchvqa.score("x.mp4", "reference.y4m", "psnr")["psnr"].per_frame[2:5])
    half = save("half.mkv", replace(frames_of(footage(), range(0, 8, 2)), fps=footage().fps / 2))
    assert (
        psnr(half, save("held.y4m", frames_of(footage(), [0, 0, 2, 2, 4, 4, 6, 6])), align="timestamps")[0]
        == 100
    )
    with pytest.raises(torchvqa.MediaError, match="--start"):
        psnr(late, start=50)


def test_different_lengths_score_the_common_part():
    names = [save(f"{count}.mp4", footage(frames=count)) for count in (5, 8, 11)]
    for name, report in zip(
        names, torchvqa.score_many(names, save("r.y4m"), "tube-vqa", chunk_size=3), strict=True
    ):
        expected = torchvqa.TubeVQA()(torchvqa.read_video(name).trim(0, 8), footage().trim(0, report.frames))
        assert report["tube-vqa"].score == pytest.approx(expected.item(), rel=1e-4)
        assert any("lengths differ" in note for note in report.notes) == (name.stem != "8")


def test_sizes_are_scaled_also_in_mid_stream(tmp_path):
    small = scaled(footage(), 88, 72)
    score, notes = psnr(save("small.y4m", small))
    assert score == pytest.approx(torchvqa.PSNR()(scaled(small, 176, 144), footage()).item(), abs=0.3)
    assert "scaled 88x72 to 176x144 (bicubic)" in notes
    parts = save("a.264", footage().trim(0, 4), qp="0"), save("b.264", small.trim(4), qp="0")
    (tmp_path / "both.264").write_bytes(b"".join(part.read_bytes() for part in parts))
    mixed = torchvqa.score("both.264", "reference.y4m", "psnr")
    assert mixed["psnr"].per_frame == pytest.approx([100] * 4 + [score] * 4, abs=0.5)
    assert any("at frame 4" in note for note in mixed.notes)


def test_formats_are_reconciled_by_their_tags():
    assert psnr(save("x.mkv", ten_bit(footage()))) == (100, "promoted the reference from 8 to 10 bits")
    rgb, paths = footage().to_rgb(), {}
    for matrix, tag in {"bt601": 6, "bt709": 1, "bt2020": 9}.items():
        video = codes(Video.from_rgb(rgb, subsampling="420", full_range=False, matrix=matrix))
        paths[matrix] = tagged(f"{matrix}.mkv", video, frame_tags={"colorspace": tag}, colorspace=tag)
    for matrix in ("bt709", "bt2020"):
        score, notes = psnr(paths[matrix], paths["bt601"])
        assert score > 50
        assert f"from {matrix} to bt601" in notes
    score, notes = psnr(save("x.mkv", codes(Video.from_rgb(rgb, subsampling="444", full_range=True))))
    assert score > 50
    assert "from full to limited" in notes
    assert "from 444 to 420" in notes


def test_hdr_and_interlacing_are_warned_of(tmp_path):
    assert "HDR (PQ)" in psnr(save("x.mp4", **{"x264-params": "transfer=smpte2084"}))[1]
    assert "interlaced" in psnr(save("x.mp4", **{"x264-params": "tff=1"}))[1]


@pytest.mark.parametrize("pixel_format", ["nv12", "uyvy422", "yuv420p"])
def test_raw_layouts_come_from_the_name(tmp_path, pixel_format):
    width, height = (175, 143) if pixel_format == "yuv420p" else (176, 144)
    reference, name = (
        save("r.y4m", crop(footage(), height, width)),
        f"clip_{width}x{height}_30_{pixel_format}.YUV",
    )
    encoder = av.CodecContext.create("rawvideo", "w")
    encoder.width, encoder.height, encoder.pix_fmt = width, height, pixel_format
    packed = [
        bytes(encoder.encode(frame.reformat(format=pixel_format))[0]) for frame in ffmpeg_frames(reference)
    ]
    (tmp_path / name).write_bytes(b"".join(packed))
    assert (psnr(name, reference)[0], torchvqa.read_video(name).fps) == (100, 30)


def test_y4m_on_standard_input(monkeypatch):
    data = save("x.y4m").read_bytes()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert psnr("-")[0] == 100
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data[:-50])))
    with pytest.raises(torchvqa.MediaError, match="truncated"):
        psnr("-")


@pytest.mark.parametrize("name", ["frames", "frames/f%d.png", "frames/*.png"])
def test_stills_are_frames_in_natural_order(tmp_path, name):
    (tmp_path / "frames").mkdir()
    luma = footage(frames=12).y
    for number, frame in enumerate(luma[0].numpy()):
        Image.fromarray(frame).save(f"frames/f{number}.png")
    assert torch.equal(torchvqa.read_video(name).y, luma)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation_is_applied(orientation):
    from PIL import ImageOps

    tags = Image.Exif()
    tags[0x0112] = orientation
    still().convert("L").save("x.jpg", exif=tags)
    with Image.open("x.jpg") as image:
        ImageOps.exif_transpose(image).save("upright.png")
    assert psnr("x.jpg", "upright.png")[0] > 55


def test_palette_alpha_and_16_bit_stills():
    still().quantize().save("palette.png")
    still().quantize().convert("RGB").save("plain.png")
    still().quantize().convert("RGBA").save("alpha.png")
    assert psnr("palette.png", "plain.png")[0] == psnr("alpha.png", "plain.png")[0] == 100
    still().convert("L").save("8.png")
    Image.fromarray(np.asarray(still().convert("L"), np.uint16) * 257).save("16.png")
    assert psnr("16.png", "8.png")[0] == 100


def test_cover_art_is_passed_over():
    with av.open("x.mp4", "w") as container:
        cover = container.add_stream("png", width=176, height=144, pix_fmt="rgb24")
        cover.disposition = av.stream.Disposition.attached_pic.value
        stream = container.add_stream("libx264", 25, {"qp": "0"}, width=176, height=144)
        container.mux([*cover.encode(av.VideoFrame.from_image(still())), *cover.encode(None)])
        for frame in [*ffmpeg_frames(save("r.y4m", replace(footage(), fps=25))), None]:
            container.mux(stream.encode(frame))
    assert psnr("x.mp4", "r.y4m") == (
        100,
        "the distorted video has no range tag; assumed limited range",
    )


@pytest.mark.parametrize("name", ["a b é.Y4M", "concat:a|b.y4m", "100%d.y4m", "pipe:0", "x[1]*.y4m"])
def test_a_name_is_only_a_name(name):
    shutil.copy(save("x.y4m"), name)
    assert psnr(name)[0] == 100


def test_a_playlist_cannot_open_the_network(tmp_path):
    class Handler(http.server.BaseHTTPRequestHandler):
        def handle(self):
            connections.append(self.client_address)

    connections = []
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/x.ts"
        (tmp_path / "x.m3u8").write_text(
            f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{url}\n#EXT-X-ENDLIST\n"
        )
        (tmp_path / "x.mp4").write_text(f"ffconcat version 1.0\nfile {url}\n")
        outcomes = torchvqa.score_many(["x.m3u8", "x.mp4", url], save("r.y4m"))
        server.shutdown()
    assert all(isinstance(outcome, torchvqa.Failure) for outcome in outcomes)
    assert not connections


def test_a_huge_frame_is_refused_from_its_header(tmp_path):
    (tmp_path / "x.y4m").write_text("YUV4MPEG2 W90000 H90000 F25:1 C420\nFRAME\n")
    with pytest.raises(torchvqa.MediaError, match="the limit is 16384"):
        psnr("x.y4m")
