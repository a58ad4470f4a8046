"""Streams, damage, pixel formats, filters and pipes."""

import io
import random
import sys
from pathlib import Path

import av
import numpy as np
import pytest
import torch

import torchvqa
from tests.ffmpeg import ffmpeg_frames
from tests.footage import codes, footage, scaled
from tests.scoring.files import psnr, save, tagged
from torchvqa.media.file_source import FileSource
from torchvqa.media.raw import RawOptions
from torchvqa.ops.colour import MATRICES


def test_a_lost_frame_is_one_drop_and_all_the_damage_is_scored(data):
    files = [data / "clips" / name for name in ("BA_MW_D_P_LOST.264", "BA_MW_D.264")]
    damaged, whole = (
        [frame.to_ndarray()[: frame.height].astype(float) for frame in ffmpeg_frames(each)] for each in files
    )
    del whole[1]  # the gap in frame_num
    errors = np.mean((np.array(damaged) - whole) ** 2, (1, 2)).clip(255**2 * 1e-10)
    report = torchvqa.score(*files, "psnr", align="auto")
    assert report["psnr"].per_frame == pytest.approx(10 * np.log10(255**2 / errors), abs=0.01)
    assert "drops 1 frame(s), at its frame 1;" in psnr(*files)[1]


def test_a_sample_is_found_anywhere_and_a_stranger_nowhere():
    video = scaled(footage("bikes", 250), 160, 68)
    long = video.map(lambda plane: torch.cat([plane.flip(2), plane.flip(3), plane.flip(2, 3), plane], 1))
    sample, whole = save("x.mp4", long.trim(930, 960), qp="0"), save("r.y4m", long)
    assert psnr(sample, whole, align="auto")[0] == psnr(whole, sample, align="auto")[0] == 100
    assert "--align auto" in psnr(sample, whole)[1]
    with pytest.raises(torchvqa.MediaError, match="no convincing match"):
        psnr(sample, save("r.y4m", long.trim(0, 900)), align="auto")


def test_advice_names_only_what_can_help(monkeypatch):
    video = footage("bikes", 30)
    reference = save("r.y4m", video)
    assert "--align" not in psnr(save("short.y4m", video.trim(0, 20)), reference)[1]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(save("x.y4m", video.trim(3)).read_bytes())))
    notes = psnr("-", reference)[1]
    assert ("use --offset -3" in notes, "--align" in notes) == (True, False)


def test_the_best_rendition_of_a_playlist_is_read_unless_another_is_chosen():
    lines = ["#EXTM3U"]
    for name, video in (("low", scaled(footage(), 88, 72)), ("high", footage())):
        save(f"{name}.ts", video, qp="0")
        Path(f"{name}.m3u8").write_text(
            f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{name}.ts\n#EXT-X-ENDLIST\n"
        )
        lines += [f"#EXT-X-STREAM-INF:BANDWIDTH={video.width}000", f"{name}.m3u8"]
    Path("master.m3u8").write_text("\n".join(lines) + "\n")
    assert psnr("master.m3u8")[0] == psnr("low.ts", "master.m3u8", reference_stream=0)[0] == 100
    assert psnr("master.m3u8", stream=0)[0] == psnr("low.ts")[0] < 40
    with pytest.raises(torchvqa.MediaError, match=r"master\.m3u8: has 2 video stream"):
        psnr("master.m3u8", stream=2)


def test_a_thumbnail_track_loses_even_if_it_is_larger():
    with av.open("x.mkv", "w") as container:
        cover = container.add_stream("ffv1", 25, width=352, height=288)
        stream = container.add_stream("ffv1", 25, width=176, height=144)
        frames = [*ffmpeg_frames(save("r.y4m"))]
        container.mux([*cover.encode(frames[0]), *cover.encode()])
        for frame in [*frames, None]:
            container.mux(stream.encode(frame))
    assert psnr("x.mkv")[0] == 100


@pytest.mark.parametrize("place", [3, 20, 26, 28, 29])
@pytest.mark.parametrize(
    ("name", "codec"),
    [("x.mp4", "libx264"), ("x.mkv", "libx265"), ("x.mkv", "libvpx-vp9"), ("x.avi", "mpeg4")],
)
def test_a_damaged_file_gives_the_same_frames_on_any_number_of_cores(name, codec, place):
    path = save(
        name,
        scaled(footage(frames=30), 96, 80),
        codec,
        **{"x265-params": "log-level=none"} if "265" in codec else {},
    )
    with av.open(name) as container:
        packet = bytes([packet for packet in container.demux(video=0) if packet.size][place])
    data = bytearray(path.read_bytes())
    at = data.index(packet)
    data[at : at + len(packet)] = random.Random(place).randbytes(len(packet))
    path.write_bytes(data)

    def read(threads):
        source = FileSource(name, RawOptions(), threads)
        return [each.frame.to_ndarray().tobytes() for each in source.pictures], source.notes

    expected = read(1)
    assert read(2) == read(16) == expected


