"""Kernels as machine code: built once on a machine, kept on disk, and loaded without Numba.

Numba's own cache would cost every run its import, which takes most of a second, and does not notice damage.
"""

import ctypes
import functools
import hashlib
import importlib
import os
import struct
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
from llvmlite import binding as llvm

from torchvqa.backends import host
from torchvqa.backends.cpu import processor
from torchvqa.backends.cpu.arguments import Header, word_codes
from torchvqa.backends.errors import KernelUnavailableError, say_once
from torchvqa.backends.folder import cache_folder
from torchvqa.backends.samples import SAMPLE_TYPES
from torchvqa.parallel.machine import free_memory
from torchvqa.parallel.workers import Died, Done, Link, can_fork, share_out

_PROTOTYPE = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_DIGEST_BYTES = 32
_BUILDER_BYTES = 300_000_000
_NOT_OF_CODE = ("NUMBA_NUM_THREADS", "NUMBA_THREADING_LAYER", "NUMBA_CACHE_", "NUMBA_CUDA_")
_BUILDING = "building kernels for this processor, which takes some seconds; later runs reuse them"

Key = tuple[str, tuple[Any, ...], tuple[Any, ...]]  # the kernel, its variant, and its arguments' kinds


class Native(NamedTuple):
    """A kernel, whose call releases the GIL; the layout of its words; and what keeps its code alive."""

    function: Callable[[Any], None]
    layout: struct.Struct
    engine: llvm.ExecutionEngine | None = None


_loaded: dict[Key, Native] = {}
_failed: dict[Key, str] = {}  # or every chunk would try again
_built: dict[Key, bytes] = {}  # ahead of their use, by workers
_scouted: list[Key] | None = None  # only in a scout
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child must not inherit half a build
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def native_function(key: Key) -> Native:
    """Raises `KernelUnavailableError`."""
    if _scouted is not None:
        _scouted.append(key)
        return Native(lambda _: None, _layout(key))
    if key not in _loaded:
        code = None if key in _failed else _at_hand(key)
        if code is None and key not in _failed and (job := host.take_rehearsal()):
            _build_side_by_side(job)
            code = _at_hand(key)
        with _lock:
            if key in _failed:
                raise KernelUnavailableError(_failed[key])
            if key not in _loaded:
                _loaded[key] = _load(key, code)
    return _loaded[key]


def _build_side_by_side(job: Callable[[], object]) -> None:
    """A scout goes through the job without running any kernel, and has those that are missing built.

    It computes on whatever the memory held, so it is a process that is thrown away. Whatever fails there is
    left to be built in turn.
    """

    def scout(_: int, link: Link) -> None:
        global _scouted
        if os.getpid() == parent:  # no process could start
            return
        _scouted = []
        with suppress(Exception):
            job()
        keys = [key for key in dict.fromkeys(_scouted) if key not in _loaded and not _at_hand(key)]
        importlib.import_module(f"{__package__}.loops.rows")  # Numba's import is shared
        for at, outcome in share_out(lambda at, _: _build(keys[at]), len(keys), builders, True, tries=1):
            if isinstance(outcome, Done):
                link.send((keys[at], outcome.result))

    parent, builders = os.getpid(), int(min(host.thread_count(), free_memory() / _BUILDER_BYTES))
    if builders > 1 and can_fork():
        say_once(_BUILDING)
        with suppress(Exception):
            for _, message in share_out(scout, 1, 1, True, tries=1):
                _built.update([] if isinstance(message, Done | Died) else [message])


def _load(key: Key, code: bytes | None) -> Native:
    try:
        code = code or _at_hand(key) or _build(key)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), processor.target_machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        if not (address := engine.get_function_address(_symbol(key))):
            raise ImportError("its code has no entry point")
    except Exception as error:
        cause = next(iter(str(error).strip().splitlines()), type(error).__name__)
        _failed[key] = f"a kernel cannot be built: {cause}"
        raise KernelUnavailableError(_failed[key]) from error
    return Native(_PROTOTYPE(address), _layout(key), engine)


def _layout(key: Key) -> struct.Struct:
    return struct.Struct("q" * len(Header._fields) + word_codes(key[2]))


def _symbol(key: Key) -> str:
    return "_".join(map(str, [*key[0].split("."), *key[1]]))


def _place(key: Key) -> tuple[Path, bytes]:
    """A kernel's file, and the digest of all that its code depends on."""
    identity = hashlib.sha256(repr((key, _surroundings())).encode())
    return cache_folder() / "kernels" / f"{_symbol(key)}-{identity.hexdigest()[:16]}.bin", identity.digest()


def _at_hand(key: Key) -> bytes | None:
    return _built.get(key) or _read(*_place(key))


def _read(path: Path, identity: bytes) -> bytes | None:
    """The code in a file, if it is whole and is this kernel's."""
    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:_DIGEST_BYTES] == hashlib.sha256(identity + stored[_DIGEST_BYTES:]).digest():
            return stored[_DIGEST_BYTES:]
    return None


def _build(key: Key) -> bytes:
    say_once(_BUILDING)
    from torchvqa.backends.cpu.loops.build import machine_code

    code, (path, identity) = machine_code(*key, _symbol(key)), _place(key)
    draft = path.with_suffix(f".{os.urandom(8).hex()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(hashlib.sha256(identity + code).digest() + code)
        draft.replace(path)
    except OSError as error:
        say_once(
            f"cannot keep kernels in {str(path.parent)!r} ({error.strerror}); set TORCHVQA_CACHE to a folder"
        )
        with suppress(OSError):
            draft.unlink()
    return code


@functools.cache
def _surroundings() -> tuple[Any, ...]:
    """All else that a kernel's code depends on."""
    folders = [Path(__file__).parents[2] / name for name in ("backends", "ops")]
    sources = [path for folder in folders for path in sorted(folder.rglob("*.py"))]
    source = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    machine = llvm.get_process_triple(), processor.NAME, processor.FEATURES, processor.LANES
    return source, SAMPLE_TYPES, llvmlite.__version__, machine, _numba_settings()


def _numba_settings() -> tuple[Any, ...]:
    """From the two places where Numba reads them. One build under `NUMBA_OPT=0` is seven times slower."""
    names = [name for name in os.environ if name.startswith("NUMBA_") and not name.startswith(_NOT_OF_CODE)]
    in_file = b""
    with suppress(OSError):
        in_file = Path(".numba_config.yaml").read_bytes()
    return in_file, *[(name, os.environ[name]) for name in sorted(names)]
