"""Checks of options. Each returns the value, or raises `OptionError`."""

import difflib
import functools
import inspect
import itertools
import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any

from torchvqa.core.errors import OptionError


def suggestion(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, and the choices."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(word).lower(), choices, n=1, cutoff=0.5)
    guess = f"did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}(choose from {', '.join(choices)})"


def one_of(name: str, value: str, choices: Iterable[str]) -> str:
    """One of `choices`."""
    if value not in list(choices):
        raise OptionError(f"unknown {name} {value!r}; {suggestion(value, choices)}")
    return value


def integer(name: str, value: int, least: int = 1, most: float = math.inf) -> int:
    """A whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= value <= most:
        limits = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise OptionError(f"{name} must be a whole number {limits}, got {value!r}")
    return int(value)


def number(name: str, value: float, least: float = -math.inf, most: float = math.inf) -> float:
    """A finite number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise OptionError(f"{name} must be a finite number, got {value!r}")
    if not least <= value <= most:
        limit = f"at least {least:g}" if value < least else f"at most {most:g}"
        raise OptionError(f"{name} must be {limit}, got {value!r}")
    return float(value)


def positive(name: str, value: float, most: float = math.inf) -> float:
    """A number above zero."""
    if number(name, value, most=most) <= 0:
        raise OptionError(f"{name} must be above 0, got {value!r}")
    return float(value)


def flag(name: str, value: bool) -> bool:
    """True or False, and nothing that merely looks like one."""
    if not isinstance(value, bool):
        raise OptionError(f"{name} must be true or false, got {value!r}")
    return value


def weights(name: str, values: Iterable[float], count: int | None = None) -> tuple[float, ...]:
    """Numbers that are not negative, the first of them above zero."""
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
    if not listed or count not in (None, len(listed)):
        raise OptionError(f"{name} must be a list of {count or 'one or more'} numbers, got {values!r}")
    positive(f"the first of {name}", listed[0])
    return tuple(number(name, value, least=0) for value in listed)


def interval(name: str, values: Iterable[float]) -> list[float]:
    """Two numbers, the second above the first."""
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
    if len(listed) != 2 or number(name, listed[0]) >= number(name, listed[1]):
        raise OptionError(f"{name} must be two rising numbers, got {values!r}")
    return [float(value) for value in listed]


def unusual(owner: Callable[..., Any], **values: Any) -> dict[str, Any]:
    """Those that differ from the defaults of `owner`.

    An option that came after a release is in the settings only then, so that its stored results still resume.
    """
    defaults = _defaults(owner)
    return {
        name: value
        for name, value in values.items()
        if (tuple(value) if isinstance(value, list) else value) != defaults[name]
    }


@functools.cache
def _defaults(owner: Callable[..., Any]) -> dict[str, Any]:
    return {name: parameter.default for name, parameter in inspect.signature(owner).parameters.items()}


def share_out(given: dict[str, Any], owner: type, *parts: type) -> list[dict[str, Any]]:
    """The keyword arguments that `owner` passes on, for each of the `parts` that take them."""
    signatures = [inspect.signature(kind).parameters.values() for kind in (owner, *parts)]
    of_owner, *taken = (
        [one.name for one in listed if one.kind is not one.VAR_KEYWORD] for listed in signatures
    )
    for name in given:
        one_of("option", name, dict.fromkeys(itertools.chain(of_owner, *taken)))
    return [{name: value for name, value in given.items() if name in names} for names in taken]
