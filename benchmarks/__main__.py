import argparse
import compileall
import importlib
import importlib.metadata
import os
import platform
from pathlib import Path

import torch

import torchvqa
from torchvqa.backends.cpu.processor import FEATURES
from torchvqa.parallel.machine import core_count

SPEED = [
    "ssim",
    "vmaf",
    "networks",
    "files",
    "tools",
    "cores",
    "sharing",
    "scaling",
    "overheads",
    "operations",
    "instructions",
    "host",
    "losses",
]
SECTIONS = [*SPEED, "accuracy", "streams", "pixels", "search", "vision", "ablation"]


def instruction_set():
    names = {"+avx512f": "AVX-512", "+avx2": "AVX2", "+neon": "NEON"}
    return next((name for flag, name in names.items() if flag in FEATURES), "neither AVX2 nor NEON")


def machine(device):
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    processor = next(
        (line.split(":")[1].strip() for line in lines if "model name" in line), platform.processor()
    )
    gpu = torch.cuda.get_device_name(device) if device.startswith("cuda") else "no GPU"
    packages = [
        "torchvqa",
        "torch",
        "numba",
        "av",
        "pytorch-msssim",
        "piq",
        "piqa",
        "kornia",
        "torchmetrics",
        "vmaf-torch",
    ]
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages)
    hardware = f"{processor} with {instruction_set()}, {core_count()} cores, {gpu}"
    return f"{hardware}. Python {platform.python_version()}, {versions}."


def main():
    os.environ.setdefault("KINETO_LOG_LEVEL", "6")  # the profiler logs each start and stop
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Prints Markdown tables.")
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)} (default: up to losses)"
    )
    parser.add_argument("--device", default="cpu", help="cpu or cuda")
    parser.add_argument(
        "--metric", "-m", action="append", help="only these rows; of the ablation, enhancer or codec"
    )
    parser.add_argument("--frames", type=int, default=600, help="the length of the 1080p files")
    parser.add_argument("--repeats", type=int, default=3, help="the best of this many runs is shown")
    parser.add_argument("--bits", type=int, choices=(8, 10), action="append", help="only files of this depth")
    parser.add_argument("--tuning", action="store_true", help="the ablation leaves its test clips alone")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}")
    compileall.compile_dir(Path(torchvqa.__file__).parent, quiet=2)  # as pip does when it installs
    print(machine(options.device))
    for section in options.sections or SPEED:
        module = importlib.import_module(f"benchmarks.{section}")
        print(f"\n## {module.__doc__.splitlines()[0]}\n", flush=True)
        module.run(options)


if __name__ == "__main__":
    main()
