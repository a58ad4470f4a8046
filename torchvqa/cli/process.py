"""Settings of the whole process, which a command may change and a library may not."""

import atexit
import ctypes
import gc
import importlib
import os
import sys
import threading
from contextlib import suppress


def start_torch() -> None:
    """Import torch, set up for scoring."""
    if "torch" in sys.modules:
        return
    # Idle OpenMP threads spin by default, on cores that the decoders need. It is read when torch loads.
    os.environ.setdefault("GOMP_SPINCOUNT", "2000")
    keep_freed_memory()
    # The import makes many objects that stay, and the collector would search them again and again.
    gc.disable()
    try:
        importlib.import_module("torch")
    finally:
        gc.freeze()
        gc.enable()


def leave_at_once(status: object) -> None:
    """Skip taking torch apart, which takes a third of a second. It returns if anything is left to do."""
    is_watched = sys.getprofile() or sys.gettrace()
    is_alone = all(thread.daemon for thread in threading.enumerate()[1:])
    if isinstance(status, int) and not is_watched and is_alone:
        atexit._run_exitfuncs()
        with suppress(OSError, ValueError, AttributeError):
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(status)


def keep_freed_memory() -> None:
    """Else glibc returns large blocks to the system, and metrics with no kernel fault them in each frame."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, mmap_threshold = -1, -3  # the parameters' numbers in malloc.h
        mallopt(trim_threshold, 1 << 30)
        mallopt(mmap_threshold, 1 << 28)
