"""Kernels compiled ahead of time by Inductor, and kept on disk.

`torch.compile` takes seconds to import and trace even when its own cache is warm. A packaged kernel loads
in milliseconds, without the compiler.
"""

import functools
import hashlib
import os
import platform
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_map_only

from torchvqa import ops
from torchvqa.core.cache import cache_folder
from torchvqa.scoring import inductor

Compiled = Callable[..., Any]  # takes the kernel's own arguments, and gives what it gives

_SEQUENCES = {"list": list, "tuple": tuple}


def package_path(kernel: Callable[..., Any], signature: Hashable, device: torch.device) -> Path:
    """Where the kernel with that name, shapes and constants is kept."""
    digest = hashlib.sha256(
        f"{signature} {_source(kernel.__module__)} {_platform(device)}".encode()
    ).hexdigest()
    return cache_folder() / "kernels" / f"{digest[:32]}.pt2"


def tensors_in(values: Any) -> list[Tensor]:
    """The tensors among a kernel's arguments or results, in order."""
    if isinstance(values, Tensor):
        return [values]
    return (
        [leaf for value in values for leaf in tensors_in(value)] if isinstance(values, list | tuple) else []
    )


def with_tensors(values: Any, tensors: list[Tensor]) -> Any:
    """The inverse of `tensors_in`."""
    remaining = iter(tensors)
    return tree_map_only(Tensor, lambda _: next(remaining), values)


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """A file that becomes `path` if no error is raised, so that a package appears whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        yield Path(folder, path.name)
        Path(folder, path.name).replace(path)


def build(kernel: Callable[..., Any], args: tuple[Any, ...], path: Path) -> None:
    """Compile `kernel` for arguments like these."""
    from torch._inductor import aoti_compile_and_package

    settings = inductor.settings()

    class Program(nn.Module):
        def forward(self, *tensors: Tensor) -> list[Tensor]:
            results = kernel(*with_tensors(args, list(tensors)))
            settings["aot_inductor.metadata"] = {"gives": type(results).__name__}
            return [result.contiguous() for result in tensors_in(results)]

    with warnings.catch_warnings(), inductor.direct_byte_loads():
        warnings.simplefilter("ignore")  # the compiler's, about its own code
        # Copies, or one tensor passed twice would be compiled as one input.
        examples = tuple(tensor.clone(memory_format=torch.contiguous_format) for tensor in tensors_in(args))
        program = torch.export.export(Program(), examples)
        aoti_compile_and_package(program, package_path=str(path), inductor_configs=settings)


def load(path: Path, device: torch.device) -> Compiled:
    """A built kernel."""
    index = -1 if device.index is None else device.index
    # The public loader imports the compiler, which takes two seconds.
    package = torch._C._aoti.AOTIModelPackageLoader(str(path), "model", False, 1, index)
    sequence = _SEQUENCES.get(package.get_metadata()["gives"])

    def call(*args: Any) -> Any:
        results = package.run([tensor.contiguous() for tensor in tensors_in(args)])
        return sequence(results) if sequence else results[0]

    return call


@functools.cache
def _platform(device: torch.device) -> str:
    """All else that a package depends on. Kernels are built for this very processor."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    processor = next((line for line in lines if line.startswith(("flags", "Features"))), platform.processor())
    gpu = torch.cuda.get_device_name(device) if device.type == "cuda" else device.type
    compiler = torch.__version__, _source(inductor.__name__)
    return str((*compiler, platform.machine(), processor, os.cpu_count(), gpu))


@functools.cache
def _source(module: str) -> str:
    """A digest of a module, and of those of `ops` that it imports."""
    text = Path(sys.modules[module].__file__ or "").read_text(encoding="utf-8")
    imported = re.findall(rf"^from ({ops.__name__}\.\w+) import", text, re.MULTILINE)
    return hashlib.sha256("".join([text, *map(_source, imported)]).encode()).hexdigest()
