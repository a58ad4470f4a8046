"""A gate passes only the whole of what was asked for."""

import csv
from fractions import Fraction
from pathlib import Path

import pytest

import torchvqa
from tests.field.commands import batch, command, scored, warns
from tests.field.inputs import encoded, pair, planar
from tests.scoring.cases import LOSSLESS, _psnr, _read, _scene, _write


def test_a_gate_does_not_pass_half_an_encode(tmp_path, capsys):
    scene = _scene(24)
    encode, source = (
        _write(tmp_path / "encode.mp4", scene[:12]),
        _write(tmp_path / "source.mkv", scene, options=LOSSLESS),
    )
    assert command(capsys, "score", encode, "-r", source, "-m", "psnr", "--fail-under", "psnr=30")[0] in (
        1,
        3,
    )


def test_a_gate_passes_a_stretch_that_was_asked_for(tmp_path, capsys):
    encode, source, _ = pair(tmp_path)
    assert (
        command(
            capsys, "score", encode, "-r", source, "-m", "psnr", "--frames", "6", "--fail-under", "psnr=30"
        )[0]
        == 0
    )


def test_align_auto_warns_of_a_freeze(tmp_path, capsys):
    status, out, err = command(capsys, *frozen(tmp_path))
    assert status or warns(err, "freez", "froze", "repeat", "drop", "left out"), out + err


def test_a_gate_does_not_pass_a_freeze_under_align_auto(tmp_path, capsys):
    assert command(capsys, *frozen(tmp_path), "--fail-under", "psnr=34")[0] in (1, 3)


def test_a_second_pooling_does_not_rename_the_first(tmp_path, capsys):
    encode, source, _ = pair(tmp_path, 3)
    result, _ = scored(capsys, encode, source, "-m", "vmaf", "-m", "vmaf:pooling=min")
    assert "vmaf" in result["metrics"]


def test_a_second_pooling_does_not_break_a_gate(tmp_path, capsys):
    encode, source, _ = pair(tmp_path, 3)
    more = "-m", "vmaf", "-m", "vmaf:pooling=min", "--fail-under", "vmaf=20"
    status, _, err = command(capsys, "score", encode, "-r", source, *more)
    assert status == 0, err


def frozen(folder):
    """A third of the encode shows one frame. It has the source's length."""
    scene = _scene(60, speed=3)
    encode = _write(folder / "encode.mp4", scene[:20] + [scene[19]] * 20 + scene[40:])
    assert _psnr(_read(encode), scene) < 33
    return (
        "score",
        encode,
        "-r",
        _write(folder / "source.mkv", scene, options=LOSSLESS),
        "-m",
        "psnr",
        "--align",
        "auto",
    )


WHOLE = [*range(60)]
FAULTS = {
    "cut short": WHOLE[:30],
    "begun late": WHOLE[20:],
    "one dropped": WHOLE[:30] + WHOLE[31:],
    "frozen": WHOLE[:20] + [19] * 20 + WHOLE[40:],
    "frozen to the end": WHOLE[:40] + [39] * 20,
    "stalled": WHOLE[:20] + [19] * 10 + WHOLE[20:],
}


def gate(capsys, numbers, *more, rate=25, stamps=None):
    """The status under a limit that any score meets."""
    scene = _scene(60, speed=3)
    source = _write("source.mkv", scene, options=LOSSLESS)
    if stamps:
        frames = [planar(scene[number]) for number in numbers]
        for frame, stamp in zip(frames, stamps, strict=True):
            frame.pts = stamp
        encode = encoded(Path("encode.mkv"), frames, "libx264")
    else:
        encode = _write("encode.mp4", [scene[number] for number in numbers], rate=rate)
    return command(capsys, "score", encode, "-r", source, "-m", "psnr", "--fail-under", 1, *more)[0]


@pytest.mark.parametrize("align", ["index", "auto", "timestamps"])
@pytest.mark.parametrize("fault", FAULTS)
def test_no_pairing_hides_a_fault(capsys, fault, align):
    assert gate(capsys, FAULTS[fault], "--align", align) == 3


def test_nor_a_gap_in_the_time_stamps(capsys):
    kept = WHOLE[:20] + WHOLE[30:]
    assert gate(capsys, kept, "--align", "timestamps", stamps=kept) == 3


@pytest.mark.parametrize("align", ["index", "auto", "timestamps"])
def test_a_whole_encode_passes_and_so_does_a_sound_part_that_was_asked_for(capsys, align):
    assert gate(capsys, WHOLE, "--align", align) == 0
    assert gate(capsys, FAULTS["frozen"], "--align", align, "--frames", 15) == 0
    assert gate(capsys, FAULTS["cut short"], "--align", align, "--frames", 30) == 0
    assert gate(capsys, FAULTS["cut short"], "--align", align, "--frames", 40) == 3


@pytest.mark.parametrize("align", ["auto", "timestamps"])
def test_a_lower_frame_rate_is_no_fault(capsys, align):
    assert gate(capsys, WHOLE[::2], "--align", align, rate=Fraction(25, 2)) == 0


def test_a_metric_is_found_as_it_was_written_and_by_its_earlier_label(capsys):
    metrics = "ssim,ssim:window_size=7,ssim:pooling=min"
    report = torchvqa.score("encode.y4m", "source.y4m", metrics)
    assert next(iter(report)) == "ssim"
    assert report["ssim:pooling=min"].settings["pooling"] == "min"
    assert "ssim:window_size=9" not in report
    both = torchvqa.score("encode.y4m", "source.y4m", "ssim,ssim:window_size=7")
    assert both["ssim:window_size=11"] is both["ssim"]
    arguments = "score", "encode.y4m", "-r", "source.y4m", "-m", metrics, "--fail-under"
    assert [command(capsys, *arguments, f"ssim:pooling=min={limit}")[0] for limit in (0.1, 1)] == [0, 3]


def test_outputs_keep_the_earlier_label_as_a_second_key(capsys):
    metrics = "ssim,ssim:window_size=7"
    result, _ = scored(capsys, "encode.y4m", "source.y4m", "-m", metrics)
    assert result["metrics"]["ssim:window_size=11"] == result["metrics"]["ssim"] | {"same_as": "ssim"}
    command(capsys, "score", "encode.y4m", "-r", "source.y4m", "-m", metrics, "-o", "frames.csv")
    batch(capsys, "--csv", "pairs.out.csv", metric=metrics)
    for name in ("frames.csv", "pairs.out.csv"):
        row = next(csv.DictReader(Path(name).read_text().splitlines()))
        assert row["ssim:window_size=11"] == row["ssim"] != row["ssim:window_size=7"]
