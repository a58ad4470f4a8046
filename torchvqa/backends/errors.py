"""What a back end raises, and how it tells the user."""

import functools
import re
import sys

import torch

# Besides torch's own class: CUDA's runtime and MPS; torch's allocator on Linux and on Windows; and libraries.
_OUT_OF_MEMORY = re.compile(
    r"out of memory|can't allocate memory|not enough memory|bad allocation|bad_alloc|_ALLOC(ATION)?_FAILED"
    r"|Invalid buffer size",
    re.IGNORECASE,
)


class NoKernelError(Exception):
    """No kernel covers these options. The operation's definition gives the result instead."""


class KernelUnavailableError(RuntimeError):
    """A kernel could not be built or loaded, or is wrong. The definition runs instead, with a warning."""


def is_out_of_memory(error: BaseException) -> bool:
    """On any device and system."""
    if isinstance(error, torch.OutOfMemoryError | MemoryError):
        return True
    return isinstance(error, RuntimeError) and _OUT_OF_MEMORY.search(str(error)) is not None


@functools.cache
def say_once(message: str, kind: str = "note") -> None:
    """On stderr, since a result must not depend on the state of the cache."""
    print(f"{kind}: {message}", file=sys.stderr, flush=True)
