"""Against the stored values of NTIA's own code."""

import dataclasses
import math

import pytest
import torch

import torchvqa
from tests.footage import footage, scaled
from tests.oracles.clips import clip_pair, stored


def looped(video):
    planes = [(plane >> 2).byte().repeat(1, 10, 1, 1) for plane in video.planes]
    return torchvqa.Video(*planes, fps=25)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(
    "case", ["small_25fps", "small_30fps", "ten_shifted_right_2_bits_looped_to_30_frames"]
)
def test_every_term_is_ntias(data, case):
    values = stored(data)["vqm_general"]
    pair = (
        clip_pair(data, "small")
        if "small" in case
        else [looped(video).trim(0, 29) for video in clip_pair(data, "ten")]
    )
    result = torchvqa.VQM(fps=30 if "30fps" in case else None).analyze(*pair, chunk_size=7)
    assert [result.details[name].item() for name in values["terms"]] == pytest.approx(
        values[case]["terms"], abs=1e-6
    )
    assert result.score.item() == pytest.approx(values[case]["vqm"], abs=1e-6)


def test_ten_bits_are_on_the_scale_of_eight(data):
    pair = [video.trim(0, 10) for video in clip_pair(data, "small")]
    deep = [dataclasses.replace(video.map(lambda plane: plane.short() * 4), bit_depth=10) for video in pair]
    assert torchvqa.VQM()(*deep).item() == pytest.approx(torchvqa.VQM()(*pair).item(), abs=1e-6)


@pytest.mark.parametrize("fps", [24, 30000 / 1001, 12.5, 3])
def test_slices_step_back_when_their_surplus_reaches_a_frame(fps):
    length, ends, start, surplus = math.ceil(fps / 5), [], 0, 0
    while start + length <= 40:
        ends.append(start + length - 1)
        surplus += length - fps / 5
        start, surplus = start + length - int(surplus + 1e-9), surplus - int(surplus + 1e-9)
    reference = torch.rand(1, 40, 1, 36, 36)
    metric, distorted = torchvqa.VQM(fps=fps), (reference.roll(1, -1) + reference) / 2
    slices = metric.measure(torchvqa.Clip(distorted), torchvqa.Clip(reference), {}).values["slices"]
    expected = 0.2483 * slices[0, sorted(set(ends)), 2].mean().item()
    assert metric.analyze(distorted, reference).details["hv_gain"].item() == pytest.approx(expected, rel=1e-5)


def test_the_margins_of_a_broadcast_format_are_left_out():
    reference = scaled(footage(frames=1), 720, 576)
    luma = reference.y.clone()
    luma[..., :14, :] = luma[..., -14:, :] = luma[..., :22] = luma[..., -22:] = 0
    result = torchvqa.VQM().analyze(reference.with_planes(luma, reference.cb, reference.cr), reference)
    assert not any(result.details.values())
    assert [note.code for note in result.notes] == ["short-clip"]
