"""Settings of the whole process, which a command may change and a library may not."""

import ctypes
import gc
import importlib
import os
import sys


def start_torch() -> None:
    """Import torch, set up for scoring."""
    if "torch" in sys.modules:
        return
    # Idle OpenMP threads spin by default, on cores that the decoders need. It is read when torch loads.
    os.environ.setdefault("GOMP_SPINCOUNT", "2000")
    _keep_freed_memory()
    # The import makes many objects that stay, and the collector would search them again and again.
    gc.disable()
    try:
        importlib.import_module("torch")
    finally:
        gc.freeze()
        gc.enable()


def _keep_freed_memory() -> None:
    """Else glibc returns large blocks to the system, and metrics with no kernel fault them in each frame."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, mmap_threshold = -1, -3  # the parameters' numbers in malloc.h
        mallopt(trim_threshold, 1 << 30)
        mallopt(mmap_threshold, 1 << 28)
