import json

import av.logging
import numpy as np
import pytest
import torch

import torchvqa
from tests import streams
from tests.footage import codes, crop, footage
from torchvqa.bitstream import concealment
from torchvqa.bitstream.impairment import PROFILES
from torchvqa.bitstream.syntax import Unit, coded_pictures, join_units, split_units
from torchvqa.media.writer import write_video


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("h264")
    for suffix in ("ts", "264", "mp4", "mkv"):
        streams.encode(folder / f"b.{suffix}", footage(frames=45), b_frames=2, slices=3)
    streams.encode(folder / "p.ts", footage(frames=45), slices=9)
    return folder


def wmber(path):
    return torchvqa.score(path, metrics="wmber")


@pytest.mark.parametrize("name", ["b.ts", "b.264", "b.mp4", "b.mkv", "p.ts"])
def test_a_clean_stream_scores_exactly_one(clean, name):
    report = wmber(clean / name)
    assert (report["wmber"].score, report.frames, report.notes) == (1, 45, [])
    assert av.logging.get_level() is None


def test_dropped_slices_give_the_exact_map(clean, tmp_path):
    record = torchvqa.impair(clean / "p.ts", tmp_path / "x.ts", model="slices", percent=8, seed=1)
    expected = np.zeros((45, 9, 11), bool)
    for hit in record["hits"]:
        expected[hit["picture"], hit["first_macroblock"] // 11] = True  # a slice is a row
    assert expected.any()
    assert np.array_equal(streams.stacked(tmp_path / "x.ts", "lost"), expected)


@pytest.mark.parametrize("run", [1, 7])
def test_lost_transport_packets_are_located(tmp_path, run):
    assert min(streams.transport_loss_accuracy(tmp_path, run, range(2))) >= 0.98


@pytest.mark.parametrize("name", ["p.ts", "b.mp4"])
def test_damage_spreads_until_an_intra_refresh(clean, tmp_path, name):
    torchvqa.impair(clean / name, tmp_path / name, model="slices", percent=2, seed=3)
    truth = streams.differing_blocks(streams.luma(tmp_path / name), streams.luma(clean / name))
    damaged, lost = (streams.stacked(tmp_path / name, field) for field in ("damaged", "lost"))
    assert min(streams.precision_and_recall(damaged, truth)) > 0.6
    assert np.array_equal(damaged[::20], lost[::20])


def test_the_score_falls_with_loss_and_repeats(clean, tmp_path):
    scores = []
    for percent in (1, 6, 25, 25):
        torchvqa.impair(clean / "p.ts", tmp_path / "x.ts", model="slices", percent=percent)
        scores.append(wmber(tmp_path / "x.ts")["wmber"].score)
    assert 1 > scores[0] > scores[1] > scores[2] == scores[3]


def test_the_change_estimate_tells_a_harmless_loss_from_a_harmful_one(tmp_path):
    still = footage("bigbuckbunny", 1, 60)
    cuts = [crop(still, 96, 128, 400, 300 + 96 * (time // 2)) for time in range(16)]
    costs = []
    for name, views in {"still": cuts[:1] * 16, "changing": cuts}.items():
        whole = streams.encode(tmp_path / f"{name}.ts", views)
        torchvqa.impair(whole, tmp_path / "x.ts", model="slices", percent=5, seed=1)
        report = torchvqa.score(tmp_path / "x.ts", whole, "ssim,wmber,wmber:estimate=change")
        assert report["wmber"].score == wmber(tmp_path / "x.ts")["wmber"].score
        assert torchvqa.score(whole, metrics="wmber:estimate=change")["wmber"].score == 1
        costs.append([1 - report[label].score for label in ("ssim", "wmber:estimate=change")])
    harmless, harmful = np.array(costs)
    assert (5 * harmless < harmful).all(), costs


def test_the_constants_of_propagation_count(clean, tmp_path):
    torchvqa.impair(clean / "p.ts", tmp_path / "x.ts", model="slices", percent=4, seed=3)
    rates = [
        torchvqa.score(tmp_path / "x.ts", metrics=f"wmber{options}")["wmber"].details["damaged_block_rate"]
        for options in (":damaged_share=0.9", "", ":damaged_share=0")
    ]
    assert rates == sorted(set(rates))
    with pytest.raises(torchvqa.OptionError, match="separate runs"):
        torchvqa.score(tmp_path / "x.ts", metrics="wmber,wmber:intra_steps=0")


def test_kernels_follow_damage_as_torch_does(clean, tmp_path, monkeypatch):
    torchvqa.impair(clean / "b.ts", tmp_path / "x.ts", model="slices", percent=5)
    found = []
    for mode in ("off", "always"):
        monkeypatch.setenv("TORCHVQA_KERNELS", mode)
        found.append([streams.stacked(tmp_path / "x.ts", field) for field in ("damaged", "vectors")])
    np.testing.assert_equal(*found)


def test_the_conformance_streams(data):
    lossy = wmber(data / "clips/BA_MW_D_P_LOST.264")
    assert (lossy["wmber"].details["lost_frames"], lossy.frames) == (1, 100)
    assert lossy["wmber"].score < 1


@pytest.mark.parametrize(
    "name",
    ["BA_MW_D", "foreman_cif", "mobile_cif", "MR2_TANDBERG_E", "Cisco_Men_whisper_640x320_CAVLC_Bframe_9"],
)
def test_a_clean_conformance_stream_has_ffmpegs_frames_and_no_loss(data, name):
    path = data / f"clips/{name}.264"
    with av.open(path) as file:
        expected = [frame.to_ndarray()[: frame.height] for frame in file.decode()]
    assert np.array_equal(streams.luma(path), expected)
    assert wmber(path)["wmber"].score == 1


@pytest.mark.parametrize("gone", [25, 27, 28])  # picture 26 restarts the frame number
def test_a_loss_beside_a_restart_of_the_counts_is_found(data, tmp_path, gone):
    pictures = coded_pictures(map(Unit, split_units((data / "clips/MR2_TANDBERG_E.264").read_bytes())))
    kept = [join_units(each.units) for each in pictures if each.index < 60 and each.index != gone]
    (tmp_path / "x.264").write_bytes(b"".join(kept))
    assert np.flatnonzero(streams.stacked(tmp_path / "x.264", "kind") == "lost").tolist() == [gone]


@pytest.mark.parametrize(
    "more",
    [
        ":weightp=2:ref=6:b-pyramid=normal",
        ":b-pyramid=strict:open-gop=1",
        ":interlaced=1",
        ":intra-refresh=1",
    ],
)
def test_no_other_header_is_taken_for_a_restart(tmp_path, more):
    fading = (
        footage(frames=30).to_float().map(lambda plane: plane * torch.linspace(1, 0.4, 30).view(-1, 1, 1))
    )
    path = streams.encode(tmp_path / "x.264", codes(fading), 3, 2, 12, more)
    assert not any(each.header.restarts for each in coded_pictures(map(Unit, split_units(path.read_bytes()))))
    assert wmber(path)["wmber"].score == 1


@pytest.mark.parametrize("suffix", ["ts", "mp4", "264"])
@pytest.mark.parametrize("b_frames", [0, 2])
def test_whole_frames_that_are_lost_are_counted(tmp_path, suffix, b_frames):
    whole = streams.encode(tmp_path / f"whole.{suffix}", footage(frames=40), b_frames, slices=1, keyint=40)
    hits = torchvqa.impair(whole, tmp_path / f"x.{suffix}", model="slices", percent=8, seed=2)["hits"]
    assert all(0 < hit["picture"] < 36 for hit in hits)
    report = wmber(tmp_path / f"x.{suffix}")
    assert (report["wmber"].details["lost_frames"], report.frames) == (len(hits), 40)


def test_vectors_recover_a_pan_with_several_references_and_b_frames(tmp_path):
    still = footage("bigbuckbunny", 1, 60)
    views = [crop(still, 144, 192, 400 + 2 * time, 300 + 4 * time) for time in range(24)]
    path = streams.encode(tmp_path / "pan.mp4", views, b_frames=3, slices=1, keyint=50, more=":ref=4")
    assert set(streams.stacked(path, "kind")) == {"I", "P", "B"}
    vectors = streams.stacked(path, "vectors")[1:, 2:-2, 2:-2].reshape(-1, 2)
    assert (abs(vectors - [4, 2]).max(1) <= 0.5).mean() > 0.95
    source = write_video(tmp_path / "pan.y4m", views, "rawvideo")
    searched, read = torchvqa.score(path, source, "mc-ssim,mc-ssim:search=bitstream").values()
    assert read.details["temporal"] == pytest.approx(searched.details["temporal"], abs=2e-3)


def test_mc_ssim_takes_the_vectors_of_the_file_that_its_search_names(clean, ladder):
    files = {"distorted": clean / "p.ts", "reference": clean / "b.mp4"}
    videos = [torchvqa.read_video(path) for path in files.values()]
    labels = [
        f"mc-ssim:search={name}" for name in ("distorted-bitstream", "reference-bitstream", "bitstream")
    ]
    report = torchvqa.score(*files.values(), [*labels, "mc-ssim", "vssim"])
    scores = [each.score for each in report.values()]
    for score, path in zip(scores, files.values(), strict=False):
        vectors = torch.from_numpy(streams.stacked(path, "vectors"))[None]
        expected = torchvqa.MCSSIM()(*videos, vectors=vectors).item()
        assert score == pytest.approx(expected, abs=1e-6)
    assert scores[1] != scores[0] == scores[2]
    assert scores[3:] == [each.score for each in torchvqa.score(*files.values(), "mc-ssim,vssim").values()]
    with pytest.raises(torchvqa.MediaError, match=r"source\.y4m.*come from an H\.264 stream"):
        torchvqa.score(ladder / "crf20.mp4", ladder / "source.y4m", labels[1])
    with pytest.raises(torchvqa.OptionError, match="--reference-filter cannot"):
        torchvqa.score(*files.values(), labels[1], reference_filter="hflip")


def test_the_pictures_after_a_lost_first_key_frame_count_as_lost(clean, tmp_path):
    units = split_units((clean / "b.264").read_bytes())
    first = [at for at, unit in enumerate(units) if unit[0] & 0x1F == 5][:3]
    (tmp_path / "x.264").write_bytes(join_units(unit for at, unit in enumerate(units) if at not in first))
    result = wmber(tmp_path / "x.264")["wmber"]
    assert [each < 1 for each in result.per_frame] == [True] * 19 + [False] * 25


def test_streams_cut_at_either_end_are_scored_with_notes(clean, tmp_path):
    data = (clean / "b.ts").read_bytes()
    (tmp_path / "late.ts").write_bytes(data[len(data) // 4 + 5 :])
    late = wmber(tmp_path / "late.ts")
    unseen = late.frames - 25
    assert [each < 1 for each in late["wmber"].per_frame] == [True] * unseen + [False] * 25
    assert late["wmber"].details["lost_frames"] == unseen > 0
    assert f"warning: the first {unseen} picture(s) cannot be decoded" in late.notes[0]
    assert torchvqa.score(tmp_path / "late.ts", metrics="wmber", start=unseen)["wmber"].score == 1
    assert len(list(torchvqa.read_h264(tmp_path / "late.ts"))) == 25
    (tmp_path / "cut.264").write_bytes((clean / "b.264").read_bytes()[:2500])
    assert any("cut short" in note for note in wmber(tmp_path / "cut.264").notes)


def test_damage_without_a_table_is_never_clean(clean, tmp_path, monkeypatch):
    torchvqa.impair(clean / "p.ts", tmp_path / "x.ts", model="slices", percent=3)
    located = wmber(tmp_path / "x.ts")["wmber"].score
    monkeypatch.setattr(concealment, "_status_table", lambda _: None)
    assert wmber(tmp_path / "x.ts")["wmber"].score < located


def test_other_inputs_are_told_why(ladder, tmp_path):
    (tmp_path / "x_16x16.yuv").write_bytes(bytes(384))
    for path in (
        ladder / "source.y4m",
        tmp_path / "x_16x16.yuv",
        write_video(tmp_path / "x.avi", footage(), "mpeg4"),
    ):
        with pytest.raises(torchvqa.MediaError, match=r"come from an H\.264 stream"):
            wmber(path)


@pytest.mark.parametrize("profile", PROFILES)
def test_a_profile_repeats_and_records_what_it_hit(clean, cli, tmp_path, profile):
    runs = [
        cli("impair", clean / "p.ts", "-o", tmp_path / f"{run}.ts", "--profile", profile, "--seed", 1)
        for run in "ab"
    ]
    assert (tmp_path / "a.ts").read_bytes() == (tmp_path / "b.ts").read_bytes()
    removed = (clean / "p.ts").stat().st_size - (tmp_path / "a.ts").stat().st_size
    assert removed == 188 * len(json.loads(runs[0][1])["hits"]) * profile.startswith("ip")


def test_impair_never_overwrites_its_input(clean, tmp_path):
    (tmp_path / "link.ts").symlink_to(clean / "p.ts")
    with pytest.raises(torchvqa.OptionError, match="is the input"):
        torchvqa.impair(clean / "p.ts", tmp_path / "link.ts", "ip-1")


@pytest.mark.parametrize("count", [40, pytest.param(500, marks=pytest.mark.slow)])
def test_corrupt_streams_end_in_a_score_or_a_clear_error(tmp_path, count):
    video, random, scores = crop(footage(frames=14), 64, 80), np.random.default_rng(0), []
    files = [
        streams.encode(tmp_path / f"x.{suffix}", video, 2, 2, 6) for suffix in ("ts", "264", "mp4", "mkv")
    ]
    for number in range(count):
        path = files[number % 4].with_stem("corrupt")
        path.write_bytes(streams.corrupt(files[number % 4].read_bytes(), random))
        (outcome,) = torchvqa.score_many([path], metrics="wmber")
        if isinstance(outcome, torchvqa.Failure):
            assert str(outcome.error).startswith(str(path))
        else:
            scores.append(outcome["wmber"].score)
    assert len(scores) > count / 3
    assert ((torch.tensor(scores) - 0.5).abs() <= 0.5).all()
