import json
import os
from pathlib import Path

import pytest
import torch

import torchvqa
from tests.ffmpeg import libvmaf
from tests.footage import banded, footage, scaled
from tests.metrics import needs_weights
from tests.selection import slow
from torchvqa.media.writer import write_video
from torchvqa.stages.regressor import V1_MODELS


@pytest.fixture(autouse=True)
def _weights():
    needs_weights()


@pytest.fixture
def netflix(data):
    return [torchvqa.read_video(data / f"clips/src01_hrc0{each}_576x324.yuv420p10le.yuv") for each in "10"]


def model_file(name):
    return Path(os.environ["TORCHVQA_WEIGHTS"], f"{name}.json")


def libvmafs(files, model=V1_MODELS[0]):
    return [frame["metrics"]["vmaf"] for frame in libvmaf(*files, model_file(model))["frames"]]


def encodes(folder, source):
    return [write_video(folder / f"{crf}.mp4", source, crf=crf, preset="veryfast") for crf in ("32", "12")]


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("3d0h", [92.207303, 88.339059, 86.194434]),
        ("1d5h_2160", [92.923600, 88.585613, 86.189435]),
        ("5d0h", [92.991186, 89.212338, 87.683664]),
        ("3d0h_2160", [99.619539, 95.674064, 94.190487]),
        ("hfr_3d0h", [94.422105, 90.836831, 88.714093]),
    ],
)
@pytest.mark.usefixtures("either_way")
def test_libvmafs_scores_of_netflixs_clips(netflix, model, expected):
    for metric in (torchvqa.VMAFV1(model=model), torchvqa.create("vmaf", model=f"vmaf_v1.0.16_{model}")):
        assert metric.analyze(*netflix).per_frame[0].tolist() == pytest.approx(expected, abs=0.01)


def test_its_features(netflix):
    expected = {
        "cambi": [0.922358, 0.954946, 0.974882],
        "speed_chroma_u": [3.247815, 4.629812, 6.167860],
        "speed_chroma_v": [1.701124, 1.561783, 1.383512],
        "dlm": [0.961025, 0.947988, 0.943600],
        "aim": [0.009167, 0.014620, 0.022163],
        "adm3": [0.969967, 0.959206, 0.953871],
        "motion3": [4.579442, 4.214327, 4.214327],
    }
    details = torchvqa.VMAFV1().analyze(*netflix).details
    for name, values in expected.items():
        assert details[name][0].tolist() == pytest.approx(values, abs=1e-4), name


@pytest.mark.usefixtures("either_way")
def test_identical_grey_and_half_grey_chroma(netflix):
    distorted, reference = (video.trim(0, 1) for video in netflix)
    grey = torch.full_like(distorted.cb, 512)
    chroma = {91.4442: (reference.cb, reference.cr), 87.9538: (grey, grey), 89.7869: (grey, distorted.cr)}
    found = [
        torchvqa.VMAFV1()(distorted.with_planes(distorted.y, *each), reference).item()
        for each in chroma.values()
    ]
    assert found == pytest.approx(list(chroma), abs=0.01)


def test_a_frame_too_small_for_its_chroma_to_be_measured(data):
    report = torchvqa.score(*[data / f"clips/akiyo_{each}_352x288.yuv" for each in ("dis", "ref")], "vmaf-v1")
    assert report["vmaf-v1"].score == pytest.approx(87.031918, abs=0.01)
    assert any("too small" in note for note in report.notes)


@pytest.mark.parametrize("bits", [8, 10])
@pytest.mark.parametrize(
    "model", [V1_MODELS[0], *[pytest.param(each, marks=pytest.mark.slow) for each in V1_MODELS[1:]]]
)
def test_real_1080p_encodes(tmp_path, bits, model):
    files = encodes(tmp_path, banded(1920, 1080, 4, bits))
    found = torchvqa.score(*files, f"vmaf:model={model}")["vmaf"]
    assert min(found.details["cambi"]) > 0.1
    assert found.per_frame == pytest.approx(libvmafs(files, model), abs=0.05)


@pytest.mark.parametrize("subsampling", ["422", "444"])
def test_chroma_stays_at_its_own_size(tmp_path, subsampling):
    video = scaled(footage("bikes", 2, 40), 640, 360)
    chroma = [
        each.repeat_interleave(2, -2).repeat_interleave(1 + (subsampling == "444"), -1)
        for each in video.planes[1:]
    ]
    files = encodes(tmp_path, video.with_planes(video.y, *chroma))
    assert torchvqa.score(*files, "vmaf-v1")["vmaf-v1"].per_frame == pytest.approx(libvmafs(files), abs=0.05)