def test_frames_stored_bottom_up_are_read_upright():
    video = torchvqa.Video(*footage().planes, full_range=True)
    with av.open("x.avi", "w") as container:
        stream = container.add_stream("amv", 25, width=176, height=144, pix_fmt="yuvj420p", bit_rate=10**7)
        for frame in [*ffmpeg_frames(save("r.y4m", video)), None]:
            container.mux(stream.encode(frame))
    assert psnr("x.avi", "r.y4m")[0] > 30
    assert psnr(save("x.y4m", footage().map(lambda plane: plane.flip(2))), filter="vflip")[0] == 100


@pytest.mark.parametrize(
    ("tag", "red", "blue"), [(4, 0.30, 0.11), (7, 0.212, 0.087)], ids=["FCC", "SMPTE 240M"]
)
def test_old_matrices_are_converted(monkeypatch, tag, red, blue):
    monkeypatch.setitem(MATRICES, "made", (red, blue))
    rgb = footage().to_rgb()
    files = [
        tagged(
            f"{each}.mkv",
            codes(torchvqa.Video.from_rgb(rgb, subsampling="420", full_range=False, matrix=matrix)),
            frame_tags={"colorspace": each},
            colorspace=each,
        )
        for matrix, each in (("made", tag), ("bt2020", 9))
    ]
    score, notes = psnr(*files)
    assert (score > 50, "to bt2020" in notes) == (True, True)


@pytest.mark.parametrize(("matrix", "name"), [("YCgCo", "YCgCo"), ("ICtCp", "ICtCp")])
def test_other_kinds_of_planes_are_named(matrix, name):
    own, usual = (save(f"{each}.mp4", **{"x264-params": f"colormatrix={each}"}) for each in (matrix, "bt709"))
    assert f"warning: its planes are {name}" in psnr(own, own)[1]
    with pytest.raises(torchvqa.MediaError, match=f"is {name} and the reference bt709.mp4 is bt709"):
        psnr(own, usual)


def test_hdr_against_sdr_is_named():
    own = save("x.mp4", **{"x264-params": "transfer=smpte2084"})
    assert "is PQ and the reference SDR" in psnr(own)[1]
    assert "SDR" not in psnr(own, own)[1]


@pytest.mark.parametrize(
    ("chain", "message"),
    [
        ("yadfi", "no filter 'yadfi'"),
        ("yadif=sideways", "does not take 'sideways'"),
        ("overlay", "one video to one video"),
        ("anull", "one video to one video"),
        ("testsrc", "one video to one video"),
        ("[in]yadif", "one chain"),
        ("yadif;yadif", "one chain"),
        ("yadif,", "no filter ''"),
    ],
)
def test_a_wrong_filter_is_a_usage_error(cli, chain, message):
    status, _, errors = cli("score", save("x.y4m"), "-r", "x.y4m", "--reference-filter", chain)
    assert (status, "--reference-filter" in errors, message in errors) == (2, True, True)


def test_filters_take_quotes_change_rates_and_fail_with_the_files_name():
    odd = save("odd.y4m", footage().map(lambda plane: plane[:, 1::2]))
    for chain in ("select='mod(n,2)'", r"select=mod(n\,2), null"):
        assert psnr(odd, reference_filter=chain)[0] == 100
    assert "a second" not in psnr(save("x.y4m"), filter="yadif=1", reference_filter="fps=60000/1001")[1]
    for chain in ("setpts=NAN", "setpts=0"):
        assert psnr("x.y4m", filter=chain, align="timestamps")[0] == 100
    with pytest.raises(torchvqa.MediaError, match=r"x\.y4m: the filters crop cannot take its frames"):
        psnr("x.y4m", filter="crop=999:999")
    with pytest.raises(torchvqa.MediaError, match="leave no frame"):
        psnr("x.y4m", filter="select=0")


def test_a_manifest_cannot_name_a_filter():
    Path("pairs.csv").write_text(
        f"distorted,reference,filter,reference_filter\n{save('x.y4m')},x.y4m,vflip,negate\n"
    )
    (line,) = torchvqa.batch("pairs.csv", "out.jsonl", "psnr").results()
    assert (line["metrics"]["psnr"]["score"], line["columns"]["filter"]) == (100, "vflip")
    with pytest.raises(torchvqa.OptionError, match="other metrics or settings"):
        torchvqa.batch("pairs.csv", "out.jsonl", "psnr", filter="vflip")


def test_a_pipe_takes_raw_yuv_and_transport_streams(monkeypatch):
    def piped(data, **settings):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        return psnr("-", **settings)[0]

    raw = save("x.yuv", codec="rawvideo").read_bytes()
    assert piped(save("x.ts", qp="0").read_bytes()) == piped(raw, size="176x144") == 100
    with pytest.raises(torchvqa.MediaError, match="middle of a frame"):
        piped(raw[:-50], size="176x144")
    with pytest.raises(torchvqa.MediaError, match="raw YUV, with --size"):
        piped(raw)
