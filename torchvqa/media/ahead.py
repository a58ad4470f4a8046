"""Finds files' key frames in another process while this one imports torch, as that may read them whole."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torchvqa.parallel.machine import core_count
from torchvqa.parallel.workers import Link, can_fork, share_out

if TYPE_CHECKING:
    from torchvqa.media.seeking import Index

_LEAST_BYTES = 500_000  # a smaller file is read in no time

_Found = tuple[int, "Index"] | None  # a stream's number among all in its file, and its index
_found: dict[str, _Found] = {}
_awaited: list[str] = []
_messages: list[tuple[int, Iterator[tuple[int, Any]]]] = []  # with the process that may read them


@contextmanager
def finding_key_frames(names: Sequence[str]) -> Iterator[None]:
    """Inside it, `index_found` may have those of each file's best stream."""
    names = [name for name in dict.fromkeys(names) if _is_worth_it(name)]
    if not names or "torch" in sys.modules or core_count() < 2 or not can_fork():
        yield
        return

    def work(_: int, link: Link) -> None:
        link.send(None)
        for name in names:
            link.send((name, _index(name)))

    with closing(share_out(work, 1, 1, True, tries=1)) as messages:
        next(messages)  # it has begun
        _awaited[:], _messages[:] = names, [(os.getpid(), messages)]
        try:
            yield
        finally:
            _found.clear()
            _awaited[:], _messages[:] = [], []


def index_found(name: str, stream: int) -> "Index | None":
    """Of that stream. It waits, if the file is still being read."""
    for process, messages in _messages:
        while process == os.getpid() and name in _awaited and name not in _found:
            message = next(messages, (0, None))[1]
            _found.update([message if type(message) is tuple else (name, None)])
    found = _found.get(name)
    return found[1] if found and found[0] == stream else None


def _is_worth_it(name: str) -> bool:
    with suppress(OSError, ValueError):
        return Path(name).is_file() and Path(name).stat().st_size >= _LEAST_BYTES
    return False


def _index(name: str) -> _Found:
    """Whatever is wrong with a file is found again, and said, by its reader."""
    from torchvqa.media.container import choose_stream, open_container
    from torchvqa.media.seeking import index_of

    with suppress(Exception), ExitStack() as stack:
        stream = choose_stream(stack.enter_context(open_container(name)), name, [])
        if stream.codec_context.name != "rawvideo":
            return stream.index, index_of(
                lambda: stack.enter_context(open_container(name)).streams[stream.index], sys.maxsize
            )
    return None
