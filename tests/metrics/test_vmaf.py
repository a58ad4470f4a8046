import json

import numpy as np
import pytest
import torch

import torchvqa
from tests.ffmpeg import libvmaf
from tests.footage import compressed, crop, footage, scaled, ten_bit
from tests.metrics import FULL_REFERENCE, needs_weights
from tests.selection import slow
from torchvqa.media.writer import write_video


@pytest.fixture(autouse=True)
def _weights():
    needs_weights()


@pytest.mark.parametrize(
    ("files", "metric", "expected"),
    [
        (("src01_dis_160x90", "src01_ref_160x90"), "vmaf", 92.520959),
        (("src01_hrc01_576x324.yuv420p10le", "src01_hrc00_576x324.yuv420p10le"), "vmaf", 82.564225),
        (("akiyo_dis_352x288", "akiyo_ref_352x288"), "vmaf:clip=false", 132.732952),
        (("akiyo_dis_352x288", "akiyo_ref_352x288"), "vmaf:model=neg", 88.030463),
    ],
)
@pytest.mark.usefixtures("either_way")
def test_netflixs_known_values(data, files, metric, expected):
    found = torchvqa.score(*[data / f"clips/{name}.yuv" for name in files], metric)["vmaf"].score
    assert found == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("bits", [8, 10])
@pytest.mark.parametrize("size", [(352, 288), (618, 346), slow((1280, 720)), slow((1920, 1080))])
@pytest.mark.usefixtures("either_way")
def test_it_gives_libvmafs_scores(tmp_path, size, bits):
    source = scaled(footage("bigbuckbunny", 4, 40), *size)
    source = ten_bit(source) if bits == 10 else source
    files = [write_video(tmp_path / f"{crf}.mp4", source, crf=crf, preset="veryfast") for crf in ("32", "12")]
    report = torchvqa.score(*files, "vmaf,vmaf:model=neg")
    for ours, model in zip(report.values(), ("vmaf_v0.6.1", "vmaf_v0.6.1neg"), strict=True):
        errors = np.subtract(
            ours.per_frame, [frame["metrics"]["vmaf"] for frame in libvmaf(*files, model)["frames"]]
        )
        assert abs(errors.mean()) < 0.05
        assert abs(errors).max() < 0.2


@pytest.mark.parametrize(
    ("ours", "theirs"), [("4k", "vmaf_4k_v0.6.1"), ("phone", "vmaf_v0.6.1\\\\:enable_transform=true")]
)
def test_the_other_models_and_the_log(ladder, cli, ours, theirs):
    files = ladder / "crf44.mp4", ladder / "source.y4m"
    log = json.loads(
        cli("score", files[0], "-r", files[1], "-m", f"vmaf:model={ours}", "--format", "libvmaf")[1]
    )
    expected = libvmaf(*files, theirs.replace("\\\\", "\\"))
    assert log["frames"][3]["frameNum"] == 3
    assert log["pooled_metrics"]["vmaf"] == pytest.approx(expected["pooled_metrics"]["vmaf"], abs=0.2)
    for name in ("integer_adm2", "integer_motion2", "integer_vif_scale0", "integer_adm_scale3"):
        assert log["frames"][3]["metrics"][name] == pytest.approx(
            expected["frames"][3]["metrics"][name], abs=0.01
        )


def test_pooling_over_frames():
    inputs = footage("carphone_distorted"), footage()
    frames = torchvqa.VMAF().analyze(*inputs).per_frame[0].numpy()
    expected = {
        "min": frames.min(),
        "percentile": np.percentile(frames, 5),
        "harmonic": 1 / np.mean(1 / (frames + 1)) - 1,
    }
    assert {name: torchvqa.VMAF(pooling=name)(*inputs).item() for name in expected} == pytest.approx(expected)


def test_rgb_is_seen_as_limited_bt709():
    clips = [footage(name).to_rgb() for name in ("carphone_distorted", "carphone_pristine")]
    videos = [torchvqa.Video.from_rgb(clip, matrix="bt709", full_range=False) for clip in clips]
    assert torchvqa.VMAF()(*clips).item() == pytest.approx(torchvqa.VMAF()(*videos).item(), abs=2e-3)


