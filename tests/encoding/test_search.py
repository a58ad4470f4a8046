import json
import math
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import av
import numpy as np
import pytest
import torch
from hypothesis import given, strategies as st
from PIL import Image

import torchvqa
from tests.ffmpeg import ffmpeg_encode, ffmpeg_filter, libvmaf
from tests.footage import crop, footage, ten_bit
from tests.metrics import needs_weights
from tests.selection import slow
from torchvqa.encoding.encoders import Library
from torchvqa.encoding.grid import Grid, cheapest, next_place
from torchvqa.media.writer import write_video

# An encoder of another maker: it rounds the luma to steps of CRF + 1, and logs its calls.
ROUNDER = """
import sys, time
source, target, crf, log = sys.argv[1:5]
open(log, "a").write(crf + "\\n")
time.sleep(60 * ("slowly" in sys.argv))
header, *frames = open(source, "rb").read().split(b"FRAME\\n")
step = int(crf) + 1
table = bytes(min(code // step * step + step // 2, 255) for code in range(256))
kept = frames[: -1 if "short" in sys.argv else None]
open(target, "wb").write(b"FRAME\\n".join([header, *[frame.translate(table) for frame in kept]]))
"""
TEMPLATE = f"{shlex.quote(sys.executable)} -S rounder.py {{input}} {{output}}.y4m {{crf}} calls.log"


@pytest.fixture(autouse=True)
def _source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    write_video(Path("source.y4m"), crop(footage(frames=12), 96, 128, 20, 20), "rawvideo")
    Path("rounder.py").write_text(ROUNDER)
    yield
    assert not list((tmp_path / "temporary").iterdir())


@pytest.fixture
def found(cli):
    def run(*arguments, source="source.y4m", status=0):
        ended, out, err = cli("search", source, *arguments, "--format", "json")
        assert ended == status, err
        return json.loads(out)

    return run


def psnr_of_frames(encode, source="source.y4m"):
    return [float(frame["lavfi.psnr.psnr.y"]) for frame in ffmpeg_filter("psnr", None, encode, source)]


@pytest.mark.parametrize("encoder", ["libx264", "libsvtav1", slow("libx265"), slow("libvpx-vp9")])
def test_the_whole_encode_meets_the_target_and_a_cheaper_one_does_not(found, encoder):
    needs_weights("vmaf")
    answer, scores = found("--encoder", encoder, "--target", "vmaf=88"), []
    assert os.sched_getscheduler(0) == os.SCHED_OTHER
    for crf in (answer["crf"] + 1, answer["crf"]):
        size = ffmpeg_encode("source.y4m", "whole.mkv", encoder, crf=str(crf))
        scores.append(libvmaf("whole.mkv", "source.y4m")["pooled_metrics"]["vmaf"]["mean"])
    assert scores[0] < 88 <= scores[1] + 0.02
    assert answer["scores"]["vmaf"] == pytest.approx(scores[1], abs=0.05)
    assert answer["bit_rate"] == pytest.approx(8 * size * footage().fps / 12, rel=0.02)
    assert (answer["format"], len(answer["probes"]) <= 7) == (1, True)


def test_all_targets_are_met_whichever_way_their_metrics_point(found):
    answer = found("--target", "psnr:pooling=min=33,gmsd=0.2", "--target", "psnr=30", "--preset", "fast")
    ffmpeg_encode("source.y4m", "whole.mkv", "libx264", crf=str(answer["crf"]), preset="fast")
    assert 33 <= min(psnr_of_frames("whole.mkv")) < 33.5
    assert answer["scores"]["gmsd"] <= 0.2
    assert f"-crf {answer['crf']} -preset:v fast" in answer["command"]


def test_two_targets_of_one_metric_each_get_a_setting(found):
    answer = found("--target", "psnr=32,psnr=38")
    low, high = (target["crf"] for target in answer["targets"])
    scores = {probe["crf"]: probe["scores"]["psnr"] for probe in answer["probes"]}
    assert (answer["crf"], 32 <= scores[low] < 32.4, 38 <= scores[high] < 38.4) == (high, True, True)


def test_a_target_out_of_reach_gives_the_whole_curve(found, cli):
    answer = found("--target", "psnr=90", "--crf", "10:50", status=3)
    settings = [probe["crf"] for probe in answer["probes"]]
    assert (answer["crf"], settings[0], settings[-1], len(settings) >= 5) == (None, 10, 50, True)
    status, out, err = cli("search", "source.y4m", "--target", "psnr=90", "--crf", "10:50")
    assert (status, out.count("misses"), "no setting meets" in err) == (3, len(settings), True)


