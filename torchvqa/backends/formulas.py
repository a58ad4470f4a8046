"""Per-pixel formulas: plain functions that run on tensors as they stand, and that a back end compiles.

So a formula uses only arithmetic, `abs`, float constants, other formulas, and the functions named here.
"""

import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any

from torch import (
    clamp_max as at_most,
    clamp_min as at_least,
    exp2,
    log2,
    maximum,
    minimum,
    sqrt as root,
    square,
    where,
)

__all__ = ["at_least", "at_most", "exp2", "log2", "maximum", "minimum", "root", "square", "where"]

Values = Any  # a tensor, or a back end's vector
Several = tuple[Values, ...]
LOG2_E = 1.4426950408889634


def compiler(
    replaced: dict[str, Any], compiled: Callable[[Any], Any], constant: Callable[[float], Any] = float
) -> Callable[[Any], Any]:
    """What gives a back end its form of a formula. The names in `replaced` mean that back end's own."""

    @functools.lru_cache(None, typed=True)
    def translated(value: Any) -> Any:
        if not isinstance(value, FunctionType):
            return constant(value) if isinstance(value, float) else value
        used = {*value.__code__.co_names, "__name__"} & value.__globals__.keys() - replaced.keys()
        names = {name: translated(value.__globals__[name]) for name in used}
        return compiled(FunctionType(value.__code__, names | replaced))

    return translated
