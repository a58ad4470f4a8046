"""Gives a module of formulas the functions of a back end."""

from collections.abc import Callable
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any


def bound(module: ModuleType, own: dict[str, Any], compiled: Callable[[Any], Any]) -> Any:
    """The module's names, with `own` in place of what it imports, and its functions `compiled`."""
    names = vars(module) | own
    for name, value in vars(module).items():
        if isinstance(value, FunctionType) and name not in own:
            names[name] = compiled(FunctionType(value.__code__, names))
    return SimpleNamespace(**names)
