"""The search for a target, against the whole encode

Each whole encode is made without our code and scored by libvmaf. Times are of whole processes.
"""

import itertools
import json
import os
import random
import statistics
import tempfile
import time
from pathlib import Path

import av
import numpy as np

from benchmarks.measure import header, row, seconds
from tests.ffmpeg import ffmpeg_encode, ffmpeg_frames, libvmaf
from tests.footage import clip_path, footage
from torchvqa import read_video
from torchvqa.backends.folder import cache_folder
from torchvqa.media.writer import write_video

TARGET, ENCODERS = 93, ("libx264", "libx265", "libsvtav1")
WIDTH, HEIGHT, FPS, MINUTES = 640, 360, 25, 5


def shared(name):
    return Path(os.environ["TORCHVQA_TEST_DATA"], "clips", name)


def clips(folder):
    """As Y4M, so that every tool reads the same frames."""
    videos = {
        "bikes": footage("bikes", 250),
        "bigbuckbunny": footage("bigbuckbunny", 50),
        "carphone": footage(frames=120),
        "foreman": read_video(shared("foreman_cif.264"), fps=30),
        "mobile": read_video(shared("mobile_cif.264"), fps=30),
        "src01": read_video(shared("src01_ref_160x90.yuv"), fps=24),
    }
    return [write_video(folder / f"{name}.y4m", video, "rawvideo") for name, video in videos.items()]


def film(seed):
    """Scenes of 3 to 20 s from real shots, played back and forth, each with its own zoom, light and grain."""
    path = cache_folder() / "benchmarks" / f"film_{seed}.mp4"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with av.open(draft := path.with_name("draft.mp4"), "w") as container:
            stream = container.add_stream("libx264", FPS, {"crf": "12", "preset": "veryfast"})
            stream.width, stream.height, stream.thread_type = WIDTH, HEIGHT, "AUTO"
            for planes in itertools.islice(scenes(random.Random(seed)), MINUTES * 60 * FPS):
                container.mux(stream.encode(av.VideoFrame.from_ndarray(planes, "yuv420p")))
            container.mux(stream.encode(None))
        draft.replace(path)
    return path


def scenes(chance):
    bikes, foreman = list(ffmpeg_frames(clip_path("bikes"))), list(ffmpeg_frames(shared("foreman_cif.264")))
    shots = [bikes[first:stop] for first, stop in itertools.pairwise((0, 30, 76, 137, 187, 242))]
    shots += [foreman[:150], foreman[150:], list(ffmpeg_frames(shared("mobile_cif.264")))]
    shots += [list(ffmpeg_frames(clip_path(name))) for name in ("bigbuckbunny", "carphone_pristine")]
    noise = np.random.default_rng(0).standard_normal((2 * HEIGHT, 2 * WIDTH), np.float32)
    while True:
        shot, zoom = chance.choice(shots), chance.choice((1, 1, 1.5, 2))
        light, grain = chance.choice((1, 1, 0.7, 0.4)), chance.choice((0, 0, 0, 2, 4))
        wide, tall = round(WIDTH * zoom), round(HEIGHT * zoom)
        left, top = (chance.randint(0, room // 2) for room in (wide - WIDTH, tall - HEIGHT))
        turns = itertools.cycle([*shot, *shot[-2:0:-1]])
        for frame in itertools.islice(turns, chance.randint(3 * FPS, 20 * FPS)):
            whole = frame.reformat(wide, tall, interpolation="BICUBIC").to_ndarray()
            y = whole[2 * top : 2 * top + HEIGHT, 2 * left : 2 * left + WIDTH]
            chroma = whole[tall:].reshape(2, tall // 2, -1)[:, top:, left:][:, : HEIGHT // 2, : WIDTH // 2]
            speckle = noise[chance.randrange(HEIGHT) :, chance.randrange(WIDTH) :][:HEIGHT, :WIDTH]
            y = (16.5 + (y - np.float32(16)) * light + grain * speckle).clip(0, 255).astype(np.uint8)
            yield np.concatenate([y, chroma.reshape(-1, WIDTH)])


def trial(source, encoder, folder):
    """The search's answer and seconds; and the whole encode's VMAF, bit rate and seconds."""
    answer, whole = folder / "answer.json", folder / "whole.mkv"
    command = [
        "search",
        source,
        "--encoder",
        encoder,
        "--target",
        f"vmaf={TARGET}",
        "--overwrite",
        "-o",
        answer,
    ]
    searching = seconds(["-m", "torchvqa", *command])
    found, began = json.loads(answer.read_text()), time.perf_counter()
    size = ffmpeg_encode(source, whole, encoder, crf=str(found["crf"]))
    encoding = time.perf_counter() - began
    return found, searching, libvmaf(whole, source)["pooled_metrics"]["vmaf"]["mean"], size, encoding


def run(options):
    with tempfile.TemporaryDirectory() as name:
        folder, probes, misses = Path(name), [], []
        header("Source", "Encoder", "CRF", "Probes", f"VMAF − {TARGET}", "Size, predicted / real", "Time")
        for source, encoder in [
            *itertools.product(clips(folder), ENCODERS),
            *[(film(1), each) for each in ENCODERS[::2]],
        ]:
            found, searching, score, size, encoding = trial(source, encoder, folder)
            count, is_long = len(found["probes"]), len(found["samples"]) > 1
            share = f"{searching / (count * encoding):.2f} of {count} encodes" if is_long else ""
            row(
                source.stem,
                encoder,
                found["crf"],
                count,
                f"{score - TARGET:+.2f}",
                f"{found['bytes'] / size:.2f}",
                share,
            )
            probes += [count] * (not is_long)
            misses += [abs(score - TARGET)] * (not is_long)
        print(f"\nThe clips: {statistics.fmean(probes):.1f} probes each, and at most {max(misses):.2f} off.")
