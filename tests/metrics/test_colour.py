"""The CIE's CIEDE2000 and ΔE ITP, against colour-science."""

import dataclasses

import colour
import pytest
import torch

import torchvqa
from tests.footage import compressed, crop, footage, ten_bit
from tests.oracles.clips import as_rgb

pytestmark = pytest.mark.usefixtures("either_way")


def last(frames):
    return frames.double().movedim(-3, -1).numpy()


@pytest.mark.parametrize("distance", [0.01, 0.1, 1.0])
def test_ciede2000_of_every_pair_of_hues(distance):
    y = torch.rand(1, 3, 61, 67)
    y[..., :5, :] = y[:, :1, :5]  # greys
    x = torch.lerp(y, torch.rand_like(y), distance)
    space = colour.RGB_COLOURSPACES["sRGB"].copy()
    space.use_derived_transformation_matrices(True)
    labs = [
        colour.XYZ_to_Lab(colour.RGB_to_XYZ(last(each), space, apply_cctf_decoding=True)) for each in (x, y)
    ]
    expected = torch.from_numpy(colour.delta_E(*labs, "CIE 2000"))
    result = torchvqa.CIEDE2000(convention="cie").analyze(x, y)
    assert result.details["delta_e"].item() == pytest.approx(expected.mean().item(), rel=3e-4)
    assert (result.maps["delta_e"][:, 0] - expected).abs().quantile(0.999) < 0.02  # opposite hues jump
    assert result.score.item() == pytest.approx(45 - 20 * expected.mean().log10().item(), abs=0.01)


LIGHT = {
    "pq": colour.models.eotf_ST2084,
    "hlg": colour.models.eotf_BT2100_HLG,
    "sdr": lambda rgb: 100 * colour.RGB_to_RGB(rgb**2.4, "ITU-R BT.709", "ITU-R BT.2020"),
}


def delta_e_itp(transfer, x, y):
    return colour.delta_E(
        *[colour.RGB_to_ICtCp(LIGHT[transfer](last(each))) for each in (x, y)], "ITP"
    ).mean()


@pytest.mark.parametrize("transfer", LIGHT)
@pytest.mark.parametrize("depth", [lambda video: video, ten_bit], ids=["8 bits", "10 bits"])
def test_delta_e_itp_of_tagged_video(transfer, depth):
    pair = [depth(crop(video, 71, 93)) for video in (compressed(footage(frames=2), 30), footage(frames=2))]
    matrix, shares = ("bt709", ()) if transfer == "sdr" else ("bt2020", (0.2627, 0.0593))
    tagged = [dataclasses.replace(video, transfer=transfer, matrix=matrix, primaries=None) for video in pair]
    expected = delta_e_itp(transfer, *[as_rgb(video, *shares) for video in pair])
    assert torchvqa.DeltaEITP()(*tagged).item() == pytest.approx(expected, rel=1e-4)


def test_delta_e_itp_keeps_its_digits_for_a_difference_that_nobody_sees():
    y = torch.rand(1, 3, 64, 64) * 0.2 + 0.5
    x = y + 2e-4 * torch.randn_like(y)
    assert torchvqa.DeltaEITP(transfer="pq")(x, y).item() == pytest.approx(delta_e_itp("pq", x, y), rel=1e-4)


def test_delta_e_itp_warns_of_a_guessed_transfer():
    notes = torchvqa.DeltaEITP().analyze(*torch.rand(2, 1, 3, 8, 8)).notes
    assert [note.code for note in notes if note.level == "warning" and "delta-e-itp" in note] == [
        "transfer-assumed"
    ]
