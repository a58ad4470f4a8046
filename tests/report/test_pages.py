import base64
import io
import re
import shutil

import numpy as np
import pytest
import torch
from PIL import Image

import torchvqa
from tests.footage import footage, scaled
from torchvqa.media.writer import write_video
from torchvqa.report.charts import chart, curve


def test_a_score_page_stands_alone_and_keeps_text_as_text(cli, ladder, tmp_path):
    encode = shutil.copy(ladder / "crf44.mp4", tmp_path / "<script>.mp4")
    job = ["score", encode, "-r", ladder / "source.y4m", "-m", "saliency-ssim,psnr", "--frames", 4]
    assert cli(*job, "--report", tmp_path / "r.html", "--maps", tmp_path / "maps")[0] == 0
    page = (tmp_path / "r.html").read_text()
    assert page.count("<script") == 1  # the viewer's
    assert "&lt;script&gt;.mp4" in page
    assert page.count('alt="saliency-ssim: saliency"') == page.count('alt="reference"') == 3
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
    assert [torchvqa.read_video(path).frames for path in (tmp_path / "maps").iterdir()] == [4] * 3
    cli(*job, "--maps", tmp_path / "stills", "--maps-format", "png")
    assert len(list(tmp_path.glob("stills/*/*.png"))) == 12


def test_an_hours_curve_is_small_and_keeps_its_worst_frame():
    values = np.random.default_rng(0).uniform(90, 95, 216_000)
    values[123_456] = 3
    assert 123_456 in curve(range(len(values)), values, "red").x
    assert len(chart("vmaf", "frame", [curve(range(len(values)), values, "red")])) < 12_000


def test_an_evaluation_keeps_text_as_text_in_every_format(cli, tmp_path):
    rows = [f"{index + index % 3},{index},{index % 7},<script>_&.mp4" for index in range(12)]
    (tmp_path / "t.csv").write_text("\n".join(["mos,=a,b,distortion", *rows]))
    job = ["evaluate", tmp_path / "t.csv", "--resamples", 20]
    assert r"\textless{}script\textgreater{}\_\&.mp4" in cli(*job, "--format", "latex")[1]
    assert r"&lt;script>\_&amp;.mp4" in cli(*job, "--format", "markdown")[1]
    assert "\n'=a,all,12" in cli(*job, "--format", "csv", "--report", tmp_path / "r.html")[1]
    page = (tmp_path / "r.html").read_text()
    assert ("<script" in page, page.count("<svg"), "F-test" in page) == (False, 2, True)


def pictures(page, name):
    found = re.findall(f'alt="{name}"[^>]*base64,([^"]*)', page)
    return [np.asarray(Image.open(io.BytesIO(base64.b64decode(data))).convert("RGB")) for data in found]


def test_a_page_keeps_to_its_greatest_size(cli, ladder, tmp_path, monkeypatch):
    monkeypatch.setattr("torchvqa.report.scores.MOST_BYTES", 900_000)
    encodes = sorted(ladder.glob("*.mp4"))
    cli("score", *encodes, "-r", ladder / "source.y4m", "-m", "ssim", "--report", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert (tmp_path / "r.html").stat().st_size <= 900_000
    assert ("of 9 frames are kept" in page, "shown as JPEG" in page) == (True, True)
    assert {picture.shape for picture in pictures(page, "distorted")} == {(272, 640, 3)}


def test_frames_far_apart_are_the_right_ones_and_their_maps_those_that_were_scored(cli, tmp_path):
    video = scaled(footage(frames=120), 64, 48).map(lambda plane: plane.repeat(1, 6, 1, 1))
    encode, numbers = video.map(torch.clone), (20, 333, 700)
    for at, number in enumerate(numbers):
        encode.y[0, number, :, 20 * at : 20 * at + 20] = 235
    files = [
        write_video(tmp_path / name, frames, qp="0", g="50")
        for name, frames in (("x.mkv", encode), ("r.mp4", video))
    ]
    cli("score", files[0], "-r", files[1], "-m", "psnr,flicker", "--report", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    kept = [int(number) for number in re.findall(r"<h3>[^<]*, frame (\d+)", page)]
    assert set(numbers) <= set(kept)
    whole = torchvqa.Flicker().analyze(encode, video).maps
    (scale,) = torchvqa.Flicker().scales_of(whole)
    for number, picture, heat in zip(
        kept, pictures(page, "distorted"), pictures(page, f"flicker: {scale.name}"), strict=True
    ):
        assert np.corrcoef(picture[..., 1].ravel(), encode.y[0, number].ravel())[0, 1] > 0.99, (number, kept)
        assert (
            np.abs(heat - 255 * scale.colours(whole[scale.name][0, number]).permute(1, 2, 0).numpy()).max()
            < 1
        )


@pytest.mark.parametrize(("transfer", "white"), [("pq", 0.58), ("hlg", 0.75)])
def test_hdr_is_tone_mapped_for_show(cli, tmp_path, transfer, white):
    """ITU-R BT.2408 puts an 18% grey at 38% of either signal, and diffuse white as given here."""
    luma = (
        (64 + 876 * torch.tensor([0, 0.38, white, 0.9]))
        .round()
        .short()
        .repeat_interleave(16)
        .expand(1, 1, 32, -1)
    )
    grey = torch.full((1, 1, 16, 32), 512, dtype=torch.int16)
    video = torchvqa.Video(
        luma, grey, grey, bit_depth=10, transfer=transfer, primaries="bt2020", matrix="bt2020"
    )
    path = write_video(tmp_path / "hdr.mkv", video, "ffv1")
    cli("score", path, "-r", path, "-m", "pu-psnr", "--report", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    black, middle, diffuse, bright = pictures(page, "reference")[0][0, ::16, 1]
    assert (black, middle) == (0, pytest.approx(255 * (26 / 203) ** (1 / 2.4), abs=2))
    assert (210 < diffuse < bright < 255, "tone-mapped" in page) == (True, True)
