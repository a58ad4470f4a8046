import dataclasses
import pickle

import numpy as np
import pytest
import torch
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import torchvqa
from tests.footage import codes, footage
from tests.metrics import FOR_HDR
from torchvqa import Video, stages
from torchvqa.media.writer import write_video
from torchvqa.stages import PU21

# cd/m², and what PU21 in its authors' package cvvdp 0.5.7 gives.
PUBLISHED = {0.005: 0.0, 0.1: 5.717074, 1: 36.543911, 10: 123.647484, 100: 256.383897, 203: 303.800226}
PUBLISHED |= {1000: 420.096921, 10000: 595.393920}
BT2020 = torch.tensor([0.2627, 0.678, 0.0593], dtype=torch.float64).view(3, 1, 1)


def pq_signal(nits):
    """ST 2084's inverse EOTF."""
    raised = (nits / 10000) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * raised) / (1 + 18.6875 * raised)) ** 78.84375


def hlg_signal(nits, peak=1000, gamma=1.2):
    """BT.2100's inverse OOTF, then its OETF."""
    luminance = (nits * BT2020).sum(-3, keepdim=True) / peak
    scene = nits / peak * luminance ** ((1 - gamma) / gamma)
    high = 0.17883277 * torch.log((12 * scene - 0.28466892).clamp(min=1e-9)) + 0.55991073
    return torch.where(scene <= 1 / 12, (3 * scene).sqrt(), high)


def light(frames=3):
    """Real footage as a scene of up to 600 cd/m²."""
    return 0.02 + 600 * footage("bikes", frames, 40).to_rgb().double().clamp(0, 1) ** 2.4


def graded(nits, transfer):
    signal = {"pq": pq_signal, "hlg": hlg_signal}[transfer](nits).float()
    tags = {"matrix": "bt2020", "transfer": transfer, "primaries": "bt2020", "fps": 25}
    return codes(Video.from_rgb(signal, subsampling="420", bit_depth=10, full_range=False, **tags))


@pytest.mark.usefixtures("either_way")
def test_pu21s_published_values():
    nits = torch.tensor([0, *PUBLISHED, 50000]).view(1, 1, 1, -1)
    expected = pytest.approx([0, *PUBLISHED.values(), PUBLISHED[10000]], abs=1e-3)
    assert PU21.encode(nits).flatten().tolist() == expected
    assert (256 * PU21(transfer="linear")(nits)).flatten().tolist() == expected


@pytest.mark.parametrize(
    ("transfer", "signal", "nits"),
    [
        ("pq", 0.508078, 100),
        ("pq", 0.751827, 1000),
        ("pq", 1, 10000),
        ("hlg", 0.75, 203),
        ("hlg", 1, 1000),
        ("sdr", 1, 100),
    ],
)
@pytest.mark.usefixtures("either_way")
def test_the_standards_reference_levels(transfer, signal, nits):
    found = 256 * PU21(transfer=transfer)(torch.full((1, 3, 2, 2), float(signal)))
    assert found.mean().item() == pytest.approx(PUBLISHED[nits], abs=0.06)  # HLG's 203 is 203.15


@pytest.mark.usefixtures("either_way")
def test_every_transfer_gives_the_same_light():
    nits = light(1)
    expected = PU21.encode((nits * BT2020).sum(2, keepdim=True)).float()
    coded = [
        (pq_signal(nits), {"transfer": "pq"}),
        (hlg_signal(nits), {"transfer": "hlg"}),
        (hlg_signal(nits, 2000, 1.2 + 0.42 * np.log10(2)), {"transfer": "hlg", "peak": 2000}),
        ((nits / 700) ** (1 / 2.4), {"transfer": "sdr", "peak": 700, "primaries": "bt2020"}),
        (nits / 50, {"transfer": "linear", "peak": 50, "primaries": "bt2020"}),
    ]
    for signal, settings in coded:
        video = Video.from_rgb(signal.float(), bit_depth=10, full_range=False, matrix="bt2020")
        for frames in (signal.float(), video):
            torch.testing.assert_close(256 * PU21(**settings)(frames), expected, atol=0.05, rtol=0)


