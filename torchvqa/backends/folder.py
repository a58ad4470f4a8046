"""The folder for what torchvqa can make or fetch again."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """`TORCHVQA_CACHE`, else `torchvqa` in the user's cache folder."""
    if chosen := os.environ.get("TORCHVQA_CACHE"):
        return Path(chosen).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "torchvqa"
