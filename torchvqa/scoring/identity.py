"""Whether a metric is still the one that gave a stored score, where its name and settings cannot tell."""

import hashlib
import os
import sys
import sysconfig
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torchvqa.core.metric import Metric

_TRUSTED = ("torchvqa", "torch", "builtins", "collections", "copyreg", "pathlib")
_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_PLAIN = (type(None), type(...), int, float, complex, bytes, range, torch.dtype, torch.device)


def code_digest(metric: Metric) -> str:
    """Of the code, tensors and other values that it reaches; empty if they are all ours.

    If some cannot be read, such as a session of another runtime, no two calls give the same digest.
    """
    reader = _Reader()
    try:
        reader.take(metric)
    except Exception:  # an object may refuse in any way
        return unknown_code()
    return reader.hash.hexdigest()[:16] if reader.has_met_others else ""


def unknown_code() -> str:
    """A digest that equals no other."""
    return uuid.uuid4().hex[:16]


class _Reader:
    def __init__(self) -> None:
        self.hash, self.has_met_others = hashlib.sha256(), False
        self._seen: dict[int, tuple[int, object]] = {}  # with the object, so that its id stays its own

    def take(self, value: Any) -> None:
        if isinstance(value, str | os.PathLike):
            self._say(os.fspath(value), _stamp(value))
        elif isinstance(value, _PLAIN):
            self._say(value)
        elif id(value) in self._seen:
            self._say("again", self._seen[id(value)][0])
        else:
            self._seen[id(value)] = len(self._seen), value
            self._say(type(value).__name__)
            for part in self._parts(value):
                self.take(part)
            self._say("end")

    def _say(self, *words: object) -> None:
        self.hash.update(ascii(words).encode())

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, Tensor | np.ndarray):
            self.has_met_others = True
            yield from (str(value.dtype), *value.shape, _bytes_digest(value))
        elif isinstance(value, type | FunctionType | ModuleType):
            yield from self._of_code(value)
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_consts, value.co_names)
        elif isinstance(value, MethodType):
            yield from (value.__func__, value.__self__)
        elif isinstance(value, staticmethod | classmethod | property):
            yield value.fget if isinstance(value, property) else value.__func__
        elif isinstance(value, torch.jit.ScriptModule | torch.jit.ScriptFunction):
            self.has_met_others = True
            yield from (str(value.inlined_graph), getattr(value, "state_dict", dict)())
        elif isinstance(value, nn.Module):
            self.has_met_others |= getattr(value, "is_assembled", False) is True
            # Files are scored in evaluation mode, whatever this flag says.
            yield from (type(value), {name: held for name, held in vars(value).items() if name != "training"})
        elif isinstance(value, set | frozenset):
            yield from sorted(value, key=repr)
        elif type(value) in (list, tuple, dict):
            yield from value.items() if isinstance(value, dict) else value
        else:
            reduced = value.__reduce_ex__(4)
            for part in [reduced] if isinstance(reduced, str) else reduced:
                yield list(part) if isinstance(part, Iterator) else part

    def _of_code(self, code: Any) -> Iterator[Any]:
        """An installed package counts by its version and one file; the user's own code is followed."""
        home = code.__name__ if isinstance(code, ModuleType) else str(code.__module__)
        package, file = home.partition(".")[0], getattr(sys.modules.get(home), "__file__", None) or ""
        yield from (home, getattr(code, "__qualname__", ""))
        if isinstance(code, FunctionType):
            yield [cell.cell_contents for cell in code.__closure__ or ()]
            self.has_met_others |= package == "torch"
        if package in _TRUSTED:
            return
        self.has_met_others = True
        if file.startswith(_INSTALLED) or package in sys.stdlib_module_names:
            yield from (file, str(getattr(sys.modules.get(package), "__version__", "")))
        elif isinstance(code, FunctionType):
            yield from (code.__code__, code.__defaults__, code.__kwdefaults__, vars(code))
            names = sorted(set(_names_in(code.__code__)))
            yield from _named(code.__globals__, names, set())
            yield from _named(sys.modules, names, set())  # what it imports when it runs
        elif isinstance(code, type):
            own = {name: held for name, held in vars(code).items() if _is_written(name, held)}
            yield from (code.__bases__, own)
        else:
            yield file


def _is_written(name: str, held: object) -> bool:
    """Whether a class has this member from its author, and not from Python."""
    is_pythons = name.startswith(("__", "_abc_")) or type(held).__name__.endswith(("_descriptor", "getter"))
    return isinstance(held, FunctionType) or not is_pythons


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names_in(inner) if isinstance(inner, CodeType) else ()


def _named(space: Mapping[str, Any], names: list[str], visited: set[str]) -> Iterator[Any]:
    """What these names may stand for there, and in the user's own modules among them."""
    for found in [space[name] for name in names if name in space]:
        is_module = isinstance(found, ModuleType)
        file = getattr(found, "__file__", None) if is_module else None
        is_own = file and not file.startswith(_INSTALLED) and found.__name__.partition(".")[0] not in _TRUSTED
        if is_own and found.__name__ not in visited:
            yield from _named(vars(found), names, visited | {found.__name__})
        elif not is_own and space is not sys.modules:
            yield found


def _bytes_digest(values: Any) -> bytes:
    if isinstance(values, Tensor):
        values = values.detach().cpu().to_dense().flatten().contiguous().view(torch.uint8).numpy()
    return hashlib.sha256(np.ascontiguousarray(values).view(np.uint8).data).digest()


def _stamp(name: Any) -> tuple[int, int] | None:
    """Text may name a checkpoint that the code reads."""
    if not os.path.isfile(name):  # noqa: PTH113 (it must not raise)
        return None
    stat = Path(name).stat()
    return stat.st_size, stat.st_mtime_ns
