import pytest
import torch

import torchvqa
from tests.footage import footage
from tests.training import pair
from torchvqa import Video, stages
from torchvqa.training import Augment

JITTER = {"brightness": 0.1, "contrast": 0.3, "saturation": 0.3, "hue": 0.1}


def places(count, height=24, width=32):
    """Frames whose values say where they were."""
    return (torch.arange(height * width) / (height * width)).view(height, width).expand(count, 2, 1, -1, -1)


def forms(image):
    return [each.rot90(turns) for each in (image, image.flip(-1)) for turns in range(4)]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, set(range(8))),
        ({"flip": False}, {0, 1, 2, 3}),
        ({"turn": False}, {0, 4}),
        ({"crop": (8, 10)}, {0, 2, 4, 6}),
    ],
)
def test_each_clip_is_a_crop_in_one_of_the_allowed_forms(options, expected):
    frames, (height, width), found, corners = places(100), options.get("crop", (8, 8)), set(), set()
    first, second, given = Augment(**{"crop": 8} | options)(frames / 2, frames, mask=frames[0, 0, 0])
    assert torch.equal(2 * first, second)
    assert torch.equal(given["mask"], second[:, :, 0])
    for one, other in second[:, :, 0]:
        top, left = divmod(round(one.min().item() * 24 * 32), 32)
        found.add(
            [torch.equal(one, each) for each in forms(frames[0, 0, 0, top:, left:][:height, :width])].index(
                True
            )
        )
        corners.add((top, left))
        assert torch.equal(one, other)
    assert found == expected
    assert len(corners) > 50


def test_vectors_still_point_at_the_frame_before():
    texture = torch.rand(64, 64)
    frames = torch.stack([texture, texture.roll((1, 3), (0, 1))]).expand(24, 2, 64, 64)
    vectors = torch.tensor([-3.0, -1.0]).expand(24, 2, 8, 8, 2)
    _, moved, given = Augment(32)(Video(frames), Video(frames), vectors=vectors)
    found = stages.BlockMotion(search="exhaustive")(moved)[:, 1, 1, 1]
    assert torch.equal(given["vectors"][:, 1, 8, 8], found.float())
    assert len(found.unique(dim=0)) == 8


def test_a_field_of_vectors_moves_with_its_pixels():
    frames = places(8)
    _, moved, given = Augment(8)(frames, frames, vectors=frames[:, :, 0, ..., None].expand(-1, -1, -1, -1, 2))
    assert torch.equal(given["vectors"][..., 0].abs(), moved[:, :, 0])


@pytest.mark.parametrize("step", [(2, 2), (1, 2)])
def test_chroma_and_a_smaller_distorted_clip_stay_in_place(step):
    chroma = torch.randint(256, (16, 2, 12, 16), dtype=torch.uint8)
    video = Video(chroma.repeat_interleave(step[0], 2).repeat_interleave(step[1], 3), chroma, chroma, fps=30)
    small, moved, _ = Augment(8)(Video(chroma), video)
    assert (moved.subsampling, moved.fps) == (video.subsampling, 30)
    assert torch.equal(moved.y[..., :: step[0], :: step[1]], moved.cb)
    assert torch.equal(small.y, moved.cb)


@pytest.mark.parametrize("as_video", [False, True])
def test_jitter_is_one_for_a_clips_frames_and_its_reference(as_video):
    frames = footage(frames=1).to_rgb().clamp(0, 1)[..., 40:56, 60:76].repeat(4, 2, 1, 1, 1)
    changed = frames.clone()
    changed[:, 1, :, 8:] = 1  # a contrast about the frame's mean would spread this
    inputs = [Video.from_rgb(each) if as_video else each for each in (changed, frames)]
    outputs = Augment(flip=False, turn=False, **JITTER)(*inputs)[:2]
    x, y = (each.to_rgb() if as_video else each for each in outputs)
    torch.testing.assert_close(x[:, 1, :, :8], y[:, 0, :, :8])
    assert len(y.mean((1, 2, 3, 4)).unique()) == 4


@pytest.mark.parametrize("name", JITTER)
def test_each_jitter_changes_its_own_quality_within_its_bound(name):
    video = Video(*[torch.full((64, 1, 2, 2), value / 255) for value in (160, 158, 128)], full_range=True)
    found = Augment(**{name: 0.1})(video, video).reference
    chroma = torch.complex(255 * found.cb - 128, 255 * found.cr - 128)
    change = {
        "brightness": found.y - video.y,
        "contrast": (found.y - 0.5) / (video.y - 0.5) - 1,
        "saturation": chroma.abs() / 30 - 1,
        "hue": chroma.angle() / (2 * torch.pi),
    }[name]
    assert -0.1001 < change.min() < -0.08
    assert 0.08 < change.max() < 0.1001


def test_ranges_stills_and_the_seed():
    codes = [(255 * each).byte() for each in pair(3, 3, 16, 16)]
    found = []
    for data_range, inputs in ((None, codes), ((-1, 1), [each / 127.5 - 1 for each in codes])):
        torch.manual_seed(1)
        found.append(Augment(8, data_range=data_range, **JITTER)(*inputs).reference)
    assert found[0].shape == (3, 3, 8, 8)
    torch.testing.assert_close(2 * found[0] - 1, found[1])


def test_it_stays_on_the_device_and_reads_nothing_back():
    x, y = (each.to("meta") for each in pair(2, 2, 3, 16, 16))
    given = {"mask": torch.ones(4, 4), "vectors": torch.zeros(2, 2, 4, 4, 2)}
    x, y, given = Augment(8, **JITTER)(x, y, **given)
    assert all(each.is_meta for each in (x, y, *given.values()))


@pytest.mark.parametrize(
    ("crop", "words"), [(200, "does not fit in frames of 176x144"), (33, "multiple of 2x2")]
)
def test_a_crop_that_cannot_be_made_is_refused(crop, words):
    with pytest.raises(torchvqa.InputError, match=words):
        Augment(crop)(footage(), footage())


def test_half_precision_and_deep_codes():
    halves = [each.bfloat16() for each in pair(2, 3, 16, 16)]
    assert Augment(8, **JITTER)(*halves).reference.dtype == torch.bfloat16
    deep = Video(torch.full((2, 16, 16), 1023).to(torch.uint16), bit_depth=10)
    assert Augment(8, saturation=0.1)(deep, deep).reference.y.min().item() == pytest.approx(1)


def test_jitter_does_not_clip_a_wrong_range_in_silence():
    augment, inputs = Augment(contrast=0.1), [255 * each for each in pair(1, 3, 16, 16)]
    with pytest.warns(UserWarning, match="far above the range of 0 to 1") as caught:
        augment(*inputs), augment(*inputs)
    assert len(caught) == 1
