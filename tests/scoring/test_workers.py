"""The number of workers changes nothing but the time."""

import os
import random
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch

import torchvqa
from tests.media import streams
from tests.metrics import FULL_REFERENCE
from tests.scoring.test_selection import SMALL
from tests.selection import slow
from torchvqa.media import file_source
from torchvqa.media.writer import write_video
from torchvqa.parallel import workers
from torchvqa.scoring import bundles, sharing, spans
from torchvqa.stages import SSIMMap

only_linux = pytest.mark.skipif(sys.platform != "linux", reason="workers are threads there")
FRAMES = range(110)
LOSSLESS = {"qp": "0", "g": "17", "preset": "ultrafast"}
OPTIONS = [
    {},
    {"start": 31},
    {"start": 20, "frames": 57, "every": 3},
    {"every": 40},
    {"offset": -5},
    {"align": "auto"},
    {"align": "timestamps"},
    {"filter": "hflip", "reference_filter": "hflip"},
    {"crop": "64x48"},
]
QUICK = ["psnr,ssim", "vmaf", "mc-ssim", "flicker", "vssim", "tube-vqa", "saliency-ssim", "wqa"]


def source(numbers=FRAMES, size=(96, 64)):
    return streams.encode(Path("source.mkv"), options=LOSSLESS, numbers=numbers, size=size)


def outcomes(distorted, reference, metrics, **settings):
    settings = {"chunk_size": 4, "device": "cpu"} | settings
    return [each.to_dict() for each in torchvqa.score_many(distorted, reference, metrics, **settings)]


@pytest.fixture(autouse=True)
def _frequent_reports(monkeypatch):
    """So that even these short spans send some of their steps ahead."""
    monkeypatch.setattr(sharing, "_SECONDS_BETWEEN_REPORTS", 0.005)


@pytest.fixture
def seen(monkeypatch):
    """The count of spans that each pass was cut into, and 'again' wherever they could not be joined."""
    events, rest = [], spans._SharedPass._rest

    def share_out(work, tasks, *more, **settings):
        events.append(tasks)
        return workers.share_out(work, tasks, *more, **settings)

    monkeypatch.setattr(spans, "share_out", share_out)
    monkeypatch.setattr(spans._SharedPass, "_rest", lambda *all: events.append("again") or rest(*all))
    return events


@pytest.fixture
def two_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    assert torch.get_num_threads() == 2
    torch.set_num_threads(before)


@pytest.mark.parametrize("seed", [seed if seed < 6 else slow(seed) for seed in range(144)])
def test_any_stream_and_options_give_the_same_digits_and_notes(seed):
    """The seeds go through every kind of stream with every set of options."""
    chance, kinds = random.Random(seed), list(streams.KINDS.values())
    metrics = chance.choice(QUICK)
    files = [kinds[seed % len(kinds)](Path(), numbers=FRAMES)], source(), metrics
    settings = OPTIONS[seed % len(OPTIONS)] | {"chunk_size": chance.choice([2, 3, 4, 8])}
    expected = outcomes(*files, jobs=1, **settings)
    for jobs in (2, 3, 7):
        assert outcomes(*files, jobs=jobs, **settings) == expected, jobs


@pytest.mark.parametrize("name", [*FULL_REFERENCE, "cambi"])
@pytest.mark.parametrize("mode", ["never", pytest.param("always", marks=pytest.mark.slow)])
def test_so_does_every_metric(name, mode, seen, create, two_threads):
    size = (288, 256) if name in ("cambi", "vmaf-v1") else (96, 64)
    numbers = range(40 if name in ("tube-vqa", "saliency-ssim") else 9)
    metric = create(name) if name == "dists" else name + SMALL.get(name.removeprefix("pu-"), "")
    files = [streams.encode(Path("x.mp4"), numbers=numbers, size=size)], source(numbers, size), metric
    expected = outcomes(*files, jobs=1, chunk_size=2, compile=mode)
    assert expected[0]["frames"] == len(numbers)
    for jobs in (3,) if mode == "never" else (2, 3, 7):
        assert outcomes(*files, jobs=jobs, chunk_size=2, compile=mode) == expected
    assert "again" not in seen
    assert bool(seen) == (name not in ("dists", "cvvdp"))  # it fills the memory


@pytest.mark.parametrize(
    "kind", ["closed", "open", "elementary", "open recording", "cut HEVC", "VP8", "joined"]
)
def test_the_spans_of_a_sound_stream_join(kind, seen):
    outcomes([streams.KINDS[kind](Path(), numbers=FRAMES)], source(), "psnr", jobs=3)
    assert seen == [3]


