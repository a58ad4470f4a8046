"""Fixed costs: starting, each pair of a batch, the checks on a pair, and seeking"""

import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import av
import numpy as np
from PIL import Image

import torchvqa
from benchmarks.measure import header, megabytes, milliseconds, row, seconds
from benchmarks.media import pair
from tests.footage import footage, scaled
from torchvqa.media.writer import write_video
from torchvqa.scoring import course, decode_queue
from torchvqa.scoring.ledger import Ledger


def run(options):
    header("", "time", "beside")
    with tempfile.TemporaryDirectory() as name:
        folder, video = Path(name), scaled(footage(frames=8), 352, 288)
        stills = [folder / f"{index}.png" for index in (0, 1)]
        for path, rgb in zip(stills, video.to_rgb()[0], strict=False):
            Image.fromarray((rgb.clamp(0, 1) * 255).byte().permute(1, 2, 0).numpy()).save(path)
        commands = ["-m", "torchvqa", "score", stills[0], "-r", stills[1]], ["-c", "import torch"]
        ours, bare = np.min([[seconds(command) for command in commands] for _ in range(3)], 0)
        row("a pair of CIF stills", f"{ours:.2f} s", f"`import torch`: {bare:.2f} s")

        source = write_video(folder / "source.y4m", footage(frames=8), "rawvideo")
        encode = write_video(folder / "encode.mp4", footage(frames=8))
        for count in (100, 1000):
            for index in range(count):
                (folder / f"{count}_{index}.y4m").symlink_to(source)
            rows = [f"{encode.name},{count}_{index}.y4m" for index in range(count)]
            (folder / "pairs.csv").write_text("\n".join(["distorted,reference", *rows]))
            command = [
                "-m",
                "torchvqa",
                "batch",
                folder / "pairs.csv",
                "-o",
                folder / "out.jsonl",
                "--overwrite",
            ]
            memory, whole = megabytes(command), seconds(command)
            row(
                f"a batch of {count} short pairs",
                f"{1000 * (whole - ours) / count:.0f} ms a pair",
                f"{memory:.0f} MB",
            )

    _checks(options)
    _seeking()


def _checks(options):
    """The processor time in them, as a share of a run on one core."""
    (encode, source), spent = pair(options.frames), []
    files = encode, _with_matrix_tag(source)

    def timed(function):
        def run(*arguments):
            start = time.thread_time()
            result = function(*arguments)
            spent.append(time.thread_time() - start)
            return result

        return run

    torchvqa.score(*files, frames=20, device="cpu")
    with ExitStack() as stack:
        for owner, name in ((course, "plan"), (Ledger, "add"), (decode_queue, "thumbnails")):
            stack.enter_context(mock.patch.object(owner, name, timed(getattr(owner, name))))
        whole = milliseconds(lambda: spent.clear() or torchvqa.score(*files, device="cpu", jobs=1), "cpu", 1)
    first, rest = 1000 * spent[0], 1000 * sum(spent[1:])
    row(
        "checking the crop, the range and the colours, 1080p",
        f"{first:.0f} ms",
        f"{first / whole:.1%} of `psnr,ssim`",
    )
    row(
        "watching the frames, 1080p",
        f"{rest / options.frames:.2f} ms a frame",
        f"{rest / whole:.1%} of `psnr,ssim`",
    )


def _with_matrix_tag(source):
    """Beside it, the matrix of an untagged encode is checked."""
    tagged = Path(source).with_suffix(".tagged.mkv")
    if not tagged.exists():
        with av.open(str(source)) as before, av.open(str(tagged), "w") as after:
            stream = after.add_stream_from_template(before.streams.video[0])
            tagging = av.BitStreamFilterContext(
                "h264_metadata=matrix_coefficients=1", before.streams.video[0], stream
            )
            for packet in before.demux(video=0):
                for changed in tagging.filter(packet if packet.size else None):
                    changed.stream = stream
                    after.mux(changed)
    return tagged


def _seeking():
    files = pair(8000, height=180)
    early, late = (
        milliseconds(lambda start=start: torchvqa.score(*files, start=start, frames=20), "cpu", 3)
        for start in (0, 7900)
    )
    row("20 frames of 180p from frame 7900", f"{late:.0f} ms", f"from frame 0: {early:.0f} ms")
