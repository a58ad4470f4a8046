"""Finds other people's weights: the caller's file, `TORCHVQA_WEIGHTS`, the cache, then a download."""

import json
import os
import pickle
from contextlib import AbstractContextManager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchvqa.assets.download import Entry, download, matches
from torchvqa.backends.folder import cache_folder
from torchvqa.core.errors import WeightsError

_PACKAGE = Path(__file__).parent.parent


def manifest() -> dict[str, Entry]:
    """The weights that torchvqa can fetch, by name."""
    installed = _PACKAGE / "_weights"
    folder = installed if installed.is_dir() else _PACKAGE.parent / "weights"
    entries = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))
    return {name: Entry(name, **entry) for name, entry in entries.items()}


def download_folder() -> Path:
    """Where downloads land."""
    return cache_folder() / "weights"


def local_file(entry: Entry) -> Path | None:
    """The file on this machine, if there is a sound one."""
    chosen = os.environ.get("TORCHVQA_WEIGHTS")
    if chosen and (found := _in_folder(entry, Path(chosen).expanduser())):
        return found
    places = [download_folder() / entry.file]
    if entry.packaged and (package := find_spec(entry.packaged[0])) and package.origin:
        places.append(Path(package.origin).parent / entry.packaged[1] / entry.file)
    return next((path for path in places if path.is_file() and matches(path, entry)), None)


def find_weights(name: str, given: str | None = None) -> Path:
    """The file of the weights `name`. `given` is the caller's own file, or a folder that holds it.

    Raises:
        WeightsError: there is no such file, and it could not be downloaded.
    """
    entry = manifest()[name]
    if given is None:
        return local_file(entry) or download(entry, download_folder())
    path = Path(given).expanduser()
    found = _in_folder(entry, path) if path.is_dir() else path
    if found is None or not found.is_file():
        raise WeightsError(f"{given}: no such weights; {name} is {entry.file}, from {entry.url}")
    return found


def read_tensors(path: Path) -> dict[str, Tensor]:
    """The tensors in a safetensors or `.pth` file. No code in the file is ever run."""
    from safetensors import SafetensorError
    from safetensors.torch import load_file

    try:
        safe = path.suffix.lower() == ".safetensors"
        tensors = load_file(path) if safe else torch.load(path, map_location="cpu", weights_only=True)
    except (
        SafetensorError,
        pickle.UnpicklingError,
        RuntimeError,
        OSError,
        EOFError,
        ValueError,
        LookupError,
    ):
        tensors = None
    if not isinstance(tensors, dict) or not all(isinstance(tensor, Tensor) for tensor in tensors.values()):
        raise WeightsError(
            f"{path}: is damaged, or is not a safetensors file or a state_dict of plain tensors"
        )
    return tensors


def real_tensors() -> AbstractContextManager[Any]:
    """A file's weights must be real under fake tensors too. torch has no public way out of that mode."""
    from torch._subclasses.fake_tensor import unset_fake_temporarily

    return unset_fake_temporarily()


def _in_folder(entry: Entry, folder: Path) -> Path | None:
    original, converted = folder / entry.file, folder / f"{entry.name}.safetensors"
    if not original.is_file():
        return converted if converted.is_file() else None
    if not matches(original, entry):
        raise WeightsError(f"{original}: has the wrong SHA-256; replace it with {entry.url}")
    return original
