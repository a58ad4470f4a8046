"""Against the authors' package."""

import dataclasses
import json
import shutil
from pathlib import Path

import pycvvdp
import pytest
import torch
from pycvvdp.display_model import vvdp_display_geometry, vvdp_display_photo_eotf, vvdp_display_photometry

import torchvqa
from tests.footage import crop, footage, ten_bit
from tests.oracles.clips import as_rgb, clip_pair, stored
from tests.selection import slow
from torchvqa.stages.displays import DISPLAYS

FILES = Path(pycvvdp.__file__).with_name("vvdp_data")


def theirs(x, y, fps=0, **settings):
    metric = pycvvdp.cvvdp(device=torch.device("cpu"), quiet=True, **settings)
    return metric.predict(x.float(), y.float(), dim_order="BFCHW", frames_per_second=fps)


def videos(frames, height=57, width=70):
    pair = [footage(name, frames) for name in ("carphone_distorted", "carphone_pristine")]
    return [
        dataclasses.replace(crop(each, height, width, 30, 40), matrix="bt709", transfer=None, primaries=None)
        for each in pair
    ]


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(
    ("display", "frames", "fps", "size"),
    [
        ("standard_fhd", 1, 25, (57, 70)),
        ("standard_4k", 11, 24, (40, 33)),
        ("standard_hdr_pq", 3, 60, (33, 47)),
        ("iphone_14_pro_hdr", 2, 8, (32, 32)),
        ("standard_hmd", 2, 30, (100, 130)),
        ("standard_hdr_linear", 1, 25, (5, 9)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*range")
def test_it_gives_the_packages_score(display, frames, fps, size):
    x, y = (as_rgb(video).float() * (300 if "linear" in display else 1) for video in videos(frames, *size))
    found = torchvqa.CVVDP(display=display, fps=fps).analyze(x, y, chunk_size=4, maps=False).score
    assert found.item() == pytest.approx(theirs(x, y, fps, display_name=display)[0].item(), abs=2e-3)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(("transfer", "display"), [("sdr", "4k"), ("pq", "hdr_pq"), ("hlg", "hdr_hlg")])
def test_the_tags_of_ten_bit_video_choose_the_display(data, transfer, display):
    pair = clip_pair(data, "ten", "bt709" if transfer == "sdr" else None)
    result = torchvqa.CVVDP().analyze(
        *[dataclasses.replace(video, transfer=transfer) for video in pair], maps=False
    )
    assert result.score.item() == pytest.approx(
        stored(data)["cvvdp"]["jod"][f"ten/standard_{display}"], abs=1e-3
    )
    assert any(f"standard_{display}" in note for note in result.notes)


def test_a_display_of_ones_own():
    x, y = map(as_rgb, videos(1))
    own = {
        "display_photometry": vvdp_display_photo_eotf(2000, 5000, "BT.2020-PQ", E_ambient=40),
        "display_geometry": vvdp_display_geometry((70, 57), ppd=20),
    }
    metric = torchvqa.CVVDP(pixels_per_degree=20, peak=2000, contrast=5000, ambient=40, transfer="pq")
    assert metric(x, y).item() == pytest.approx(theirs(x, y, **own)[0].item(), abs=2e-3)


def test_its_map_is_the_packages():
    x, y = map(as_rgb, videos(2))
    expected = theirs(x, y, 25, heatmap="raw")[1]["heatmap"][:, 0].double() * 10
    torch.testing.assert_close(
        torchvqa.CVVDP(fps=25).analyze(x, y).maps["jod_lost"], expected, atol=0.02, rtol=0.01
    )


def test_it_knows_the_packages_displays():
    assert set(DISPLAYS) == set(json.loads((FILES / "display_models.json").read_text()))
    for name, monitor in DISPLAYS.items():
        light = vvdp_display_photometry.load(name, [])
        expected = vvdp_display_geometry.load(name).get_ppd(), light.Y_peak, light.contrast, light.E_ambient
        assert monitor[:4] == pytest.approx(expected, rel=1e-6)
        assert monitor.transfer == light.EOTF.lower()


def test_hdr_on_a_display_for_sdr_is_warned_of():
    pair = [dataclasses.replace(ten_bit(video), transfer="pq") for video in videos(1)]
    notes = torchvqa.CVVDP(display="standard_fhd").analyze(*pair).notes
    assert [note.code for note in notes if note.level == "warning"] == ["transfer-ignored"]


def test_weights_are_a_folder(tmp_path):
    pair = videos(1)
    with pytest.raises(torchvqa.WeightsError, match=r"cvvdp_parameters\.json"):
        torchvqa.CVVDP(weights=tmp_path)(*pair)
    for name in ("cvvdp_parameters.json", "csf_lut_weber_fixed_size.json"):
        shutil.copy(FILES / name, tmp_path)
    assert torch.equal(torchvqa.CVVDP(weights=tmp_path)(*pair), torchvqa.CVVDP()(*pair))
    with pytest.raises(torchvqa.WeightsError, match="their folder"):
        torchvqa.CVVDP(weights=tmp_path / name)(*pair)


@pytest.mark.parametrize("either_way", ["off", slow("always")], indirect=True)
@pytest.mark.usefixtures("either_way")
def test_descent_improves_the_packages_score():
    start, reference = (as_rgb(video).float() for video in videos(1))
    image, loss = start.clone().requires_grad_(), torchvqa.CVVDP(display="standard_fhd").as_loss()
    optimiser = torch.optim.Adam([image], 0.003)
    for _ in range(20):
        optimiser.zero_grad()
        loss(image, reference).backward()
        optimiser.step()
    before, after = (
        theirs(each.detach().clamp(0, 1), reference, display_name="standard_fhd")[0]
        for each in (start, image)
    )
    assert after > before + 0.5


@pytest.mark.parametrize("recompute", [False, 1])
def test_the_loss_counts_each_frame_of_a_short_clip(recompute):
    reference = as_rgb(videos(1)[1]).float().expand(1, 5, -1, -1, -1)
    output = (reference + 0.02 * torch.randn(reference.shape)).requires_grad_()
    torchvqa.CVVDP(fps=30).as_loss(recompute=recompute)(output, reference).backward()
    sizes = output.grad.flatten(2).norm(dim=2)[0]
    assert sizes.min() > 0.2 * sizes.max()
