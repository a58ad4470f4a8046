"""Whether builds are launched directly, which Triton does not promise, or by its usual, slower way."""

import threading
from collections.abc import Callable

from torchvqa.backends.errors import KernelUnavailableError

is_direct, _checking = True, threading.Lock()


def check_either_way(check: Callable[[], float]) -> float:
    """If a kernel passes its `check` only by the usual way, all launches take that way from then on."""
    global is_direct
    with _checking:
        try:
            return check()
        except KernelUnavailableError:
            if not is_direct:
                raise
        is_direct = False
        try:
            return check()
        except BaseException:
            is_direct = True
            raise
