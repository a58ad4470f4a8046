"""What a back end raises, and how it tells the user."""

import functools
import sys


class KernelUnavailableError(RuntimeError):
    """A kernel could not be built or loaded. The operation's definition gives the result instead."""


@functools.cache
def say_once(message: str) -> None:
    """A note on stderr, since a result must not depend on the state of the cache."""
    print(f"note: {message}", file=sys.stderr, flush=True)
