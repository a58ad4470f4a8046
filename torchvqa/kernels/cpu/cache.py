"""Kernels as machine code: built once on a machine, kept on disk, and loaded without Numba.

Numba's own cache would cost every run its import, which takes most of a second, and does not notice damage.
"""

import ctypes
import functools
import hashlib
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding as llvm

from torchvqa.kernels.cpu import processor
from torchvqa.kernels.errors import KernelUnavailableError, say_once
from torchvqa.kernels.folder import cache_folder
from torchvqa.ops import formulas
from torchvqa.ops.pixels.codes import SAMPLE_TYPES

_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)
_DIGEST_BYTES = 32

_loaded: dict[tuple[Any, ...], tuple[Callable[..., int], llvm.ExecutionEngine]] = {}
_failed: dict[tuple[Any, ...], str] = {}  # or every chunk would try again
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child must not inherit half a build
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def native_function(kernel: str, variant: tuple[Any, ...], kinds: tuple[Any, ...]) -> Callable[..., int]:
    """The kernel for arguments of these kinds. Calling it releases the GIL."""
    key = kernel, variant, kinds
    if key not in _loaded:
        with _lock:
            if key in _failed:
                raise KernelUnavailableError(_failed[key])
            if key not in _loaded:
                _loaded[key] = _load(*key)
    return _loaded[key][0]


def _load(*key: Any) -> tuple[Callable[..., int], llvm.ExecutionEngine]:
    symbol = "torchvqa_" + "_".join(map(str, [*key[0].split("."), *key[1]]))
    identity = hashlib.sha256(repr((key, _surroundings())).encode())
    path = cache_folder() / "kernels" / f"{symbol}-{identity.hexdigest()[:16]}.bin"
    try:
        code = _read(path, identity.digest()) or _build(path, identity.digest(), key, symbol)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), processor.target_machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        if not (address := engine.get_function_address(symbol)):
            raise ImportError("its code has no entry point")
    except Exception as error:
        cause = next(iter(str(error).strip().splitlines()), type(error).__name__)
        _failed[key] = f"a kernel cannot be built: {cause}"
        raise KernelUnavailableError(_failed[key]) from error
    return _PROTOTYPE(address), engine


def _read(path: Path, identity: bytes) -> bytes | None:
    """The code in a file, if it is whole and is this kernel's."""
    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:_DIGEST_BYTES] == hashlib.sha256(identity + stored[_DIGEST_BYTES:]).digest():
            return stored[_DIGEST_BYTES:]
    return None


def _build(path: Path, identity: bytes, key: tuple[Any, ...], symbol: str) -> bytes:
    say_once("building kernels for this processor, which takes some seconds; later runs reuse them")
    from torchvqa.kernels.cpu.loops.build import machine_code

    code = machine_code(key[0], key[1], key[2], symbol)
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
    folders = Path(__file__).parent, Path(str(formulas.__file__)).parent  # kernels hold constants of `ops`
    sources = [path for folder in folders for path in sorted(folder.rglob("*.py"))]
    source = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    machine = llvm.get_process_triple(), processor.NAME, processor.FEATURES, processor.LANES
    return source, SAMPLE_TYPES, llvmlite.__version__, machine, os.environ.get("NUMBA_BOUNDSCHECK")