def test_the_metrics_are_a_peers_on_pu21_values():
    reference = light(1)
    distorted = reference * (1 + 0.1 * torch.rand_like(reference))
    x, y = (PU21.encode((each * BT2020).sum(2))[0, 0].numpy() for each in (distorted, reference))
    signals = pq_signal(distorted), pq_signal(reference)
    assert torchvqa.PUPSNR(transfer="pq")(*signals).item() == pytest.approx(
        peak_signal_noise_ratio(y, x, data_range=256)
    )
    expected = structural_similarity(x, y, data_range=256, gaussian_weights=True, use_sample_covariance=False)
    assert torchvqa.PUSSIM(transfer="pq")(*signals).item() == pytest.approx(expected)
    planes = [torch.from_numpy(each)[None, None] for each in (x, y)]
    torch.testing.assert_close(
        torchvqa.PUMSSSIM(transfer="pq")(*signals), torchvqa.MSSSIM(data_range=256)(*planes)
    )


def test_a_pq_encode_and_its_hlg_twin_rank_a_ladder_alike(tmp_path):
    scores = {}
    for transfer in ("pq", "hlg"):
        source = graded(light(), transfer)
        files = [
            write_video(tmp_path / f"{transfer}{crf}.mp4", source, crf=str(crf))
            for crf in (1, 30, 18, 42, 24, 36)
        ]
        reports = torchvqa.score_many(files[1:], files[0], FOR_HDR)
        assert not [note for note in reports[0].notes if "warning" in note]
        assert any(f"PU21 took {transfer} with bt2020" in note for note in reports[0].notes)
        scores[transfer] = [np.argsort([each[name].score for each in reports]).tolist() for name in FOR_HDR]
    assert scores["pq"] == scores["hlg"] == [[2, 4, 0, 3, 1]] * 3

    across = torchvqa.score(tmp_path / "hlg1.mp4", tmp_path / "pq1.mp4", "pu-psnr")
    assert (across["pu-psnr"].score > 45, [note for note in across.notes if "warning" in note]) == (True, [])


def test_files_carry_their_tags_and_other_metrics_name_ours(tmp_path):
    path = write_video(tmp_path / "a.mp4", graded(light(1), "pq"))
    video = torchvqa.read_video(path)
    assert (video.transfer, video.primaries, video.trim(0).to_float().transfer) == ("pq", "bt2020", "pq")
    for notes in (
        torchvqa.score(path, path, "psnr,pu-psnr").notes,
        torchvqa.PSNR().analyze(video, video).notes,
    ):
        assert any("warning" in note and "pu-psnr, pu-ssim and pu-ms-ssim" in note for note in notes)


def test_a_missing_tag_is_a_warning():
    tagged = graded(light(1), "pq")
    bare = dataclasses.replace(tagged, transfer=None, primaries=None, matrix=None)
    beside, alone = (torchvqa.PUPSNR().analyze(bare, each) for each in (tagged, bare))
    assert beside.score == 100
    assert any("warning" in note and "like the other" in note for note in beside.notes)
    assert any("warning" in note and "assumed SDR" in note for note in alone.notes)
    assert not [
        note for note in torchvqa.PUPSNR(transfer="pq").analyze(bare, bare).notes if "warning" in note
    ]


@pytest.mark.parametrize("name", ["tube-vqa", "vmaf", "wired"])
def test_it_stands_before_any_graph(name):
    wired = torchvqa.MetricGraph(
        stages.SSIMMap(), weights=stages.GBVS(video=True), temporal=stages.LongTerm()
    )
    inner, encoding = wired if name == "wired" else torchvqa.create(name), PU21(transfer="pq")
    reference = pq_signal(light(5)).float()[..., :64, 200:280]
    distorted = reference + 0.01 * torch.randn_like(reference)
    metric = pickle.loads(pickle.dumps(torchvqa.PUMetric(inner, encoding)))
    expected = inner.analyze(encoding(distorted), encoding(reference)).per_frame
    torch.testing.assert_close(
        metric.analyze(distorted, reference, chunk_size=2).per_frame, expected, atol=1e-3, rtol=1e-4
    )
    loss = metric.as_loss(recompute=True)(distorted.requires_grad_(), reference)
    assert torch.autograd.grad(loss, distorted)[0].any()


@pytest.mark.parametrize(
    "settings", [{"transfer": "pq", "peak": 1000}, {"transfer": "log"}, {"channels": "rgb"}]
)
def test_options_that_cannot_hold_are_refused(settings):
    with pytest.raises(torchvqa.OptionError):
        torchvqa.create("pu-ssim", **settings)


def test_videos_with_other_tags_still_make_a_batch():
    videos = [graded(light(1), transfer) for transfer in ("pq", "hlg")]
    batch = Video.concatenate(videos)
    assert (len(batch.y), batch.transfer, batch.primaries) == (2, None, "bt2020")
