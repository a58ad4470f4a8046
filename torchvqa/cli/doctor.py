"""`torchvqa doctor`."""

import importlib.metadata
import os
import platform
import shutil
from pathlib import Path
from typing import Any

import typer

from torchvqa.cli import arguments
from torchvqa.cli.process import start_torch
from torchvqa.cli.terminal import Exit, table
from torchvqa.version import __version__

_PACKAGES = ("torch", "triton", "numba", "llvmlite", "av", "numpy")
_BACK_ENDS = {"cpu": "Numba", "cuda": "Triton"}


@arguments.with_options("device")
def doctor(**settings: Any) -> None:
    """Check and time the kernels, and print what a bug report needs."""
    start_torch()
    from torchvqa.backends.back_ends import BACK_ENDS
    from torchvqa.backends.diagnosis import TIMED_SHAPES, diagnose
    from torchvqa.ops.discovery import every_kernel
    from torchvqa.scoring.devices import choose_device
    from torchvqa.scoring.job import kernel_mode

    chosen, mode = choose_device(settings["device"]), kernel_mode("auto")
    facts = _installation() | _devices()
    back_end = _BACK_ENDS.get(BACK_ENDS.get(chosen.type, ""), "plain torch")
    is_off = mode == "never" and chosen.type in BACK_ENDS
    facts["in use"] = f"{back_end} on {chosen}" + ", but TORCHVQA_KERNELS turns it off" * is_off
    print("".join(f"{name + ':':12}{fact}\n" for name, fact in facts.items()), flush=True)
    if chosen.type not in BACK_ENDS:
        return

    kernels = [kernel for kernel in every_kernel() if BACK_ENDS[chosen.type] in kernel.back_ends]
    found = {kernel.name: diagnose(kernel, chosen) for kernel in kernels}
    header = ["kernel", "check", "error", "ms", "torch, ms", "speed-up"]
    print(table(header, [[name, *_cells(diagnosis)] for name, diagnosis in found.items()], text_columns=2))
    frames, height, width = TIMED_SHAPES[chosen.type]
    print(f"Times are for {frames} frame(s) of {width}x{height}. Errors are against float64.")
    if faults := dict.fromkeys(diagnosis.fault for diagnosis in found.values() if diagnosis.fault):
        print("Where a check failed, torch does the work:", *faults, sep="\n  ")
        raise typer.Exit(Exit.UNSCORED)


def _cells(diagnosis: Any) -> list[str]:
    if diagnosis.fault:
        return ["FAILED", "", "", "", ""]
    if diagnosis.seconds is None:
        return ["ok", f"{diagnosis.error:.0e}", "out of memory", "", ""]
    fast, plain = diagnosis.seconds
    times = [f"{1000 * fast:.2f}", f"{1000 * plain:.2f}", f"{plain / fast:.1f}"]
    return ["ok", f"{diagnosis.error:.0e}", *times]


def _installation() -> dict[str, str]:
    import av

    versions = []
    for name in _PACKAGES:
        try:
            versions.append(f"{name} {importlib.metadata.version(name)}")
        except importlib.metadata.PackageNotFoundError:
            versions.append(f"no {name}")
    compiler = next(filter(shutil.which, [os.environ.get("CC", ""), "gcc", "clang"]), None)
    return {
        "torchvqa": f"{__version__}, Python {platform.python_version()}, {platform.platform()}",
        "packages": ", ".join(versions),
        "FFmpeg": av.ffmpeg_version_info,
        "C compiler": Path(compiler).name if compiler else "none; Triton needs one",
    }


def _devices() -> dict[str, str]:
    import torch

    from torchvqa.parallel.machine import core_count

    vectors = torch.backends.cpu.get_cpu_capability()
    facts = {
        "cpu": f"{platform.machine()} with {vectors}, {core_count()} cores, {torch.get_num_threads()} threads"
    }
    for index in range(torch.cuda.device_count()):
        gpu = torch.cuda.get_device_properties(index)
        memory, build = f"{gpu.total_memory / 2**30:.0f} GiB", f"CUDA {torch.version.cuda}"
        facts[f"cuda:{index}"] = f"{gpu.name}, sm_{gpu.major}{gpu.minor}, {memory}, {build}"
    if not torch.cuda.device_count():
        facts["cuda"] = "no GPU found" if torch.version.cuda else "this build of torch has no CUDA"
    return facts | ({"mps": "available"} if torch.backends.mps.is_available() else {})