def test_encodes_of_one_pass_may_end_fail_and_change_apart(seen):
    small = streams.encode(Path("small.ts"), numbers=range(50, 110), size=(48, 32), stamp=lambda at: at)
    files = [
        streams.encode(Path("short.mp4"), numbers=range(41)),
        streams.encode(Path("long.mp4"), numbers=range(130)),
        streams.damaged(streams.encode(Path("damaged.mp4"), numbers=FRAMES), 97),
        streams.joined(Path("changing.ts"), streams.encode(Path("large.ts"), numbers=range(50)), small),
        streams.encode(Path("late.mp4"), numbers=range(3, 113)),
        cut := streams.encode(Path("cut.y4m"), "rawvideo", {}, FRAMES),
        "missing.mp4",
    ]
    cut.write_bytes(cut.read_bytes()[:-100])
    expected = outcomes(files, source(), "psnr,flicker", jobs=1)
    said = [
        "lengths differ",
        "lengths differ",
        "skipped packets",
        "at frame 50",
        "out of step",
        "truncated",
        "no such",
    ]
    for words, each in zip(said, expected, strict=True):
        assert words in str(each.get("notes", each))
    for jobs in (2, 7):
        assert outcomes(files, "source.mkv", "psnr,flicker", jobs=jobs) == expected
    assert seen == [2, "again", 7, "again"]


def test_a_seek_that_lands_on_another_frame_changes_no_score(monkeypatch, seen):
    files, find = (
        ([streams.encode(Path("x.mp4"), numbers=FRAMES)], source(), "psnr"),
        file_source.entry_before,
    )

    def one_off(*arguments):
        entry = find(*arguments)
        return entry and entry._replace(number=entry.number - 1)

    expected = outcomes(*files, jobs=1)
    monkeypatch.setattr(file_source, "entry_before", one_off)
    assert outcomes(*files, jobs=3) == expected
    assert "again" in seen


def test_threads_give_the_same_once_cuda_has_started(monkeypatch, seen):
    files = [streams.encode(Path("x.mp4"), numbers=FRAMES)], source(), "psnr,mc-ssim"
    expected = outcomes(*files, jobs=1)
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_current_stream_capturing", lambda: False)
    monkeypatch.setattr(os, "fork", lambda: pytest.fail("forked"), raising=False)
    assert outcomes(*files, jobs=3) == expected
    assert seen == [3]


def test_a_reference_that_lends_only_its_format_is_not_decoded(monkeypatch, seen):
    sizes = {"numbers": range(12), "size": (288, 256)}
    files = [streams.encode(Path("x.mp4"), **sizes)], source(**sizes)
    (expected,), counted, decode = outcomes(*files, "cambi,psnr", start=3), [], file_source.FileSource._decode
    del expected["metrics"]["psnr"]
    assert outcomes(*files, "cambi", start=3, jobs=2) == [expected]
    monkeypatch.setattr(
        file_source.FileSource,
        "_decode",
        lambda *all: (counted.append(all[0].name) or one for one in decode(*all)),
    )
    assert (outcomes(*files, "cambi", jobs=1)[0]["frames"], counted.count("source.mkv"), seen) == (12, 1, [2])
    source(range(9), sizes["size"])
    assert outcomes(*files, "cambi")[0]["frames"] == 9


def test_maps_are_the_same(cli):
    files = streams.encode(Path("x.mp4"), numbers=range(70)), "-r", source(range(70)), "-m", "ssim"
    found = [cli("score", *files, "--maps", jobs, "--maps-format", "png", "-j", jobs) for jobs in "13"]
    maps = [[each.read_bytes() for each in sorted(Path(jobs).rglob("*.png"))] for jobs in "13"]
    assert (found[0], maps[0], len(maps[0])) == (found[1], maps[1], 70)


class Total(torchvqa.PSNR):
    """It inherits `is_per_frame`, and remembers every frame."""

    def measure(self, distorted, reference, state):
        errors = super().measure(distorted, reference, state).values["mse"].cumsum(1) + state.get("total", 0)
        state["total"] = errors[:, -1:]
        return torchvqa.Measures({"mse": errors})


def test_code_that_declares_no_context_is_run_in_order(seen):
    files, calls = ([streams.encode(Path("x.mp4"), numbers=FRAMES)], source()), []
    counting = torchvqa.MetricGraph(SSIMMap(), spatial=lambda maps: calls.append(1) or maps.mean(-1))
    assert outcomes(*files, Total(), jobs=3) == outcomes(*files, Total(), jobs=1)
    outcomes(*files, counting, jobs=3)
    assert (seen, len(calls)) == ([], 28)