@pytest.mark.parametrize("frames", [1, slow(2), 3, slow(4), 5, slow(11)])
@pytest.mark.parametrize("model", ["3d0h", "hfr_3d0h"])
def test_motion_in_short_clips_chunks_and_parts(tmp_path, frames, model):
    files, name = encodes(tmp_path, footage("bikes", frames, 25)), f"vmaf-v1:model={model}"
    expected = libvmafs(files, f"vmaf_v1.0.16_{model}")
    for chunk_size in (1, 3):
        found = torchvqa.score(*files, name, chunk_size=chunk_size)["vmaf-v1"].per_frame
        assert found == pytest.approx(expected, abs=0.05)
    for start in range(frames) if frames > 5 else ():
        found = torchvqa.score(*files, name, start=start, frames=1)["vmaf-v1"].per_frame
        assert found == pytest.approx(expected[start : start + 1], abs=0.05)


def test_cambi_is_told_the_encodes_size_and_depth(netflix):
    metric = torchvqa.VMAFV1(enc_width=384, enc_height=216, enc_bitdepth=8)
    result = metric.analyze(*netflix)
    assert result.details["cambi"][0].tolist() == pytest.approx([0.140461, 0.120268, 0.117746], abs=1e-5)
    assert "told CAMBI that the video was encoded at 384x216 and 8 bits" in result.notes


@pytest.mark.parametrize("model", ["3d0h", "hfr_5d0h"])
def test_the_log_has_libvmafs_keys(tmp_path, cli, model):
    files = encodes(tmp_path, banded(1024, 576, 4))
    arguments = "score", files[0], "-r", files[1], "-m", f"vmaf-v1:model={model}", "--format", "libvmaf"
    ours = json.loads(cli(*arguments)[1])["frames"][2]["metrics"]
    theirs = libvmaf(*files, model_file(f"vmaf_v1.0.16_{model}"))["frames"][2]["metrics"]
    shared = set(ours) & set(theirs)
    assert set(ours) - shared == {"vmaf-v1"}
    assert all(
        any(word in key for key in shared) for word in ("vmaf", "cambi", "speed_chroma_uv", "adm3", "motion3")
    )
    assert {key: ours[key] for key in shared} == pytest.approx({key: theirs[key] for key in shared}, abs=0.05)


def test_rgb_is_seen_as_limited_bt709_420(netflix):
    clips = [video.to_rgb() for video in netflix]
    videos = [
        torchvqa.Video.from_rgb(clip, subsampling="420", matrix="bt709", full_range=False) for clip in clips
    ]
    assert torchvqa.VMAFV1()(*clips).item() == pytest.approx(torchvqa.VMAFV1()(*videos).item(), abs=5e-3)


def test_the_loss_is_not_lowered_by_grey_chroma_or_by_dither(netflix):
    distorted, reference = (video.to_float() for video in netflix)
    loss, grey = torchvqa.VMAFV1().as_loss(), torch.full_like(distorted.cb, 512 / 1023)
    assert loss(distorted.with_planes(distorted.y, grey, grey), reference) > 2 * loss(distorted, reference)
    bands = banded(640, 360).to_float()
    assert (
        loss(bands, bands).abs()
        < 1e-6
        < loss(bands.map(lambda plane: plane + torch.randn_like(plane) / 255), bands)
    )


@pytest.mark.parametrize(
    ("feature", "change", "message"),
    [
        (0, {"cambi_topk": 0.5}, "cambi_topk"),
        (0, {"cambi_high_res_speedup": 720}, "high_res_speedup"),
        (1, {"speed_weight_var_mode": 3}, "speed_weight_var_mode"),
        (2, {"adm_norm_view_dist": 4}, "ADM distance"),
        (2, {"adm_min_val": "low"}, "adm_min_val"),
        (3, {"motion_five_frame_window": True}, "motion_moving_average"),
    ],
)
def test_an_option_that_is_not_implemented_is_refused(tmp_path, feature, change, message):
    document = json.loads(model_file(V1_MODELS[0]).read_text())
    document["model_dict"]["feature_opts_dicts"][feature] |= change
    (tmp_path / "own.json").write_text(json.dumps(document))
    with pytest.raises(torchvqa.WeightsError, match=rf"own\.json.*{message}"):
        torchvqa.VMAF(model=tmp_path / "own.json")


def test_what_it_refuses():
    frames = torch.rand(1, 3, 260, 300)
    with pytest.raises(torchvqa.InputError, match="grey"):
        torchvqa.VMAFV1()(frames[:, :1], frames[:, :1])
    with pytest.raises(torchvqa.InputError, match="at least 266x266"):
        torchvqa.VMAFV1(model="5d0h")(frames, frames)
    with pytest.raises(torchvqa.OptionError, match="no v1 model"):
        torchvqa.VMAFV1(model="neg")
    with pytest.raises(torchvqa.OptionError, match="for the v1 models"):
        torchvqa.VMAF(enc_bitdepth=8)


def test_metrics_are_listed_with_no_weights_at_hand(monkeypatch, cli):
    monkeypatch.setattr("torchvqa.stages.regressor.remembered", lambda *_: pytest.fail("a model was loaded"))
    assert "vmaf-v1" in cli("metrics")[1]