def test_the_loss_does_not_reward_contrast_and_has_a_gradient_at_the_top():
    reference = footage(frames=8).to_float().y[:, ::3, None]
    boosted, good = 1.2 * reference - 0.1, (reference + 0.002 * torch.randn_like(reference)).requires_grad_()
    assert (
        torchvqa.VMAF().as_loss()(boosted, reference)
        > 0
        > torchvqa.VMAF(model="v0.6.1").as_loss()(boosted, reference)
    )
    assert torch.autograd.grad(torchvqa.VMAF().as_loss()(good, reference), good)[0].abs().sum() > 0.1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"feature_names": ["Cambi_feature_cambi_score"] * 6}, "Cambi_feature_cambi_score"),
        ({"slopes": [1]}, "slopes"),
        ({"model": "gamma 1\nSV\n1 9:1"}, "field model"),
        ({"feature_opts_dicts": [{"adm_csf_mode": 2}] * 6}, "adm_csf_mode"),
    ],
)
def test_a_bad_model_is_explained(data, tmp_path, change, message):
    document = json.loads((data / "weights/vmaf_v0.6.1.json").read_text())
    (tmp_path / "own.json").write_text(json.dumps({"model_dict": document["model_dict"] | change}))
    with pytest.raises(torchvqa.WeightsError, match=rf"own\.json.*{message}"):
        torchvqa.VMAF(model=tmp_path / "own.json")(footage(), footage())


def test_every_metric_ranks_a_ladder_in_one_call(ladder):
    encodes = [ladder / f"crf{crf}.mp4" for crf in (20, 32, 44)]
    reports = torchvqa.score_many(encodes, ladder / "source.y4m", FULL_REFERENCE, frames=6)
    assert len(FULL_REFERENCE) == 20
    for name in FULL_REFERENCE:
        scores = [report[name].score for report in reports]
        assert scores == sorted(set(scores), reverse=torchvqa.create(name).higher_is_better), name


def test_a_long_video_is_fused_as_its_frames_are():
    regressor, features = torchvqa.VMAF().regressor, torch.rand(2, 700, 6)
    apart = torch.stack([regressor(frame, False) for frame in features.unbind(1)], 1)
    torch.testing.assert_close(regressor(features, False), apart)


def test_the_map_holds_what_libvmaf_takes_off_each_part_as_a_still(tmp_path):
    reference = crop(footage("bikes", 1, 40), 96, 160, 100, 200)
    distorted = compressed(reference, 40)
    lost = torchvqa.VMAF().analyze(distorted, reference).maps["points_lost"][0, 0]
    assert lost.shape == (3, 5)
    for row, column in ((1, 1), (1, 3)):
        x, y = (
            write_video(
                tmp_path / f"{at}.y4m", crop(video, 48, 48, 32 * row - 8, 32 * column - 8), "rawvideo"
            )
            for at, video in enumerate((distorted, reference))
        )
        perfect, score = (libvmaf(each, y)["pooled_metrics"]["vmaf"]["mean"] for each in (y, x))
        assert lost[row, column].item() == pytest.approx(perfect - score, abs=0.3)


@pytest.mark.parametrize("name", ["vmaf", "vmaf-v1"])
def test_the_map_is_bright_only_where_the_damage_is(name):
    needs_weights(name)
    reference = torchvqa.Clip(crop(footage("bikes", 2, 40), 256, 320, 0, 200)).rgb
    distorted = reference.clone()
    distorted[:, 1, :, 64:128, 160:224] = distorted[:, 1, :, 64:128, 160:224].mean()
    lost = torchvqa.create(name).analyze(distorted, reference).maps["points_lost"][0]
    assert lost[1, 2:4, 5:7].min() > 30
    lost[1, 1:5, 4:8] = 0
    assert lost.abs().max() < 0.5


def test_it_does_not_see_a_grating_on_a_flat_area():
    """As the manual warns, and as libvmaf's features imply: with no detail, none can be lost."""
    flat = torch.full((1, 1, 1, 192, 192), 20 / 200) ** (1 / 2.2)
    grating = flat * (1 + 0.16 * torch.cos(torch.arange(192) * 2 * torch.pi * 4 / 60)) ** (1 / 2.2)
    assert torchvqa.VMAF()(grating, flat).item() == pytest.approx(torchvqa.VMAF()(flat, flat).item(), abs=0.1)
