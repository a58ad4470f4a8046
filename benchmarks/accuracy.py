"""Agreement with people on Toyama (re-encoded), and with libvmaf"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch
from scipy.stats import spearmanr

import torchvqa
from benchmarks.measure import header, row
from tests.ffmpeg import libvmaf
from tests.footage import banded, footage, scaled, ten_bit
from tests.metrics import FULL_REFERENCE
from torchvqa.assets.weights import find_weights
from torchvqa.evaluation import benchmark, load_database
from torchvqa.evaluation.fusing import fit_and_hold_out
from torchvqa.media.writer import write_video
from torchvqa.stages.regressor import V1_MODELS


def run(options):
    if data := os.environ.get("TORCHVQA_TEST_DATA"):
        for_stills = [name for name in FULL_REFERENCE if name not in ("flicker", "vqm")]
        more = ["delta-e-itp:transfer=sdr", "ssim:convention=ffmpeg", "cvvdp:display=standard_fhd"]
        more += ["vmaf-v1", "cnn-iqm:backbone=resnet18", "dists:shorter_side=256"]
        metrics = ",".join(options.metric or [*for_stills, *more])
        command = ["benchmark", f"{data}/toyama/manifest.csv", "-m", metrics, "--format", "markdown"]
        done = subprocess.run(
            [sys.executable, "-m", "torchvqa", *command], stdout=subprocess.PIPE, text=True, check=True
        )
        print(done.stdout.partition("By distortion")[0])
        _fusions(f"{data}/toyama/manifest.csv")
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
    print()
    _varied_content()
    print()
    _v1_and_cambi()


def _fusions(manifest):
    database, random = load_database(manifest), np.random.default_rng(0)
    contents = np.array([item.content for item in database.items])
    header("parts", "SROCC of the fusion", "of its best part", "p", "on shuffled ratings")
    for parts in ("psnr,ssim,vmaf", "psnr,ssim,vmaf,ms-ssim,gmsd,ssimulacra2,lpips"):
        result, names = benchmark(database, parts, fuse=True, resamples=0), parts.split(",")
        srocc = {name: figures["srocc"] for name, figures in result.statistics.items()}
        scores, directions = (
            np.stack([result.scores[name] for name in names]),
            [result.directions[name] for name in names],
        )
        shuffled = [
            spearmanr(fit_and_hold_out(scores, opinions, directions, contents, 0)[1], opinions)[0]
            for opinions in (random.permutation(result.opinions) for _ in range(100))
        ]
        best = max(names, key=srocc.get)
        chance = result.srocc_significance["fusion"][best]
        cells = f"{srocc['fusion']:.3f}", f"{srocc[best]:.3f}, `{best}`", f"{chance:.2f}"
        row(parts, *cells, f"{np.mean(shuffled):.2f} ± {np.std(shuffled):.2f}")
    print()


def _varied_content():
    """Against libvmaf's default, which computes in integers."""
    header("24 frames, x264 at CRF 20, 35 and 48", "largest distance of a mean", "of a frame")
    bunny = scaled(footage("bigbuckbunny", 24, 40), 640, 360)
    grain = 12 * torch.randn(bunny.y.shape, generator=torch.Generator().manual_seed(0))

    def with_luma(luma):
        return bunny.with_planes(luma.clamp(16, 235).byte(), bunny.cb, bunny.cr)

    sources = {
        "a head and shoulders, 176×144": footage(frames=24),
        "a street, 640×272": footage("bikes", 24, 100),
        "animation, 640×360": bunny,
        "the same with grain": with_luma(bunny.y + grain),
        "the same in black and white alone": with_luma(255.0 * (bunny.y > 110)),
        "the same at a tenth of its contrast": with_luma(20 + bunny.y / 10),
        "the same, fading in from black": with_luma(
            16 + (bunny.y - 16.0) * torch.linspace(0, 1, 24).view(-1, 1, 1) ** 3
        ),
        "the same at 96×54": scaled(bunny, 96, 54),
        "a dark gradient": banded(640, 360, 24, 8),
    }
    for name, video in sources.items():
        errors = []
        with tempfile.TemporaryDirectory() as folder:
            source = write_video(Path(folder, "source.y4m"), video, "rawvideo")
            for crf in ("20", "35", "48"):
                encode = write_video(Path(folder, "encode.mp4"), video, crf=crf, preset="veryfast")
                theirs = [frame["metrics"]["vmaf"] for frame in libvmaf(encode, source)["frames"]]
                errors.append(np.subtract(torchvqa.score(encode, source, "vmaf")["vmaf"].per_frame, theirs))
        row(name, f"{np.abs(np.mean(errors, 1)).max():.3f}", f"{np.abs(errors).max():.3f}")


def _v1_and_cambi():
    header(
        "1080p, x264 at CRF 32 against 12, 8 frames",
        "mean CAMBI",
        "largest error of CAMBI",
        "of the eight v1 models",
    )
    usual = scaled(footage("bigbuckbunny", 8, 40), 1920, 1080)
    sources = {"8 bits": usual, "10 bits": ten_bit(usual)}
    sources |= {f"dark, {bits} bits": banded(1920, 1080, 8, bits) for bits in (8, 10)}
    for name, video in sources.items():
        with tempfile.TemporaryDirectory() as folder:
            files = [
                write_video(Path(folder, f"{crf}.mp4"), video, crf=crf, preset="veryfast")
                for crf in ("32", "12")
            ]
            report = torchvqa.score(*files, ["cambi", *[f"vmaf:model={model}" for model in V1_MODELS]])
            logs = [("cambi", libvmaf(*files, None, "feature=name=cambi"))]
            logs += [("vmaf", libvmaf(*files, find_weights(model))) for model in V1_MODELS]
        cambi, *scores = (
            np.abs(np.subtract(ours.per_frame, [frame["metrics"][key] for frame in log["frames"]])).max()
            for ours, (key, log) in zip(report.values(), logs, strict=True)
        )
        row(name, f"{report['cambi'].score:.2f}", f"{cambi:.0e}", f"{max(scores):.3f}")