def test_probes_are_kept_for_other_targets_and_metrics_until_the_source_changes(found, monkeypatch):
    first = found("--target", "psnr=35")
    with monkeypatch.context() as patch:
        patch.delattr(Library, "encode")
        assert found("--target", "psnr=35")["crf"] == first["crf"]
        assert found("--target", "ssim=0.5", "--crf", "24:24")["probes"][0]["kept"]
    assert not any(probe["kept"] for probe in found("--target", "psnr=35", "--preset", "fast")["probes"])
    write_video(Path("source.y4m"), crop(footage("bikes", 12, 40), 96, 128, 60, 200), "rawvideo")
    assert not any(probe["kept"] for probe in found("--target", "psnr=35")["probes"])


def test_a_cache_that_is_damaged_or_cannot_be_written_costs_only_time(found, monkeypatch):
    monkeypatch.setenv("TORCHVQA_CACHE", "cache")
    first = found("--target", "psnr=35")
    for record in Path("cache").rglob("record.json"):
        record.write_text(record.read_text().replace('"score": 3', '"score": 4'))
    assert found("--target", "psnr=35")["scores"] == first["scores"]
    monkeypatch.setenv("TORCHVQA_CACHE", "rounder.py/cache")
    assert "probes-not-kept" in found("--target", "psnr=35")["note_codes"]


def test_a_command_runs_without_a_shell_and_again_when_it_changes(found):
    source = shutil.copy("source.y4m", "a b;$(touch hit){crf}.y4m")
    arguments = "--command", f"{TEMPLATE} '&&' touch hit", "--crf", "0:40", "--target", "psnr=35"
    answer = found(*arguments, source=source)
    # Rounding to a step leaves an error of step² / 12.
    assert answer["crf"] + 1 == math.floor(255 * math.sqrt(12) / 10 ** (35 / 20))
    subprocess.run(answer["command"], shell=True, check=True)
    (encode,) = Path().glob("*_crf*.y4m")
    assert np.mean(psnr_of_frames(encode)) == pytest.approx(answer["scores"]["psnr"], abs=1e-3)
    assert not Path("hit").exists()
    Path("calls.log").write_text("")
    found(*arguments, source=source)  # its log is no longer as it was left
    calls = Path("calls.log").read_text()
    assert found(*arguments, source=source)["crf"] == answer["crf"]
    assert Path("calls.log").read_text() == calls
    Path("rounder.py").write_text(ROUNDER.replace("+ 1", "* 2 + 1"))
    assert found(*arguments, source=source)["crf"] == answer["crf"] // 2


@pytest.mark.parametrize("stop", [signal.SIGINT, slow(signal.SIGTERM)])
def test_an_interrupted_search_leaves_no_temporary_file(stop):
    command = [
        "-m",
        "torchvqa",
        "search",
        "source.y4m",
        "--target",
        "psnr=35",
        "--command",
        f"{TEMPLATE} slowly",
    ]
    environment = os.environ | {"TMPDIR": str(Path("temporary").absolute())}
    with subprocess.Popen(
        [sys.executable, *command], env=environment, stderr=subprocess.PIPE, text=True
    ) as process:
        while not Path("calls.log").exists() and process.poll() is None:
            time.sleep(0.02)
        assert list(Path("temporary").rglob("*.y4m"))
        process.send_signal(stop)
        assert ("Traceback" in process.communicate(timeout=30)[1], process.returncode) == (False, 130)