def test_by_default_workers_follow_the_work_the_cores_and_the_memory(monkeypatch, seen):
    files = [streams.encode(Path("x.mp4"), numbers=FRAMES)], source(), "psnr"
    monkeypatch.setattr("torchvqa.scoring.job.default_cores", lambda: 3)
    outcomes(*files)
    assert seen == []
    monkeypatch.setattr("torchvqa.scoring.cuts._LEAST_PIXELS", 1)
    outcomes(*files)
    monkeypatch.setattr(sharing, "free_memory", lambda: 2.5 * sharing._WORKER_BYTES)
    outcomes(*files)
    assert seen == [3, 2]


def test_progress_ends_at_the_last_frame():
    calls = []
    outcomes(
        [streams.encode(Path("x.mp4"), numbers=FRAMES)],
        source(),
        "psnr",
        jobs=2,
        progress=lambda *each: calls.append(each),
    )
    assert calls[-1] == (110, 110)


class Mortal(torchvqa.PSNR):
    """Its worker is killed at frame 80, as long as there are lives in the folder."""

    is_per_frame, parent = True, os.getpid()

    def measure(self, distorted, reference, state):
        if os.getpid() != self.parent and (reference.source.y[0, :, 0, 0] == 20 + 80).any():
            for life in Path().glob("life*"):
                life.unlink()
                os.kill(os.getpid(), signal.SIGKILL)
        return super().measure(distorted, reference, state)


@only_linux
def test_a_killed_worker_is_replaced_once():
    files = [streams.encode(Path("x.mp4"), numbers=FRAMES)], source(), Mortal()
    Path("life").touch()
    assert outcomes(*files, jobs=3) == outcomes(*files, jobs=1)
    assert not Path("life").exists()
    Path("life1").touch(), Path("life2").touch()
    assert outcomes(*files, jobs=3)[0]["error"].startswith("x.mp4: two workers died on it (killed)")


def manifest(lengths):
    rows = ["distorted,reference"]
    for at, length in enumerate(lengths):
        encode = streams.encode(Path(f"{at}.mp4"), numbers=range(at, at + length))
        rows += [f"{encode},{streams.encode(Path(f'{at}.y4m'), 'rawvideo', {}, range(at, at + length))}"]
    Path("pairs.csv").write_text("\n".join([*rows, "missing.mp4,0.y4m"]))
    return "pairs.csv"


def test_a_batch_gives_the_same_lines_on_any_workers(monkeypatch):
    monkeypatch.setattr(bundles, "_FULL_BYTES", 100_000)
    pairs = manifest([1, 1, 3, 3, 200, 1, 70])
    lines = [
        list(torchvqa.batch(pairs, f"{jobs}.jsonl", "ssim,wqa", jobs=jobs).results()) for jobs in (1, 2, 7)
    ]
    assert lines[0] == lines[1] == lines[2]
    assert [line.get("frames") for line in lines[0]] == [1, 1, 3, 3, 200, 1, 70, None]


@only_linux
def test_a_pair_that_kills_its_workers_fails_alone(monkeypatch):
    monkeypatch.setattr(bundles, "_FULL_BYTES", 1)
    Path("life1").touch(), Path("life2").touch()
    summary = torchvqa.batch(manifest([70, 90, 70]), "out.jsonl", Mortal(), jobs=2)
    assert (summary.scored, len(summary.errors)) == (2, 2)
    assert "1.mp4: two workers died" in summary.errors[0]


def children_of(process):
    return Path(f"/proc/{process}/task/{process}/children").read_text().split()


def is_running(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@only_linux
@pytest.mark.parametrize("how", ["Ctrl-C", pytest.param("killed", marks=pytest.mark.slow)])
def test_no_worker_outlives_the_command(how):
    write_video(Path("x.y4m"), [torchvqa.read_video(source())] * 30, "rawvideo")
    flags = shlex.split("score x.y4m -r x.y4m -m tube-vqa -j 2 --compile never --frames 3300")
    with subprocess.Popen(
        [sys.executable, "-m", "torchvqa", *flags],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # a shell's background job ignores it
    ) as command:
        while len(children := children_of(command.pid)) < 2:
            assert command.poll() is None
            time.sleep(0.01)
        if how == "killed":
            command.kill()
        else:
            os.killpg(command.pid, signal.SIGINT)
        errors = command.communicate()[1]
    assert how == "killed" or (command.returncode, errors) == (
        130,
        "error: interrupted with 0 of 1 files done\n",
    )
    deadline = time.monotonic() + 2  # a dying process closes its pipes before the kernel marks it dead
    while any(map(is_running, children)) and time.monotonic() < deadline:
        time.sleep(0.01)
    assert not any(map(is_running, children))
