"""Agreement with people on Toyama (re-encoded), and with libvmaf"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import torchvqa
from benchmarks.measure import header, row
from tests.ffmpeg import libvmaf
from tests.footage import footage, scaled, ten_bit
from tests.metrics import FULL_REFERENCE
from torchvqa.media.writer import write_video


def run(options):
    if data := os.environ.get("TORCHVQA_TEST_DATA"):
        metrics = ",".join(options.metric or [*FULL_REFERENCE, "cnn-iqm:backbone=resnet18"])
        command = ["benchmark", f"{data}/toyama/manifest.csv", "-m", metrics, "--format", "markdown"]
        done = subprocess.run(
            [sys.executable, "-m", "torchvqa", *command], stdout=subprocess.PIPE, text=True, check=True
        )
        print(done.stdout.partition("By distortion")[0])
    else:
        print("Toyama is left out: TORCHVQA_TEST_DATA is not set.\n")

    header("x264 at CRF 32 against 12, 8 frames", "largest error of a mean", "of a frame", "libvmaf")
    for size in ((352, 288), (618, 346), (1280, 720), (1920, 1080)):
        source, errors = scaled(footage("bigbuckbunny", 8, 40), *size), []
        for video in (source, ten_bit(source)):
            with tempfile.TemporaryDirectory() as folder:
                files = [
                    write_video(Path(folder, f"{crf}.mp4"), video, crf=crf, preset="veryfast")
                    for crf in ("32", "12")
                ]
                for ours, model in zip(
                    torchvqa.score(*files, "vmaf,vmaf:model=neg").values(), ("", "neg"), strict=True
                ):
                    log = libvmaf(*files, f"vmaf_v0.6.1{model}")
                    errors.append(
                        np.subtract(ours.per_frame, [frame["metrics"]["vmaf"] for frame in log["frames"]])
                    )
        row(
            "{}x{}".format(*size),
            f"{np.abs(np.mean(errors, 1)).max():.3f}",
            f"{np.abs(errors).max():.3f}",
            log["version"],
        )