def test_samples_stand_for_unlike_scenes_by_their_length(found):
    """A short, grainy scene must count for its tenth: not for nothing, and not for a third."""
    turns, noise = [*range(20), *range(20, 0, -1)], torch.randint(-25, 25, (1, 40, 64, 96))
    shots = crop(footage(frames=21), 64, 96, 30, 40), crop(footage("bikes", 21, 40), 64, 96, 100, 200)
    calm, busy = (shot.map(lambda plane: plane[:, turns]) for shot in shots)
    grainy = calm.with_planes((calm.y // 2 + 40 + noise).to(torch.uint8), calm.cb, calm.cr)
    write_video(Path("long.y4m"), [*[calm] * 6, grainy, *[busy] * 3], "rawvideo")
    answer = found("--target", "psnr=35", "--sample", 4, source="long.y4m")
    size = ffmpeg_encode("long.y4m", "whole.mkv", "libx264", crf=str(answer["crf"]))
    scores = psnr_of_frames("whole.mkv", "long.y4m")
    assert (np.mean(scores), np.ptp(scores) > 8) == (pytest.approx(35, abs=0.7), True)
    assert answer["bytes"] == pytest.approx(size, rel=0.25)
    assert sum(sample["frames"] for sample in answer["samples"]) < 130
    assert [sample["stands_for"] for sample in answer["samples"] if 240 <= sample["start"] < 280] == [40]
    assert (
        "extreme-sampled"
        in found("--target", "psnr:pooling=min=25", "--sample", 4, source="long.y4m")["note_codes"]
    )


@pytest.mark.parametrize(
    "name", ["vmaf", "xpsnr", *map(slow, ["vqm", "vssim", "tube-vqa", "mc-ssim", "flicker"])]
)
def test_any_metric_is_pooled_over_samples_as_over_the_whole(name):
    from dataclasses import replace

    from torchvqa.metrics.specs import build_metrics
    from torchvqa.scoring.api import iterate_scores
    from torchvqa.scoring.job import Job

    needs_weights(name)
    video = footage(frames=24)
    write_video(Path("r.y4m"), video, "rawvideo"), write_video(Path("x.mp4"), video, crf="30")
    job = replace(Job.of(build_metrics(name), {}), pooled=[*range(24)] * 3)
    ((_, report),) = iterate_scores(["x.mp4"], "r.y4m", job, None)
    assert report[name].score == pytest.approx(torchvqa.score("x.mp4", "r.y4m", name)[name].score, rel=0.1)


def test_the_encode_may_have_another_size_and_depth_and_be_filtered(found):
    answer = found(
        "--target", "psnr=28", "--size", "64x32", "--pix-fmt", "yuv420p10le", "--filter", "crop=128:64"
    )
    assert "-vf crop=128:64,scale=64:32:flags=bicubic,format=yuv420p10le" in answer["command"]
    assert any("scaled 64x32 to 128x64" in note for note in answer["notes"])


def test_raw_rgb_and_hdr_sources_keep_their_meaning(found):
    video = crop(footage(frames=3), 64, 64)
    Path("-raw.yuv").write_bytes(
        b"".join(plane[0, at].numpy().tobytes() for at in range(3) for plane in video.planes)
    )
    command = found("--target", "psnr=35", "--size", "64x64", "--fps", 50, source="./-raw.yuv")["command"]
    assert "-f rawvideo -video_size 64x64 -pixel_format yuv420p -framerate 50 -i ./-raw.yuv" in command
    Path("frames").mkdir()
    for at in range(3):
        Image.fromarray(video.y[0, at].numpy()).convert("RGB").save(f"frames/{at}.png")
    assert "format=yuv420p" in found("--target", "psnr=35", source="frames")["command"]
    deep = torchvqa.Video(
        *ten_bit(video).planes, bit_depth=10, transfer="pq", primaries="bt2020", matrix="bt2020"
    )
    notes = found("--target", "pu-psnr=30", source=write_video(Path("hdr.mkv"), deep, "ffv1"))["notes"]
    assert any("took pq with bt2020" in note for note in notes)
    assert not any("transfer" in note for note in notes)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--target", "93"], 2, "names its metric"),
        (["--encoder", "libx256"], 2, "did you mean"),
        (["--preset", "sloow"], 2, "sloow"),
        (["--option", "tuen=film"], 2, "has no option tuen"),
        (["--option", "x264-params=bfrmes=2"], 2, "bfrmes"),
        (["--option", "x264-params=ref=2:qp=20"], 2, "sets the quality"),
        (["--size", "63x47"], 2, "63x47"),
        (["--crf", "20"], 2, "BEST:WORST"),
        (["--encoder", "vp9", "--crf", "20:30:0.5"], 2, "whole numbers"),
        (["--command", "no-such-encoder {input} {output} {crf}"], 2, "no program"),
        (["--command", "true {input}"], 2, "lacks {output} and {crf}"),
        (["--command", "true {input} {output} {crf}"], 1, "wrote no"),
        (["--command", "false {input} {output} {crf}"], 1, "status 1"),
        (["--command", f"{TEMPLATE} short"], 1, "did not keep the 12 frames"),
        (["--target", "ms-ssim=0.9"], 1, "source.y4m, encoded at CRF 24: ms-ssim needs"),
    ],
)
def test_bad_input_is_explained(cli, arguments, status, message):
    ended, _, err = cli("search", "source.y4m", "--target", "psnr=35", *arguments)
    assert (ended, message in err) == (status, True), err
    assert av.logging.get_level() is None


@given(
    st.floats(-20, 120),
    st.floats(0.3, 3),
    st.sampled_from([Grid(1, 63, 1, 38), Grid(100, 0), Grid(1, 51, 0.1, 24)]),
)
def test_the_last_place_that_meets_a_target_is_found_on_any_falling_curve(percent, bend, grid):
    def margin(place):
        return 5 * (math.copysign(abs(percent / 100) ** bend, percent) - (place / grid.last) ** bend)

    margins = {}
    while (place := next_place(grid, margins)) is not None:
        assert place not in margins
        margins[place] = [margin(place)]
    right = max((place for place in range(grid.last + 1) if margin(place) >= 0), default=None)
    assert cheapest(margins) == (right if grid.step == 1 or right is None else pytest.approx(right, abs=4))
    assert len(margins) <= 14
